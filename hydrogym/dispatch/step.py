"""The page on which components write one step's physics."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from hydrogym.case import Case
from hydrogym.case.worth import worth
from hydrogym.uncertainty.process import Entry

Expression = Any
"""A number, or a linear Pyomo expression."""


class Step:
    """One step of a case in a Pyomo block.

    `storage_in` and `weather` may hold numbers, or variables of an earlier step, or inputs of a program. A component
    reads data that changes with time only as `series[step.index]`: steps whose series agree share one model.
    """

    def __init__(
        self,
        block: pyo.Block,
        case: Case,
        index: int,
        storage_in: Mapping[str, Expression],
        weather: Mapping[Entry, Expression],
    ) -> None:
        self.block, self.case, self.index = block, case, index
        self.storage_in, self.weather = storage_in, weather
        self.worth = worth(case)
        self.hours = case.time.hours[index]
        self.load_hours = [self.hours]
        """The length of each load block. Power is decided by load block, storage by step."""
        self.storage_out: dict[str, Expression] = {}
        self.power: dict[str, list[Expression]] = {area.name: [0.0] * len(self.load_hours) for area in case.area}
        """Net supply by area and load block, in MW."""
        self.arriving: dict[str, list[Expression]] = defaultdict(lambda: [0.0] * len(self.load_hours))
        """Flow into each node from others, by load block."""
        self.outflow: dict[str, list[Expression]] = defaultdict(lambda: [0.0] * len(self.load_hours))
        self.shortfall: dict[str, Expression] = {}
        """The volume that each node lacks."""
        self._units = {node.name: node.units for node in case.reservoir}
        self.totals: dict[str, Expression] = dict.fromkeys(("cost", "unserved_mwh", "spill_mwh"), 0.0)
        self.decisions: dict[tuple[str, str], list[list[pyo.Var]]] = defaultdict(list)
        """By quantity and component: the parts that add up to it, each with a variable for every load block."""
        self.balances: dict[tuple[str, str], list[pyo.Constraint]] = defaultdict(list)
        block.rules = pyo.ConstraintList()

    def decide(self, quantity: str, name: str, low: float = 0.0, high: float = math.inf) -> pyo.Var:
        """A variable for the step as a whole."""
        return self._part(quantity, name, [(low, high)])[0]

    def decide_by_load(
        self, quantity: str, name: str, low: float = 0.0, high: float | list[float] = math.inf
    ) -> list[pyo.Var]:
        """A variable for each load block."""
        highs = high if isinstance(high, list) else [high] * len(self.load_hours)
        return self._part(quantity, name, [(low, each) for each in highs])

    def _part(self, quantity: str, name: str, limits: list[tuple[float, float]]) -> list[pyo.Var]:
        if self.block.component(quantity) is None:
            self.block.add_component(quantity, pyo.Var(pyo.Any, dense=False))
        family, parts = self.block.component(quantity), self.decisions[quantity, name]
        variables = [family[name, len(parts), load] for load in range(len(limits))]
        for variable, (low, high) in zip(variables, limits, strict=True):
            variable.lower, variable.upper = low, high
        parts.append(variables)
        return variables

    def require(self, relation: Any) -> pyo.Constraint:
        return self.block.rules.add(relation)

    def supply(self, area: str, mw: list[Expression], factor: float = 1.0) -> None:
        self.power[area] = [net + factor * each for net, each in zip(self.power[area], mw, strict=True)]

    def move_water(self, source: str | None, to: str | None, flow: list[Expression]) -> None:
        for flows, node in ((self.outflow, source), (self.arriving, to)):
            if node is not None:
                flows[node] = [total + each for total, each in zip(flows[node], flow, strict=True)]

    def volume(self, node: str, flow: Expression | list[Expression]) -> Expression:
        """What a flow, steady or by load block, adds up to over the step, in the node's units."""
        flow_hours = self.over_hours(flow) if isinstance(flow, list) else self.hours * flow
        return self._units[node].volume_per_flow_hour * flow_hours

    def over_hours(self, rates: list[Expression]) -> Expression:
        """MWh from MW by load block, and likewise for any rate."""
        return sum(hours * rate for hours, rate in zip(self.load_hours, rates, strict=True))

    def charge(self, money: Expression) -> None:
        self.totals["cost"] += money

    @property
    def cost(self) -> Expression:
        return self.totals["cost"]
