"""A policy that acts on a future cost made of cuts, however they were found."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from hydrogym.baselines.base import Arrays, Baseline
from hydrogym.baselines.sddp import valuation
from hydrogym.baselines.sddp.cuts import CutPool
from hydrogym.baselines.sddp.stages import Stages
from hydrogym.case import Case, CaseSource, load_case
from hydrogym.dispatch.step import Fidelity
from hydrogym.envs.observation import Observation
from hydrogym.envs.rollout import Rollout
from hydrogym.support.arrays import Floats


@dataclass
class Player:
    stages: Stages
    fidelity: Fidelity
    action_mode = "storage_target"

    def act(self, observation: Observation) -> Floats:
        return self.stages.decide(
            observation.step, observation.storage, observation.weather, observation.regime, self.fidelity
        )

    def prices_along(self, played: Rollout) -> valuation.Prices:
        return valuation.prices_along(self.stages, played)


@dataclass(eq=False, kw_only=True)
class FutureCostPolicy(Baseline):
    action_mode: ClassVar[str] = "storage_target"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._models: list[Stages] = []

    @abstractmethod
    def _start(self) -> None:
        """Make the `_models`, with no cuts yet. The last of them acts."""

    @property
    def _stages(self) -> Stages:
        self._require_fitted()
        return self._models[-1]

    def act(self, observation: Observation) -> Floats:
        return Player(self._stages, Fidelity.EXACT).act(observation)

    def regret(self, observation: Observation, cost: Floats, storage: Floats) -> Floats:
        """By these cuts, what a step that had this cost and left this storage lost against the best decision."""
        return cost + self._stages.future(observation, storage) - self._stages.solve_seen(observation).value

    def prices_of_water(self, observation: Observation) -> Floats:
        """What one more unit in each reservoir is worth, by episode."""
        return -self._stages.solve_seen(observation, slopes=True).slopes[:, : observation.storage.shape[1]]

    def compact(self) -> Self:
        """Round the cuts to single precision and forget where they were found, for a quarter of the size.

        The policy acts all but the same, and keeps its stated bound. It can no longer be trained further.
        """
        self.summary["compact"] = True
        for pool in (pool for stages in self._models for pool in stages.all_pools()):
            pool.replace(self._from_planes(pool.table[: self._stages.dimensions + 1].astype(np.float32)))
        return self

    @staticmethod
    def _from_planes(planes: Floats) -> Floats:
        return np.vstack([planes, 0 * planes[1:]], dtype=float)

    def water_values(self, levels: int = 11) -> pd.DataFrame:
        """What a unit of water left at the end of each step is worth, with all reservoirs equally full."""
        return valuation.water_values(self._stages, levels)

    def marginal_prices(self, levels: int = 11) -> pd.DataFrame:
        """The expected price of power by step, area, load block and how full the reservoirs are at first."""
        return valuation.marginal_prices(self._stages, levels)

    def prices_along(self, played: Rollout) -> valuation.Prices:
        """The marginal costs of power and gas in each step of episodes that this policy played."""
        return valuation.prices_along(self._stages, played)

    def cost_curves(self, step: int = 0, reservoir: str | None = None) -> pd.DataFrame:
        """A step's immediate and future cost by what it leaves in one reservoir, by default the largest."""
        return valuation.cost_curves(self._stages, step, reservoir)

    def end_value_for(self, case: CaseSource) -> Case:
        """A shorter case whose end value is this policy's future cost, in the place of its own.

        Reservoirs are matched by name, and those that the shorter case lacks keep their initial storage. The future
        cost is that of the step in which the shorter case ends, under the mean weather and the likeliest regime.
        """
        return valuation.with_future_cost(self._stages, load_case(case))

    def _arrays(self) -> Arrays:
        tables = [pool.table for stages in self._models for pool in stages.all_pools()]
        cuts = np.hstack([CutPool(self._stages.dimensions).table, *tables])
        return {
            "cut_counts": np.array([table.shape[1] for table in tables], np.int64),
            "cuts": cuts[: self._stages.dimensions + 1].astype(np.float32) if self.summary.get("compact") else cuts,
        }

    def _restore(self, arrays: Arrays) -> None:
        self._start()
        cuts, counts = arrays["cuts"], arrays["cut_counts"]
        cuts = self._from_planes(cuts) if self.summary.get("compact") else cuts
        if cuts.shape != (2 * self._stages.dimensions + 1, counts.sum()) or not np.isfinite(cuts).all():
            raise ValueError("the cuts do not fit the case")
        pools = [pool for stages in self._models for pool in stages.all_pools()]
        for pool, table in zip(pools, np.hsplit(cuts, counts.cumsum())[:-1], strict=True):
            pool.replace(table)
