"""Hydro plants, whose output may depend on their head and on a flow curve."""

from functools import partial

import numpy as np

from hydrogym.case import Case, curves
from hydrogym.case.water import Reservoir
from hydrogym.case.waterways import Hydro
from hydrogym.dispatch.step import Details, Expression, Fidelity, Step
from hydrogym.support.arrays import Floats
from hydrogym.uncertainty.weather import weather_process

HEAD_PLANES = 2
"""Tangents of the head curve in the relaxation, besides the full head. More add rows and tighten it very little."""
LEAST_LOADING = 0.4
"""Even a plant with little natural flow runs well loaded when it does run."""


def add(step: Step) -> None:
    for plant in step.case.hydro:
        if plant.is_linear:
            flow = step.decide_by_load("turbine_flow", plant.name, high=plant.max_flow(step.index))
            step.supply(plant.area, flow, plant.mw_per_flow)
        else:
            output = step.decide_by_load("hydro_mw", plant.name, high=plant.max_output(step.index))
            is_settled = plant.flow_curve and step.fidelity == Fidelity.SETTLED
            flow = _settled(step, plant, output) if is_settled else _on_hull(step, plant, output)
            step.supply(plant.area, output)
        step.move_water(plant.source, plant.releases_to, flow, is_river=True)


def output_mwh(step: Step) -> Expression:
    total = 0.0
    for plant in step.case.hydro:
        quantity, factor = ("turbine_flow", plant.mw_per_flow) if plant.is_linear else ("hydro_mw", 1.0)
        total += factor * step.over_hours(step.decisions[quantity, plant.name][0])
    return total


def _on_hull(step: Step, plant: Hydro, output: list[Expression]) -> list[Expression]:
    """Tie the output to the flow by the concave hull of the flow curve, and to the head."""
    most = plant.max_flow(step.index)
    pieces = [(most, plant.mw_per_flow)]
    if plant.flow_curve and most:
        points = (*(each for each in plant.flow_curve if each[0] < most), (most, _read(plant.flow_curve, most).item()))
        pieces = curves.segments(curves.concave_hull(points))
    parts = [step.decide_by_load("turbine_flow", plant.name, high=width) for width, _ in pieces]
    by_load = list(zip(*parts, strict=True))
    at_full_head = [sum(slope * each for (_, slope), each in zip(pieces, load, strict=True)) for load in by_load]
    if plant.head_curve and step.fidelity <= Fidelity.TYPICAL:
        loading = _usual_loading(step.case, plant) if step.fidelity == Fidelity.TYPICAL else 1.0
        _below_envelope(step, plant, output, at_full_head, loading * sum(width * slope for width, slope in pieces))
    else:
        share = step.derive(0.9, partial(_head_share, plant, _source(step, plant)[0])) if plant.head_curve else 1.0
        for mw, full in zip(output, at_full_head, strict=True):
            step.require(mw == share * full)
    return [sum(load) for load in by_load]


def _below_envelope(step: Step, plant: Hydro, output: list[Expression], full: list[Expression], most: float) -> None:
    """Output is a product of head and flow. These planes are right at full head, and where `full` equals `most`.

    If that is the greatest output, they are the product's concave envelope, and so a relaxation.
    """
    assert plant.head_curve
    node = _source(step, plant)[1]
    storages = sorted({node.floor, node.size, *(x for x, _ in plant.head_curve if node.floor < x < node.size)})
    hull = curves.concave_hull(
        tuple((x, _read(plant.head_curve, x).item() / plant.head_curve[-1][1]) for x in storages)
    )
    slopes = [slope for _, slope in curves.segments(hull)]
    chosen = {int((plane + 0.5) / HEAD_PLANES * len(slopes)) for plane in range(HEAD_PLANES if slopes else 0)}
    planes = [(hull[at][1] - slopes[at] * (hull[at][0] - node.floor), slopes[at]) for at in sorted(chosen)]
    for mw, unhindered in zip(output, full, strict=True):
        step.require(mw <= hull[-1][1] * unhindered)
        for at_floor, slope in planes:
            step.require(mw <= at_floor * unhindered + slope * most * (step.storage_in[node.name] - node.floor))


def _usual_loading(case: Case, plant: Hydro) -> float:
    """The mean natural flow at the plant, as a share of what it can take."""
    process, nodes = weather_process(case), {node.name: node for node in case.nodes}
    mean = dict(zip(process.entries, process.mean.mean(axis=0).tolist(), strict=True))
    flow = 0.0
    for node in case.nodes:
        below: str | None = node.name
        while below not in (None, plant.source):
            below = nodes[below or ""].spills_to
        flow += sum(share * mean.get(("inflow", site), 0.0) for site, share in node.sites.items() if below)
    return min(max(flow / (max(map(plant.max_flow, set(case.first_alike))) or 1.0), LEAST_LOADING), 1.0)


def _settled(step: Step, plant: Hydro, output: list[Expression]) -> list[Expression]:
    """Keep the flows of the first dispatch, and give them the output that they really have."""
    flows = step.decide_by_load("turbine_flow", plant.name)
    source, most = _source(step, plant)[0] if plant.head_curve else 0, plant.max_output(step.index)

    def flow(load: int, storage: Floats, first: Details) -> Floats:
        return first["turbine_flow"][plant.name][:, load]

    def true_mw(load: int, storage: Floats, first: Details) -> Floats:
        share = _head_share(plant, source, storage, first) if plant.head_curve else 1.0
        return np.minimum(share * _read(plant.flow_curve or (), flow(load, storage, first)), most)

    for load in range(len(flows)):
        step.require(flows[load] == step.derive(0.0, partial(flow, load)))
        step.require(output[load] == step.derive(0.0, partial(true_mw, load)))
    return flows


def _source(step: Step, plant: Hydro) -> tuple[int, Reservoir]:
    return next((index, node) for index, node in enumerate(step.case.reservoir) if node.name == plant.source)


def _head_share(plant: Hydro, source: int, storage: Floats, first: Details) -> Floats:
    assert plant.head_curve
    return _read(plant.head_curve, storage[:, source]) / plant.head_curve[-1][1]


def _read(curve: curves.Points, x: Floats | float) -> Floats:
    return np.asarray(np.interp(x, *np.array(curve).T))
