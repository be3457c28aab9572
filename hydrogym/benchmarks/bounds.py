"""Costs that no policy can beat."""

from dataclasses import dataclass

import numpy as np

from hydrogym.case import Case
from hydrogym.dispatch import horizon
from hydrogym.support.arrays import Floats
from hydrogym.support.progress import counted
from hydrogym.uncertainty.paths import Paths

PATHS_AT_ONCE = 16


@dataclass(frozen=True)
class Bound:
    """A lower bound on every policy's expected cost.

    Attributes:
        kind: "sddp" is proven for the case's own weather, and "tree" is the exact optimum. "hindsight" is the mean cost
            of knowing each scored path in advance: it holds path by path, but is out of any policy's reach. The
            ending "-relaxation" says that it is for kinder physics than the simulator's, and so is lower still.
        ci95: The half-width of its interval, where it is a sample's mean.
    """

    value: float
    kind: str
    ci95: float | None = None


def hindsight_costs(case: Case, paths: Paths) -> Floats:
    """The least cost of each path, were all its weather known at the start."""
    engine, count = horizon.horizon_engine(case), paths.weather.shape[1]
    inputs = paths.weather.transpose(1, 0, 2).reshape(count, -1)
    batches = np.split(inputs, range(PATHS_AT_ONCE, count, PATHS_AT_ONCE))
    return np.concatenate([engine.solve(batches[index]).value for index in counted("Hindsight", len(batches), "batch")])


def tree_optimum(case: Case) -> float:
    """The least expected cost, from the whole scenario tree."""
    return horizon.minimum(horizon.tree_model(case))
