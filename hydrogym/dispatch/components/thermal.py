"""Thermal units."""

import math

from hydrogym.case.power import Thermal
from hydrogym.dispatch.step import Expression, Step


def add(step: Step) -> None:
    for unit in step.case.thermal:
        must_run = unit.must_run_mw[step.index]
        output = _output(step, unit, must_run, unit.max_mw[step.index])
        if unit.gas_node and unit.backup_cost_per_mwh is None and must_run:
            # Without gas even the must-run output cannot be made, so it may be taken back, at a price.
            taken_back = _output(step, unit, -must_run, 0.0)
            step.charge(-step.worth.missed_run_price * step.over_hours(taken_back))
            output = [mw + back for mw, back in zip(output, taken_back, strict=True)]
        step.supply(unit.area, output)

        on_own_fuel = step.over_hours(output)
        if unit.backup_cost_per_mwh is not None:
            backup = step.decide("backup_mw", unit.name)
            step.require(step.hours * backup <= on_own_fuel)
            step.charge(unit.backup_cost_per_mwh[step.index] * step.hours * backup)
            on_own_fuel -= step.hours * backup
        step.charge(unit.cost_per_mwh[step.index] * step.price_factor(unit.price_index) * on_own_fuel)
        if unit.gas_node:
            step.gas[unit.gas_node] -= unit.gas_mcm_per_mwh * on_own_fuel * 24 / step.hours


def _output(step: Step, unit: Thermal, low: float, high: float) -> list[Expression]:
    """Output between these limits, as far as the unit is in service."""
    in_service = 1 - unit.maintenance_share[step.index]
    if not unit.forced_outage_rate:
        return step.decide_by_load("thermal_mw", unit.name, in_service * low, in_service * high)
    output = step.decide_by_load("thermal_mw", unit.name, -math.inf)
    for mw in output:
        step.require(mw >= in_service * low * step.weather["available", unit.name])
        step.require(mw <= in_service * high * step.weather["available", unit.name])
    return output
