"""The action modes: how numbers from -1 to 1 become decisions in the case's own units, and back."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from hydrogym.case import Case
from hydrogym.case.worth import by_reservoir, worth
from hydrogym.dispatch import steering
from hydrogym.dispatch.steps import Steer
from hydrogym.support.arrays import Floats
from hydrogym.support.errors import InputError, suggest
from hydrogym.support.jit import compiled


class ActionMode(ABC):
    name: str
    steer: Steer

    def __init__(self, case: Case) -> None:
        self.size = len(case.reservoir)

    def space(self) -> Box:
        space = Box(-1.0, 1.0, (self.size,), np.float32)
        # An agent keeps its action space, even in a file, so this tells the scorer how it was trained.
        space.action_mode = self.name  # type: ignore[attr-defined]
        return space

    @abstractmethod
    def decode(self, action: Floats) -> Floats:
        """The decisions for actions that lie in the space."""

    @abstractmethod
    def encode(self, decision: Floats) -> Floats:
        """The inverse of `decode`."""


class WaterValue(ActionMode):
    """A price on each reservoir's stored water: nothing at -1, the typical thermal price at 0, more than any at 1."""

    name = "water_value"
    steer = staticmethod(steering.by_water_value)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        values = worth(case)
        growth = max(1.25 * values.top_price / values.typical_price, 3.0) - 1
        self._rate = math.log(growth)
        per_price = by_reservoir(case, values.per_price)
        self._unit = values.typical_price / (growth - 1) * per_price

    def decode(self, action: Floats) -> Floats:
        return _scaled_less_one(np.exp((action + 1) * self._rate), self._unit)

    def encode(self, decision: Floats) -> Floats:
        return np.log1p(np.maximum(decision, 0) / self._unit) / self._rate - 1


@compiled
def _scaled_less_one(powers: Floats, unit: Floats) -> Floats:
    for row in range(len(powers)):
        for column in range(len(unit)):
            powers[row, column] = (powers[row, column] - 1) * unit[column]
    return powers


class _Volume(ActionMode):
    _least: Floats
    _half: Floats

    def decode(self, action: Floats) -> Floats:
        return self._least + (action + 1) * self._half

    def encode(self, decision: Floats) -> Floats:
        return (decision - self._least) / self._half - 1


class StorageTarget(_Volume):
    """Each reservoir's storage at the end of the step, from empty to full."""

    name = "storage_target"
    steer = staticmethod(steering.by_storage_target)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._least = np.array([node.floor for node in case.reservoir])
        self._half = np.array([node.useful or 1.0 for node in case.reservoir]) / 2


class Release(_Volume):
    """The volume that each reservoir lets go, from none to all that its outlets take (its size, if it has none)."""

    name = "release"
    steer = staticmethod(steering.by_release)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        steps = sorted(set(case.first_alike))
        most = []
        for node in case.reservoir:
            flow_hours = max(case.time.hours[step] * _outlets(case, node.name, step) for step in steps)
            most.append(node.units.volume_per_flow_hour * flow_hours or node.useful or 1.0)
        self._least, self._half = np.zeros(len(most)), np.array(most) / 2


def _outlets(case: Case, node: str, step: int) -> float:
    """The flow that can leave a node by ways that have a limit."""
    limits = [(plant.source, plant.max_flow(step)) for plant in case.hydro]
    limits += [(way.source, way.max_flow_m3s[step]) for way in case.pump]
    limits += [(way.source, way.max_flow_m3s[step]) for way in case.canal if way.max_flow_m3s]
    limits += [(use.source, use.demand_m3s[step]) for use in case.irrigation]
    return sum(limit for source, limit in limits if source == node)


ACTION_MODES: dict[str, type[ActionMode]] = {each.name: each for each in (WaterValue, StorageTarget, Release)}


def require_action_mode(name: str) -> None:
    if name not in ACTION_MODES:
        raise InputError(f"unknown action mode {name!r}: {suggest(str(name), ACTION_MODES)}")


@lru_cache(maxsize=96)
def action_mode(case: Case, name: str) -> ActionMode:
    require_action_mode(name)
    return ACTION_MODES[name](case)


def checked(action: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """An action or decision as floats, if it has the right shape and is finite."""
    try:
        array = np.array(action, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"an action must be an array of numbers with shape {shape}, not {action!r:.80}") from None
    if array.shape != shape:
        raise InputError(f"an action must have shape {shape}, not {array.shape}")
    if not _is_finite(array):
        raise InputError("an action contains NaN or infinity; check the policy, whose training may have diverged")
    return array


# NumPy's own start-up would be most of a single environment's step, so these small things are compiled.
@compiled
def _is_finite(array: Floats) -> bool:
    return bool(np.isfinite(array).all())


@compiled
def clipped(action: Floats) -> Floats:
    return np.minimum(np.maximum(action, -1.0), 1.0)
