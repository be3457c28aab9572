"""One step as a program, under whatever steers its water: an action, a rule, or a future cost."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from hydrogym.case import Case
from hydrogym.dispatch.components import build_step
from hydrogym.dispatch.engine import Answers, Engine
from hydrogym.dispatch.program import compile_program
from hydrogym.dispatch.step import Expression, Step
from hydrogym.support.arrays import Floats
from hydrogym.support.jit import compiled
from hydrogym.uncertainty.weather import weather_process

COST, UNSERVED, SPILL, STORAGE = range(4)
"""The columns of a step's reports. Each reservoir's storage follows the first, and then the steering's reports."""

Details = dict[str, dict[str, Floats]]
"""By quantity and component, the values by episode and load block."""


class Steering(NamedTuple):
    """What is added to a step's cost to decide its use of water. None of it is money."""

    objective: Expression
    inputs: tuple[pyo.Var, ...] = ()
    reports: tuple[Expression, ...] = ()
    has_future: bool = False


Steer = Callable[[Step], Steering]


def new_inputs(block: pyo.Block, name: str, typical: dict[Any, float]) -> dict[Any, pyo.Var]:
    family = pyo.Var(range(len(typical)), initialize=dict(enumerate(typical.values())))
    block.add_component(name, family)
    return dict(zip(typical, family.values(), strict=True))


def typical_storage(case: Case) -> dict[str, float]:
    return {node.name: min(node.capacity) / 2 for node in case.reservoir}


def step_engine(case: Case, index: int, steer: Steer) -> Engine:
    """The step's engine. Its inputs are the storage, the weather, and then the steering's own."""
    return _engine(case, case.first_alike[index], steer)


@lru_cache(maxsize=4096)
def _engine(case: Case, index: int, steer: Steer) -> Engine:
    process, model = weather_process(case), pyo.ConcreteModel()
    storage = new_inputs(model, "storage_in", typical_storage(case))
    weather = new_inputs(model, "weather", dict(zip(process.entries, process.mean[index].tolist(), strict=True)))
    step = build_step(model, case, index, storage, weather)
    steering = steer(step)
    program = compile_program(
        model,
        step.cost + steering.objective,
        [*storage.values(), *weather.values(), *steering.inputs],
        reports=[*step.totals.values(), *step.storage_out.values(), *steering.reports],
        states=list(step.storage_out.values()) if steering.has_future else None,
        state_inputs=[weather[process.entries[entry]] for entry in process.carried if steering.has_future],
        columns=step.decisions,
        rows=step.balances,
    )
    return Engine(program, f"step {index + 1} of {case.name}")


def read_details(engine: Engine, answers: Answers) -> Details:
    details: Details = {}
    for (quantity, name), columns in engine.program.columns.items():
        details.setdefault(quantity, {})[name] = answers.x[:, columns].sum(axis=1)
    return details


@lru_cache(maxsize=32)
def capacities(case: Case) -> Floats:
    """By step and reservoir."""
    by_step = [[node.capacity[step] for node in case.reservoir] for step in range(case.time.steps)]
    return np.array(by_step).reshape(case.time.steps, -1)


def storage_after(case: Case, index: int, answers: Answers) -> Floats:
    """The storage that a step leaves, cleared of the solver's tolerance so that the next step can start from it."""
    return _within(answers.reports, capacities(case), index)


@compiled
def _within(reports: Floats, capacity: Floats, index: int) -> Floats:
    storage = np.empty((len(reports), capacity.shape[1]))
    for row in range(len(reports)):
        for node in range(capacity.shape[1]):
            storage[row, node] = min(max(reports[row, STORAGE + node], 0.0), capacity[index, node])
    return storage


def initial_storage(case: Case) -> Floats:
    return np.array([node.initial for node in case.reservoir], dtype=float)
