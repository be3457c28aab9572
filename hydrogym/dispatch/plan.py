"""The rest of the horizon from any state, with commitment and squares, as one program."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.special import ndtr

from hydrogym.case import Case
from hydrogym.case.operating import label_of
from hydrogym.case.rivers import initial_transit
from hydrogym.dispatch import commitment, fleet, horizon, steps
from hydrogym.dispatch.components.security import headroom
from hydrogym.dispatch.engine import Engine
from hydrogym.dispatch.engine.integer import IntegerSolver
from hydrogym.dispatch.program import compile_program
from hydrogym.dispatch.step import Details, Expression, Fidelity, Step
from hydrogym.support.arrays import Floats, Ints

MARGIN_SLICES = 6
MARGIN_REACH = 3.0
"""A margin's slices are priced by the chance of needing them, were it this many standard deviations of the error."""


class State(NamedTuple):
    """What a step starts from, with a row for each episode."""

    storage: Floats
    machines: Floats
    transit: Floats


def initial_state(case: Case) -> State:
    return State(
        steps.initial_storage(case)[None], fleet.initial_state(case, 1), np.array([[*initial_transit(case).values()]])
    )


class Plan:
    """The steps from `first`. A refinable plan is for `solver`, and any other is linear, for `engine`.

    Its decisions are those of the "schedule" action mode: storage, commitment and set-points.
    """

    def __init__(self, case: Case, first: int, at_first: Fidelity, later: Fidelity, is_refinable: bool) -> None:
        self.case, self.first, self.length = case, first, case.time.steps - first
        self._label, model = f"the plan from step {first + 1} of {case.name}", pyo.ConcreteModel()
        storage = steps.new_inputs(model, "storage_in", {node.name: node.initial for node in case.reservoir})
        carried = steps.new_inputs(model, "carried_in", commitment.initially_carried(case, self.length))
        weather = horizon.weather_inputs(model, case, range(first, case.time.steps))
        chain, cost = horizon.chain_steps(model, case, first, storage, weather, at_first, later, carried, is_refinable)
        inputs = [each for group in (storage, carried, *weather) for each in group.values()]
        for step in chain:
            inputs += _confined(step)
            if case.load_error:
                inputs += [margin := steps.new_inputs(step.block, "margin", {"mw": 0.0})["mw"]]
                cost += case.time.discounts[step.index - first] * _short_of_margin(step, margin)
        inputs += [each for step in chain for each, _ in step.derived]
        self._derivations = [[each for _, each in step.derived] for step in chain]

        squares = [each for step in chain for each in step.squares]
        columns: dict[Any, Any] = {
            (ahead, *key): parts for ahead, step in enumerate(chain) for key, parts in step.reported.items()
        }
        columns |= {("integers", ahead): [step.integers] for ahead, step in enumerate(chain)}
        columns |= {("square", number): [[each.root, each.value, *each.switch]] for number, each in enumerate(squares)}
        self.program = compile_program(model, cost, inputs, columns=columns)
        self._square_sizes = np.array([each.size for each in squares])

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.program, self._label)

    @cached_property
    def solver(self) -> IntegerSolver:
        found = (self.program.columns["square", number][0] for number in range(len(self._square_sizes)))
        squares = np.array([[*each, -1][:3] for each in found], int).reshape(-1, 3)
        return IntegerSolver(self.program, self.integers(), squares, self._square_sizes, self._label)

    def integers(self, count: int | None = None) -> Ints:
        """The columns that must be whole in the first `count` steps, or in all."""
        by_step = [self.program.columns["integers", ahead][0] for ahead in range(self.length)]
        return np.concatenate(by_step[:count]).astype(int)

    def inputs(
        self,
        state: State,
        weather: Floats,
        margin: Floats | float = 0.0,
        on: Floats | float = np.nan,
        storage: tuple[Floats, Floats] | None = None,
        around: Floats | None = None,
    ) -> Floats:
        """A row for each episode. Other arguments are by episode and step, or the same for all.

        Args:
            state: Where the plan starts.
            weather: What it expects.
            margin: MW of reserve that it should hold against the load error, besides what the case asks for.
            on: The commitment, with NaN where that is free. It must be legal.
            storage: The least and most to end each step with, if not the reservoirs' own limits.
            around: Decisions at which heads are taken, in the steps after the first.
        """
        case, count = self.case, len(state.storage)
        limits = steps.storage_limits(case)[self.first :]
        least, most = storage or (limits[:, 0], limits[:, 1])
        parts = [least, most, np.nan_to_num(on, nan=0.0), np.nan_to_num(on, nan=1.0), np.asarray(margin)[..., None]]
        widths = [*[len(case.reservoir)] * 2, *[len(case.committed)] * 2, 1][: 5 if case.load_error else 4]
        by_step = [np.broadcast_to(each, (count, self.length, size)) for each, size in zip(parts, widths, strict=False)]
        carried = commitment.carried(case, state.machines, self.length).values()
        derived = []
        for ahead, derivations in enumerate(self._derivations):
            if derivations:
                before = state.storage if around is None or not ahead else around[:, ahead - 1]
                details = {} if around is None else self._flows(around[:, ahead])
                derived += [each(before, details) for each in derivations]
        flat = [each.reshape(count, -1) for each in (weather, np.concatenate(by_step, axis=2))]
        return np.column_stack([state.storage, state.transit, *carried, *flat, *derived])

    def decisions(self, x: Floats) -> Floats:
        """By row of solutions, step and part of the decision."""
        return (self._to_decisions @ x.T).T.reshape(len(x), self.length, -1)

    @cached_property
    def _to_decisions(self) -> sparse.csr_array:
        case = self.case
        keys = [("storage", node.name) for node in case.reservoir] + [("on", label_of(each)) for each in case.committed]
        keys += [("thermal_mw", unit.name) for unit in case.thermal] + [
            ("turbine_flow", each.name) for each in case.hydro
        ]
        found = [self.program.columns[ahead, *key][:, 0] for ahead in range(self.length) for key in keys]
        starts, columns = np.cumsum([0, *map(len, found)]), np.concatenate([np.zeros(0, int), *found])
        return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(found), self.program.matrix.shape[1]))

    def _flows(self, decision: Floats) -> Details:
        plants = enumerate(self.case.hydro, -len(self.case.hydro))
        return {"turbine_flow": {plant.name: decision[:, [column]] for column, plant in plants}}


plan = lru_cache(maxsize=512)(Plan)


def _confined(step: Step) -> list[pyo.Var]:
    """Put inputs in the place of the limits on storage and on the commitment."""
    limits = steps.storage_limits(step.case)[step.index].tolist()
    least, most = (
        steps.new_inputs(step.block, name, dict(zip(step.storage_out, each, strict=True)))
        for name, each in zip(("least_storage", "most_storage"), limits, strict=True)
    )
    steps.confine_storage(step, least, most)
    labels = [label_of(each) for each in step.case.committed]
    low, high = (
        steps.new_inputs(step.block, name, dict.fromkeys(labels, 1.0 * (name == "most_on")))
        for name in ("least_on", "most_on")
    )
    for label in labels:
        [[on]] = step.decisions["on", label]
        on.lower = on.upper = None
        step.require(on >= low[label])
        step.require(on <= high[label])
    return [each for group in (least, most, low, high) for each in group.values()]


def _short_of_margin(step: Step, margin: pyo.Var) -> Expression:
    """What a plan reckons that it costs to hold less spare capacity than a margin. Nobody pays it."""
    case = step.case
    reserves = [each for each in case.reserve if each.area is None][:1] or case.reserve
    blackout = min((tier.cost_per_mwh for area in case.area for tier in area.tiers), default=0.0)
    price = min((each.shortfall_cost_per_mwh for each in reserves), default=blackout)
    if reserves:
        spare = sum(step.decisions["_spare_mw", each.name][0][0] for each in reserves)
    else:
        spare = headroom(step, [area.name for area in case.area], 0)
    slices = [
        step.decide_by_load("_short_of_margin", "", high=[margin / MARGIN_SLICES])[0] for _ in range(MARGIN_SLICES)
    ]
    step.require(spare + sum(slices) >= margin)
    chances = ndtr(-MARGIN_REACH * (np.arange(MARGIN_SLICES) + 0.5) / MARGIN_SLICES).tolist()
    return price * step.hours * sum(chance * each for chance, each in zip(chances, slices, strict=True))
