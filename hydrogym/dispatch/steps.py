"""One step as a program, under whatever steers its water: an action, a rule, or a future cost."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from hydrogym.case import Case
from hydrogym.dispatch.components import build_step
from hydrogym.dispatch.engine import Answers, Engine
from hydrogym.dispatch.program import compile_program
from hydrogym.dispatch.step import Derivation, Details, Expression, Fidelity, Step
from hydrogym.support.arrays import Floats
from hydrogym.support.jit import compiled
from hydrogym.uncertainty.weather import weather_process

COST, UNSERVED, SPILL, STORAGE = range(4)
"""The first columns of a step's reports."""


class Steering(NamedTuple):
    """What is added to a step's cost to decide its use of water. None of it is money."""

    objective: Expression
    inputs: tuple[pyo.Var, ...] = ()
    achieved: tuple[Expression, ...] = ()
    """What became of each input, where it is a wish that may not be met."""
    wants_value: bool = False
    has_future: bool = False
    future_entries: Sequence[int] = ()
    """The entries of the weather on which that future cost depends, besides the storage."""


Steer = Callable[[Step], Steering]


class StepSolver:
    """A compiled step. Its inputs are the storage, the weather, and then the steering's own."""

    def __init__(self, case: Case, index: int, steer: Steer, fidelity: Fidelity) -> None:
        process, model = weather_process(case), pyo.ConcreteModel()
        storage = new_inputs(model, "storage_in", typical_storage(case))
        weather = new_inputs(model, "weather", dict(zip(process.entries, process.mean[index].tolist(), strict=True)))
        step = build_step(model, case, index, storage, weather, fidelity)
        steering = steer(step)
        program = compile_program(
            model,
            step.cost + steering.objective,
            [*storage.values(), *weather.values(), *steering.inputs, *(each for each, _ in step.derived)],
            reports=[
                *step.totals.values(),
                *step.storage_out.values(),
                *steering.achieved,
                *(each for each, _ in step.curves),
            ],
            states=list(step.storage_out.values()) if steering.has_future else None,
            state_inputs=[weather[process.entries[entry]] for entry in steering.future_entries],
            columns=step.decisions,
            rows=step.balances,
        )
        self.engine = Engine(replace(program, wants_value=steering.wants_value), f"step {index + 1} of {case.name}")
        self._derivations, self._curves = [each for _, each in step.derived], [each for _, each in step.curves]
        self._limits, self._stored = storage_limits(case)[index], len(storage)
        self._achieved = slice(STORAGE + len(storage), STORAGE + len(storage) + len(steering.achieved))

    def solve(self, inputs: Floats, first: Details | None = None, **options: Any) -> Answers:
        """Takes `Engine.solve`'s options. A settled step needs the details of the `first` dispatch."""
        if self._derivations:
            inputs = with_derived(inputs, self._stored, self._derivations, first or {})
        return self.engine.solve(inputs, **options)

    def storage(self, answers: Answers) -> Floats:
        """What the step leaves, cleared of the solver's tolerance so that the next step can start from it."""
        return _within(answers.reports, self._limits)

    def cost(self, answers: Answers) -> Floats:
        """The money, with each nonlinear cost at its true value."""
        cost = answers.reports[:, COST]
        for column, curve in enumerate(self._curves, self._achieved.stop):
            cost = cost + curve(answers.reports[:, column])
        return cost

    def achieved(self, answers: Answers) -> Floats | None:
        return answers.reports[:, self._achieved] if self._achieved.stop > self._achieved.start else None

    def details(self, answers: Answers) -> Details:
        details: Details = {}
        for (quantity, name), columns in self.engine.program.columns.items():
            details.setdefault(quantity, {})[name] = answers.x[:, columns].sum(axis=1)
        return details


def step_solver(case: Case, index: int, steer: Steer, fidelity: Fidelity = Fidelity.EXACT) -> StepSolver:
    return _solver(case, case.first_alike[index], steer, fidelity if case.has_curved_plants else Fidelity.EXACT)


_solver = lru_cache(maxsize=4096)(StepSolver)


def with_derived(inputs: Floats, stored: int, derivations: list[Derivation], first: Details) -> Floats:
    return np.column_stack([inputs, *(each(inputs[:, :stored], first) for each in derivations)])


def new_inputs(block: pyo.Block, name: str, typical: dict[Any, float]) -> dict[Any, pyo.Var]:
    family = pyo.Var(range(len(typical)), initialize=dict(enumerate(typical.values())))
    block.add_component(name, family)
    return dict(zip(typical, family.values(), strict=True))


def confine_storage(step: Step, lowest: dict[str, pyo.Var], highest: dict[str, pyo.Var]) -> None:
    """Put inputs in the place of the reservoirs' own limits."""
    for name, storage in step.storage_out.items():
        storage.lower = storage.upper = None
        step.require(storage >= lowest[name])
        step.require(storage <= highest[name])


def typical_storage(case: Case) -> dict[str, float]:
    return {node.name: (node.floor + min(node.capacity)) / 2 for node in case.reservoir}


def initial_storage(case: Case) -> Floats:
    return np.array([node.initial for node in case.reservoir], dtype=float)


@lru_cache(maxsize=32)
def storage_limits(case: Case) -> Floats:
    """By step: a row of floors and a row of capacities."""
    floors = [node.floor for node in case.reservoir]
    return np.array(
        [[floors, [node.capacity[step] for node in case.reservoir]] for step in range(case.time.steps)], float
    )


@compiled
def _within(reports: Floats, limits: Floats) -> Floats:
    storage = np.empty((len(reports), limits.shape[1]))
    for row in range(len(reports)):
        for node in range(limits.shape[1]):
            storage[row, node] = min(max(reports[row, STORAGE + node], limits[0, node]), limits[1, node])
    return storage
