"""One schedule for the forecast, or the exact optimum of the whole tree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hydrogym.benchmarks.bounds import tree_optimum
from hydrogym.case import Case, CaseSource, load_case
from hydrogym.dispatch.horizon import horizon_engine
from hydrogym.envs.observation import Observation
from hydrogym.envs.rollout import Rollout, rollout
from hydrogym.support.arrays import Floats
from hydrogym.support.errors import InputError, suggest
from hydrogym.uncertainty.paths import Paths, known_path
from hydrogym.uncertainty.weather import weather_process


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found.

    Attributes:
        cost: What the simulator charges for the schedule; for "tree", the least expected cost.
        objective: What the method itself reckoned.
        schedule: A row for each step, in the case's units. The tree has none.
    """

    cost: float
    objective: float
    schedule: pd.DataFrame | None = None


@dataclass
class _Replay:
    storage: Floats
    action_mode = "storage_target"

    def act(self, observation: Observation) -> Floats:
        return self.storage[None, observation.step]


def _lp(case: Case, path: Paths) -> tuple[float, Floats]:
    plan = horizon_engine(case).solve(path.weather.reshape(1, -1))
    return float(plan.value[0]), plan.reports.reshape(case.time.steps, -1)


SCHEDULERS: dict[str, Callable[[Case, Paths], tuple[float, Floats]]] = {"lp": _lp}
"""Each gives its objective, and the storage at the end of every step."""
METHODS = (*SCHEDULERS, "tree")


def solve(case: CaseSource, method: str = "lp") -> Solution:
    """Solve a case: "lp" schedules the expected weather, and "tree" optimises over every scenario of a small case."""
    case = load_case(case)
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: {suggest(str(method), METHODS)}")
    if method == "tree":
        optimum = tree_optimum(case)
        return Solution(optimum, optimum)
    path = known_path(weather_process(case).mean)
    objective, storage = SCHEDULERS[method](case, path)
    played = rollout(case, _Replay(storage), path, details=True)
    return Solution(float(played.total[0]), objective, _schedule(played))


def _schedule(played: Rollout) -> pd.DataFrame:
    entries = weather_process(played.case).entries
    rows = []
    for step, details in enumerate(played.details):
        row = {"cost": played.cost[step, 0]}
        row |= {":".join(entry): value for entry, value in zip(entries, played.paths.weather[step, 0], strict=True)}
        for quantity, by_name in details.items():
            if not quantity.endswith("_target"):
                row |= {f"{quantity}:{name}": np.mean(values[0]) for name, values in by_name.items()}
        rows.append(row)
    return pd.DataFrame(rows, index=pd.DatetimeIndex(played.case.time.dates[:-1], name="start")).round(9) + 0.0
