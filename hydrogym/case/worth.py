"""What energy and water can be worth in a case. These figures price the slacks and scale actions and rewards."""

import statistics
from dataclasses import dataclass
from functools import lru_cache

from hydrogym.case.rivers import downstream_first, routes
from hydrogym.case.system import Case


@dataclass(frozen=True)
class Worth:
    typical_price: float
    """Per MWh: the median price of the thermal units that can vary their output."""
    top_price: float
    """Per MWh: the highest price in the case."""
    typical_step_cost: float
    energy: dict[str, float]
    """For each node, the MWh that one unit of its water makes on its best way down."""
    per_price: dict[str, float]
    """For each node, what a unit of its water is worth at a price of 1 per MWh."""
    ceiling: dict[str, float]
    """For each node, the most that one unit of its water can save."""
    shortfall_price: dict[str, float]
    """For each node, the price of a unit that a negative inflow takes and that is not there."""


@lru_cache(maxsize=32)
def worth(case: Case) -> Worth:
    prices = [tier.cost_per_mwh for area in case.area for tier in area.tiers]
    prices += [abs(price) for unit in case.thermal for price in unit.cost_per_mwh]
    top = max(prices, default=0.0) or 1.0
    flexible = [max(unit.cost_per_mwh) for unit in case.thermal if unit.max_mw != unit.must_run_mw]
    typical = statistics.median([price for price in flexible if price > 0] or [top / 4])

    nodes = {node.name: node for node in case.reservoir}
    ways = routes(case)
    energy: dict[str, float] = {}
    for name in downstream_first(case):
        per_volume = 1 / nodes[name].units.volume_per_flow_hour
        leaving = [way for way in ways if way.source == name]
        energy[name] = max(way.mw_per_flow * per_volume + (energy[way.to] if way.to else 0.0) for way in leaving)

    ceiling: dict[str, float] = {}
    shortfall: dict[str, float] = {}
    for units in {node.units for node in nodes.values()}:
        alike = [node for node in nodes.values() if node.units == units]
        other_uses = max(node.end_value for node in alike) + sum(node.spill_cost for node in alike)
        # Twice the top price leaves room for losses and charges between a plant and the demand it serves.
        ceiling |= {node.name: 2 * top * energy[node.name] + other_uses or top for node in alike}
        shortfall |= dict.fromkeys((node.name for node in alike), 2 * max(ceiling[node.name] for node in alike))

    demand = sum(statistics.fmean(area.demand_mw) for area in case.area)
    size = demand or sum(plant.max_flow(0) * plant.mw_per_flow for plant in case.hydro) or 1.0
    step_cost = 0.1 * typical * size * statistics.fmean(case.time.hours)
    # Water that is worth more for other uses than for power counts as that much more energy.
    per_price = {name: max(energy[name], (ceiling[name] / top - energy[name]) / 1.2) for name in nodes}
    return Worth(typical, top, step_cost, energy, per_price, ceiling, shortfall)
