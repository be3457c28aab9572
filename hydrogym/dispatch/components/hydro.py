"""Hydro plants."""

from hydrogym.dispatch.step import Step


def add(step: Step) -> None:
    for plant in step.case.hydro:
        flow = step.decide_by_load("turbine_flow", plant.name, high=plant.max_flow(step.index))
        step.move_water(plant.source, plant.releases_to, flow)
        step.supply(plant.area, flow, plant.mw_per_flow)
