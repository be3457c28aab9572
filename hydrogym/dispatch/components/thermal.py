"""Thermal units."""

from hydrogym.dispatch.step import Step


def add(step: Step) -> None:
    for unit in step.case.thermal:
        output = step.decide_by_load("thermal_mw", unit.name, unit.must_run_mw[step.index], unit.max_mw[step.index])
        step.supply(unit.area, output)
        step.charge(unit.cost_per_mwh[step.index] * step.over_hours(output))
