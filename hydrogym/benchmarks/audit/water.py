"""The audit of the water side."""

import math
from collections.abc import Callable

import numpy as np

from hydrogym.benchmarks.audit.ledger import Amount, Ledger
from hydrogym.case.water import Junction, Node, Reservoir
from hydrogym.case.waterways import Hydro, Irrigation
from hydrogym.support.arrays import Floats

HM3_PER_M3S_HOUR = 3600 / 1e6
Flow = Callable[[int], Floats]
"""By step."""


def _recorded(books: Ledger, quantity: str, name: str) -> Flow:
    return lambda step: books.record.details[step][quantity][name]


def _route(books: Ledger, source: str, to: str | None, flow: Flow, hours: float, arriving_share: float = 1.0) -> None:
    """What arrives in this step is what left in the stretch of time that lies `hours` earlier."""
    books.flows[source].append(-flow(books.step))
    if to is None:
        return
    lag = hours / books.case.time.hours[0]
    for step in range(max(books.step - math.ceil(lag), 0), books.step + 1):
        overlap = max(1 - abs(books.step - step - lag), 0.0)
        books.flows[to].append(arriving_share * overlap * flow(step))
        if books.step == books.case.time.steps - 1:
            still_out = min(max(lag - (books.step - step), 0.0), 1.0)
            books.in_transit[to].append(arriving_share * still_out * flow(step))


def _along(curve: tuple[tuple[float, float], ...], x: Amount) -> Floats:
    return np.asarray(np.interp(x, [point[0] for point in curve], [point[1] for point in curve]))


def plants(books: Ledger) -> None:
    for plant in books.case.hydro:
        flow = books.did["turbine_flow"][plant.name]
        most_mw = plant.max_mw[books.step] if plant.max_mw else np.inf
        most_flow = min(
            plant.max_flow_m3s[books.step] if plant.max_flow_m3s else np.inf,
            plant.flow_curve[-1][0] if plant.flow_curve else np.inf,
        )
        mw = books.did["hydro_mw"][plant.name] if plant.discharge_m3s else _output(books, plant, flow, most_mw)
        if not plant.is_linear:
            books.equal(f"the stated output of {plant.name}", books.did["hydro_mw"][plant.name], mw, books.power_size)
        on, low, high = 1.0, plant.must_run_mw[books.step], plant.max_output(books.step)
        if plant.has_memory:
            on, low, high = books.histories[Hydro, plant.name].advance(books, f"hydro:{plant.name}", mw, True)
        flow_size = books.power_size / plant.mw_per_flow
        if plant.discharge_m3s:
            idle, linear, square = plant.discharge_m3s
            books.equal(f"the discharge of {plant.name}", flow, idle * on + linear * mw + square * mw**2, flow_size)
        books.within(f"the output of {plant.name}", mw, 0, np.minimum(most_mw, high), books.power_size)
        books.within(f"the flow of {plant.name}", flow, 0, np.where(on, most_flow, 0.0), flow_size)
        missed = np.maximum(low - mw, 0)
        books.money.append(books.over_hours(books.worth.missed_run_price * missed + plant.no_load_cost_per_hour * on))
        books.machines.append((plant, mw, high))
        books.supply[plant.area].append(mw)
        if plant.max_charge_mw:
            charge = books.did["charge_mw"][plant.name]
            room = plant.max_charge_mw * (1 - mw / (most_mw or 1.0))
            books.within(f"the charging of {plant.name}", charge, 0, room, books.power_size + plant.max_charge_mw)
            books.supply[plant.area].append(-charge)
            books.flows[plant.source].append(plant.round_trip_efficiency * charge)
        books.river[plant.source].append(flow)
        _route(books, plant.source, plant.releases_to, _recorded(books, "turbine_flow", plant.name), plant.travel_hours)


def _output(books: Ledger, plant: Hydro, flow: Floats, most_mw: float) -> Floats:
    names = [node.name for node in books.case.reservoir]
    before, after = books.record.storage[books.step : books.step + 2]
    if curve := plant.output_polynomial:
        v = after[:, [names.index(plant.source)]]
        mw = (curve.vv * v + curve.vq * flow + curve.v) * v + (curve.qq * flow + curve.q) * flow + curve.constant
        books.money.append(books.worth.missed_run_price * books.over_hours(np.maximum(-mw, 0)))
        return np.clip(mw, 0, most_mw)
    mw = _along(plant.flow_curve, flow) if plant.flow_curve else flow * (plant.mw_per_m3s or 1.0)
    if plant.head_curve:
        mw = mw * _along(plant.head_curve, before[:, [names.index(plant.source)]]) / plant.head_curve[-1][1]
    return np.minimum(mw, most_mw) if plant.flow_curve else mw


def works(books: Ledger) -> None:
    for pump in books.case.pump:
        flow = books.did["pump_flow"][pump.name]
        books.within(f"the flow of {pump.name}", flow, 0, pump.max_flow_m3s[books.step], 1 + np.abs(flow))
        books.supply[pump.area].append(-pump.mw_per_m3s * flow)
        _route(books, pump.source, pump.releases_to, _recorded(books, "pump_flow", pump.name), pump.travel_hours)
    for canal in books.case.canal:
        flow, limit = books.did["canal_flow"][canal.name], canal.max_flow_m3s
        books.within(f"the flow of {canal.name}", flow, 0, limit[books.step] if limit else np.inf, 1 + np.abs(flow))
        books.money.append(canal.cost_per_hm3 * HM3_PER_M3S_HOUR * books.over_hours(flow))
        sent = _recorded(books, "canal_flow", canal.name)
        _route(books, canal.source, canal.releases_to, sent, canal.travel_hours, 1 - canal.loss_share)


def irrigation(books: Ledger) -> None:
    for use in books.case.irrigation:
        lacking, demand = books.did["irrigation_deficit_flow"][use.name], use.demand_m3s[books.step]
        books.within(f"the deficit of {use.name}", lacking, 0, demand, 1 + demand)
        volume, scale = HM3_PER_M3S_HOUR * books.over_hours(lacking), use.deficit_scale_hm3
        books.money.append(use.deficit_cost_per_hm3 * (scale * (np.exp(volume / scale) - 1) if scale else volume))
        _route(books, use.source, use.releases_to, _delivered(books, use), use.travel_hours, use.return_share)


def _delivered(books: Ledger, use: Irrigation) -> Flow:
    return lambda step: use.demand_m3s[step] - books.record.details[step]["irrigation_deficit_flow"][use.name]


def nodes(books: Ledger) -> None:
    for node in books.case.nodes:
        _route(books, node.name, node.spills_to, _recorded(books, "spill_flow", node.name), node.spill_travel_hours)
    idling = sum(plant.discharge_m3s[0] for plant in books.case.hydro if plant.discharge_m3s)
    withdrawn, lacked = HM3_PER_M3S_HOUR * books.over_hours(idling), []
    for index, node in enumerate(books.case.nodes):
        inflow = books.zero + sum(share * books.weather("inflow", site, 0.0) for site, share in node.sites.items())
        lacking = books.did["shortfall_flow"][node.name]
        flows = [
            inflow,
            lacking,
            books.zero + sum(node.in_transit_m3s[books.step : books.step + 1]),
            *books.flows[node.name],
        ]
        size = sum(_volume(books, node, np.abs(each)) for each in flows) + _volume(books, node, 1.0)
        evaporated = 0.0 * size
        if isinstance(node, Reservoir):
            size = size + node.size
            evaporated = _storage(books, node, index, _volume(books, node, sum(flows)), size)
        else:
            imbalance = _volume(books, node, np.abs(_counted(books, node, sum(flows))))
            books.equal(f"the water balance of {node.name}", imbalance, 0, size)
        _river(books, node, size)
        books.money.append(books.worth.shortfall_price[node.name] * _volume(books, node, lacking))
        withdrawn += _volume(books, node, np.maximum(-inflow, 0)) + np.maximum(evaporated, 0)
        lacked.append((node.name, _volume(books, node, lacking), size))
    for name, volume, size in lacked:
        # Only a negative inflow, evaporation or an idle turbine can take water that is missing, there or downstream.
        books.within(f"the shortfall of {name}", volume, 0, withdrawn, size)


def _volume(books: Ledger, node: Node, flow: Amount) -> Floats:
    in_energy = isinstance(node, Reservoir) and node.capacity_hm3 is None
    return books.over_hours(flow) * (1.0 if in_energy else HM3_PER_M3S_HOUR)


def _counted(books: Ledger, node: Node, flow: Amount) -> Floats:
    """A flow as the node's limits see it: by load block if it has no pond, and otherwise the step's mean."""
    if isinstance(node, Junction) and not node.pondage:
        return books.zero + flow
    return books.over_hours(flow)[:, None] / books.hours.sum()


def _river(books: Ledger, node: Node, size: Floats) -> None:
    spill = books.did["spill_flow"][node.name]
    books.within(f"the spill of {node.name}", _volume(books, node, np.minimum(spill, 0)), 0, 0, size)
    books.money.append(node.spill_cost * _volume(books, node, spill))
    if most := node.in_flow("max_spill"):
        over = np.maximum(spill - most[books.step], 0)
        books.money.append(books.worth.breach_price[node.name, "overflow"] * _volume(books, node, over))
    if least := node.in_flow("min_outflow"):
        under = np.maximum(least[books.step] - _counted(books, node, spill + sum(books.river[node.name])), 0)
        books.money.append(books.worth.breach_price[node.name, "low_outflow"] * _volume(books, node, under))


def _storage(books: Ledger, node: Reservoir, index: int, gained: Floats, size: Floats) -> Floats:
    """Gives the evaporation."""
    before, after = books.record.storage[books.step : books.step + 2, :, index]
    evaporated = np.zeros_like(before)
    if node.evaporation_mm_per_day and node.surface_km2:
        surface = np.interp((before + after) / 2, [node.floor, node.floor + (node.useful or 1)], node.surface_km2)
        metres = node.evaporation_mm_per_day[books.step] / 1000 * books.hours.sum() / 24
        evaporated = metres * surface
    books.equal(f"the water balance of {node.name}", after, before + gained - evaporated, size)
    books.within(f"the storage of {node.name}", after, min(node.minimum), node.capacity[books.step], size)
    price = books.worth.breach_price.get((node.name, "low_storage"), 0.0)
    books.money.append(price * np.maximum(node.minimum[books.step] - after, 0))
    if books.step == books.case.time.steps - 1:
        if curve := node.end_value_curve:
            books.money.append(_along(curve, node.initial) - _along(curve, after))
        else:
            books.money.append((node.in_volume("end_value_per") or 0.0) * (node.initial - after))
        if (final := node.in_volume("final")) is not None:
            books.money.append(node.in_volume("below_final_cost_per") * np.maximum(final - after, 0))
            books.money.append((node.in_volume("above_final_cost_per") or 0.0) * np.maximum(after - final, 0))
    return evaporated


def future_cost(books: Ledger) -> None:
    """With the worth of the water in transit, which counts as in the reservoir that it is bound for."""
    case = books.case
    if books.step < case.time.steps - 1:
        return
    names, spills = [node.name for node in case.reservoir], {node.name: node.spills_to for node in case.junction}
    coming = np.zeros((2, *books.record.storage[0].shape))
    for node in case.nodes:
        name: str | None = node.name
        while name in spills:
            name = spills[name]
        if name is not None:
            still_out = sum(books.in_transit[node.name]) + sum(node.in_transit_m3s[case.time.steps :])
            coming[:, :, names.index(name)] += [
                _volume(books, node, each) for each in (sum(node.in_transit_m3s), still_out)
            ]
    books.money.append((coming[0] - coming[1]) @ [node.in_volume("end_value_per") or 0.0 for node in case.reservoir])
    if case.future_cost:
        held = (books.record.storage[[0, -1]] + coming)[
            :, :, [names.index(name) for name in case.future_cost.reservoirs]
        ]
        cuts = np.array(case.future_cost.cuts)
        at_first, at_last = (held @ cuts[:, :-1].T + cuts[:, -1]).max(axis=2)
        books.money.append(at_last if case.future_cost.absolute else at_last - at_first)
