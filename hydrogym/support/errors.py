"""The errors that hydrogym raises on purpose."""

import difflib
from collections.abc import Iterable
from importlib.util import find_spec


class HydrogymError(Exception):
    """Base of all errors whose message is meant for the user."""


class InputError(HydrogymError, ValueError):
    """A file, argument or action is wrong. The message says where, and what to do."""


class SolverError(HydrogymError, RuntimeError):
    """An optimisation problem could not be solved."""


class WorkFailed(HydrogymError):
    """Work in another process raised an error, took too long, or lost its process."""


def require_extra(module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise HydrogymError(f'this needs {module}; install it with pip install ".[{extra}]" in the hydrogym checkout')


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    names = list(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    if not names:
        return "none is defined"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
