"""The steps of a case, each with its future cost, and the two passes that improve them."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hydrogym.baselines.sddp.cuts import CutPool
from hydrogym.case import Case
from hydrogym.case.worth import worth
from hydrogym.dispatch import steps
from hydrogym.dispatch.components.reservoirs import end_cost
from hydrogym.dispatch.engine import Answers
from hydrogym.dispatch.step import Step
from hydrogym.support.arrays import Floats, Ints
from hydrogym.uncertainty.paths import Paths
from hydrogym.uncertainty.process import Outcomes, Process
from hydrogym.uncertainty.weather import weather_process


def by_future_cost(step: Step) -> steps.Steering:
    return steps.Steering(0.0, has_future=True)


def by_end_value(step: Step) -> steps.Steering:
    return steps.Steering(end_cost(step.case, step.storage_out))


class Prospects(NamedTuple):
    """What a step and all after it cost in each outcome: [row, outcome], and the slopes by storage and weather."""

    values: Floats
    slopes: Floats


class Stages:
    """`pools[t][r]` is the cost of all steps after t, in step t's money, when step t is in regime r.

    It is a function of the storage that step t leaves and of the entries of its weather that are carried on.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.process = case, weather_process(case)
        self.last = case.time.steps - 1
        self.dimensions = len(case.reservoir) + len(self.process.carried)
        self.pools = [[CutPool.empty(self.dimensions) for _ in step.probabilities] for step in self.process.steps[1:]]
        self.order = [_alike_in_turn(case, self.process, index) for index in range(case.time.steps)]
        """Each step's outcomes in the order in which they are solved. `outcomes` and `Prospects` are in this order."""
        self.outcomes = [_reordered(step, order) for step, order in zip(self.process.steps, self.order, strict=True)]

    def solve(self, step: int, inputs: Floats, regime: int, **options: Any) -> Answers:
        if step == self.last:
            return steps.step_engine(self.case, step, by_end_value).solve(inputs, **options)
        engine = steps.step_engine(self.case, step, by_future_cost)
        return engine.solve(inputs, cuts=self.pools[step][regime].cuts, **options)

    def decide(self, step: int, storage: Floats, weather: Floats, regime: Ints) -> Floats:
        """The storage with which it is best to end the step."""
        inputs = np.concatenate((storage, weather), axis=1)
        if self.process.regimes == 1:
            return steps.storage_after(self.case, step, self.solve(step, inputs, 0))
        after = np.empty_like(storage)
        for each in np.unique(regime):
            rows = regime == each
            after[rows] = steps.storage_after(self.case, step, self.solve(step, inputs[rows], each))
        return after

    def prospects(self, step: int, storage: Floats, previous: Floats, slopes: bool = False) -> Prospects:
        """Solve every outcome of a step, from each row's storage and the weather of the step before."""
        outcomes, (count, stored) = self.outcomes[step], storage.shape
        inputs = np.empty((count, len(outcomes.regime), stored + previous.shape[1]))
        inputs[:, :, :stored], inputs[:, :, stored:] = storage[:, None], outcomes.following(previous)
        found = Prospects(np.empty(inputs.shape[:2]), np.empty((*inputs.shape[:2], inputs.shape[2] * slopes)))
        edges = outcomes.regime.searchsorted(range(self.process.regimes + 1)).tolist()
        for regime, (begin, end) in enumerate(pairwise(edges)):
            if chain := end - begin:
                part = inputs[:, begin:end].reshape(count * chain, -1)
                answers = self.solve(step, part, regime, chain=chain, slopes=slopes)
                found.values[:, begin:end] = answers.value.reshape(count, chain)
                found.slopes[:, begin:end] = answers.slopes.reshape(count, chain, -1)
        return found

    def forward(self, paths: Paths) -> list[Floats]:
        """The storage at the start of each step, under the policy as it stands."""
        storage = [np.tile(steps.initial_storage(self.case), (paths.regime.shape[1], 1))]
        for step in range(self.last):
            storage.append(self.decide(step, storage[-1], paths.weather[step], paths.regime[step]))
        return storage

    def add_cuts(self, step: int, storage: Floats, previous: Floats) -> None:
        """Improve the future cost of the step before `step`, for every regime, at each of these states."""
        outcomes, carried, stored = self.outcomes[step], self.process.carried, storage.shape[1]
        values, slopes = self.prospects(step, storage, previous, slopes=True)
        if len(carried):
            # The last step's weather acts on the cost through this step's.
            by_previous = (slopes[:, :, stored:] * outcomes.gain) @ outcomes.memory[:, carried]
            slopes = np.concatenate((slopes[:, :, :stored], by_previous), axis=2)
        points = np.concatenate((storage, previous[:, carried]), axis=1)
        for pool, probabilities in zip(self.pools[step - 1], outcomes.probabilities, strict=True):
            weights = probabilities * self.case.time.discount_per_step
            pool.add(points, values @ weights, weights @ slopes[:, :, : self.dimensions])

    def backward(self, paths: Paths, storage: list[Floats]) -> None:
        for step in range(self.last, 0, -1):
            self.add_cuts(step, storage[step], paths.weather[step - 1])

    def bound(self) -> float:
        start = steps.initial_storage(self.case)[None], np.zeros((1, len(self.process.entries)))
        return float(self.prospects(0, *start).values[0] @ self.outcomes[0].probabilities[0])


def wetness(case: Case, process: Process, step: int) -> Floats:
    """The energy that each outcome of a step brings, after an ordinary step."""
    energy = {node.name: worth(case).per_price[node.name] * node.units.volume_per_flow_hour for node in case.reservoir}
    weights = np.array([energy[name] if quantity == "inflow" else 0.0 for quantity, name in process.entries])
    return process.steps[step].following(process.mean[None, step - 1])[0] @ weights


def _alike_in_turn(case: Case, process: Process, step: int) -> Ints:
    return np.lexsort((wetness(case, process, step), process.steps[step].regime))


def _reordered(outcomes: Outcomes, order: Ints) -> Outcomes:
    probabilities, regime, offset, gain, memory = outcomes
    return Outcomes(probabilities[:, order], regime[order], offset[order], gain[order], memory)
