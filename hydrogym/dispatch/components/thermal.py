"""Thermal units."""

import math

from hydrogym.dispatch.step import Step


def add(step: Step) -> None:
    for unit in step.case.thermal:
        in_service = 1 - unit.maintenance_share[step.index]
        low, high = in_service * unit.must_run_mw[step.index], in_service * unit.max_mw[step.index]
        if unit.forced_outage_rate:
            output = step.decide_by_load("thermal_mw", unit.name, -math.inf)
            for mw in output:
                step.require(mw >= low * step.weather["available", unit.name])
                step.require(mw <= high * step.weather["available", unit.name])
        else:
            output = step.decide_by_load("thermal_mw", unit.name, low, high)
        step.supply(unit.area, output)
        step.charge(unit.cost_per_mwh[step.index] * step.price_factor(unit.price_index) * step.over_hours(output))
