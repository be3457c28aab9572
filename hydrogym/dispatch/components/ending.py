"""Reservoirs: spill, the water balance and the value of what is left at the end."""

from collections.abc import Mapping

from hydrogym.case import Case
from hydrogym.dispatch.step import Expression, Step


def add(step: Step) -> None:
    for node in step.case.reservoir:
        spill = step.decide("spill_flow", node.name)
        step.move_water(node.name, node.spills_to, [spill] * len(step.load_hours))
        spilled = step.volume(node.name, spill)
        step.charge(node.spill_cost * spilled)
        energy_below = step.worth.energy[node.spills_to] if node.spills_to else 0.0
        step.totals["spill_mwh"] += (step.worth.energy[node.name] - energy_below) * spilled

    for node in step.case.reservoir:
        # A negative inflow is a withdrawal. What it cannot find is priced, in the solvers and the simulator alike.
        shortfall = step.shortfall[node.name] = step.volume(node.name, step.decide("shortfall_flow", node.name))
        step.charge(step.worth.shortfall_price[node.name] * shortfall)

        gained = shortfall + step.volume(node.name, step.weather.get(("inflow", node.name), 0.0))
        gained += step.volume(node.name, step.arriving[node.name]) - step.volume(node.name, step.outflow[node.name])
        storage = step.storage_out[node.name] = step.decide("storage", node.name, high=node.capacity[step.index])
        step.balances["water", node.name].append(step.require(storage - gained == step.storage_in[node.name]))


def end_cost(case: Case, final: Mapping[str, Expression]) -> Expression:
    """What is added to the last step's cost for the water used up. `final` may hold arrays."""
    return sum(node.end_value * (node.initial - final[node.name]) for node in case.reservoir)
