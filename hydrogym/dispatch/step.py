"""The page on which components write one step's physics."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import Any

import pyomo.environ as pyo

from hydrogym.case import Case
from hydrogym.case.worth import worth
from hydrogym.support.arrays import Floats
from hydrogym.uncertainty.process import Entry

Expression = Any
"""A number, or a linear Pyomo expression."""
Details = dict[str, dict[str, Floats]]
"""By quantity and component, the values by episode and load block."""
Derivation = Callable[[Floats, Details], Floats]
"""An input's value for each episode, from the storage at the start of the step and from the first dispatch."""


class Fidelity(IntEnum):
    """How a step treats physics that is not linear."""

    RELAXED = 0
    """Convex in the storage and never harsher than the truth, so that cuts and bounds are valid."""
    TYPICAL = 1
    """Convex too, but right at each plant's usual flow. It makes better plans, and gives no bound."""
    EXACT = 2
    """With the true heads, which needs the storage to be known. Flow curves are still their concave hulls."""
    SETTLED = 3
    """A second dispatch, in which plants with flow curves keep the first one's flows and give their true output."""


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
        fidelity: Fidelity,
    ) -> None:
        self.block, self.case, self.index = block, case, index
        self.storage_in, self.weather, self.fidelity = storage_in, weather, fidelity
        self.worth = worth(case)
        self.hours = case.time.hours[index]
        self.load_hours = case.load_hours(index)
        """The length of each load block. Power is decided by load block, storage by step."""
        self.storage_out: dict[str, Expression] = {}
        self.power: dict[str, list[Expression]] = {area.name: [0.0] * len(self.load_hours) for area in case.area}
        """Net supply by area and load block, in MW."""
        self.arriving: dict[str, list[Expression]] = defaultdict(lambda: [0.0] * len(self.load_hours))
        """Flow into each node from others, by load block."""
        self.outflow: dict[str, list[Expression]] = defaultdict(lambda: [0.0] * len(self.load_hours))
        self.river: dict[str, list[Expression]] = defaultdict(lambda: [0.0] * len(self.load_hours))
        """The part of the outflow that goes through turbines and spillway."""
        self.gas: dict[str, Expression] = {node.name: 0.0 for node in case.gas_node}
        """Net supply by gas node, in million m3 a day."""
        self.shortfall: dict[str, Expression] = {}
        """The volume that each node lacks."""
        self._units = {node.name: node.units for node in case.nodes}
        self.totals: dict[str, Expression] = dict.fromkeys(("cost", "unserved_mwh", "spill_mwh"), 0.0)
        self.costs: dict[str, Expression] = {}
        """What each component added to the cost."""
        self.decisions: dict[tuple[str, str], list[list[pyo.Var]]] = defaultdict(list)
        """By quantity and component: the parts that add up to it, each with a variable for every load block."""
        self.balances: dict[tuple[str, str], list[pyo.Constraint]] = defaultdict(list)
        self.derived: list[tuple[pyo.Var, Derivation]] = []
        self.curves: list[tuple[Expression, Callable[[Floats], Floats]]] = []
        self._approximate_cost: Expression = 0.0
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

    def move_water(
        self, source: str, to: str | None, flow: list[Expression], arriving_share: float = 1.0, is_river: bool = False
    ) -> None:
        for flows, node, share in (
            (self.outflow, source, 1),
            (self.river, source, is_river),
            (self.arriving, to, arriving_share),
        ):
            if node is not None and share:
                flows[node] = [total + float(share) * each for total, each in zip(flows[node], flow, strict=True)]

    def volume(self, node: str, flow: Expression | list[Expression]) -> Expression:
        """What a flow, steady or by load block, adds up to over the step, in the node's units."""
        flow_hours = self.over_hours(flow) if isinstance(flow, list) else self.hours * flow
        return self._units[node].volume_per_flow_hour * flow_hours

    def over_hours(self, rates: list[Expression]) -> Expression:
        """MWh from MW by load block, and likewise for any rate."""
        return sum(hours * rate for hours, rate in zip(self.load_hours, rates, strict=True))

    def charge(self, money: Expression) -> None:
        self.totals["cost"] += money

    def charge_curve(self, approximation: Expression, amount: Expression, money: Callable[[Floats], Floats]) -> None:
        """A cost that solvers see as `approximation`, and that the simulator charges as `money(amount)`."""
        self._approximate_cost += approximation
        self.curves.append((amount, money))

    @property
    def cost(self) -> Expression:
        return self.totals["cost"] + self._approximate_cost

    def price_factor(self, index: str | None) -> Expression:
        return 1.0 if index is None else self.weather["price", index]

    def derive(self, typical: float, derivation: Derivation) -> pyo.Var:
        """A new input that is worked out before each solve. Convex steps have none."""
        given = pyo.Var(initialize=typical)
        self.block.add_component(f"derived_{len(self.derived)}", given)
        self.derived.append((given, derivation))
        return given
