"""The one simulator. Every environment, baseline and score runs through it, and only it counts money."""

import copy
from typing import NamedTuple

import numpy as np

from hydrogym.case import Case
from hydrogym.dispatch import steps
from hydrogym.dispatch.components.ending import end_cost
from hydrogym.dispatch.steering import by_storage_target
from hydrogym.dispatch.step import Details, Fidelity
from hydrogym.envs.actions import action_mode
from hydrogym.envs.observation import Observation
from hydrogym.support.arrays import Floats, Ints
from hydrogym.support.jit import compiled
from hydrogym.uncertainty.paths import Paths


class Transition(NamedTuple):
    """What a step did, a row for each episode."""

    cost: Floats
    """Not discounted. The last step's includes the end value."""
    unserved_mwh: Floats
    spill_mwh: Floats
    achieved: Floats | None
    """What became of a decision that cannot always be met."""
    details: Details | None


class Simulator:
    """A batch of episodes that move in step. A `relaxed` one has the solvers' kinder physics, and gives no score."""

    def __init__(self, case: Case, mode: str, paths: Paths, relaxed: bool = False) -> None:
        self.case, self.mode, self.paths = case, mode, paths
        self._steer = action_mode(case, mode).steer
        self._fidelity = Fidelity.RELAXED if relaxed else Fidelity.EXACT
        self._settles = not relaxed and any(plant.flow_curve for plant in case.hydro)
        self._last = case.time.steps - 1
        self.step = 0
        self.storage = [np.tile(steps.initial_storage(case), (paths.weather.shape[1], 1))]
        """At the start of each step so far."""
        self.costs: list[Floats] = []

    @property
    def finished(self) -> bool:
        return self.step > self._last

    def observe(self) -> Observation:
        """What is known now. The arrays are copies, so that a policy can reach neither the future nor the state."""
        now = min(self.step, self._last)
        return Observation(
            self.step, self.storage[-1].copy(), self.paths.weather[now].copy(), self.paths.regime[now].copy()
        )

    def advance(self, decision: Floats, details: bool = False) -> Transition:
        """Dispatch one step at least cost under the decisions, which are in the case's units."""
        case, step, before = self.case, self.step, self.storage[-1]
        solver = steps.step_solver(case, step, self._steer, self._fidelity)
        answers = solver.solve(_joined(before, self.paths.weather[step], decision), details=details or self._settles)
        storage, achieved = solver.storage(answers), solver.achieved(answers)
        if self._settles:
            first, solver = solver.details(answers), steps.step_solver(case, step, by_storage_target, Fidelity.SETTLED)
            answers = solver.solve(_joined(before, self.paths.weather[step], storage), first, details=details)
            storage = solver.storage(answers)
        cost = solver.cost(answers)
        if step == self._last:
            cost = cost + end_cost(case, storage)
        self.step += 1
        self.storage.append(storage)
        self.costs.append(cost.copy())
        unserved, spill = answers.reports[:, steps.UNSERVED], answers.reports[:, steps.SPILL]
        return Transition(cost, unserved, spill, achieved, solver.details(answers) if details else None)

    def take(self, episodes: Ints) -> "Simulator":
        """Some of the episodes, as a batch of their own."""
        part = copy.copy(self)
        part.paths = self.paths.take(episodes)
        part.storage = [each[episodes] for each in self.storage]
        part.costs = [each[episodes] for each in self.costs]
        return part


@compiled
def _joined(storage: Floats, weather: Floats, decision: Floats) -> Floats:
    stored, known = storage.shape[1], storage.shape[1] + weather.shape[1]
    inputs = np.empty((len(storage), known + decision.shape[1]))
    for row in range(len(inputs)):
        for column in range(stored):
            inputs[row, column] = storage[row, column]
        for column in range(stored, known):
            inputs[row, column] = weather[row, column - stored]
        for column in range(known, inputs.shape[1]):
            inputs[row, column] = decision[row, column - known]
    return inputs
