"""The audit of the electrical side."""

import numpy as np

from hydrogym.benchmarks.audit.ledger import Amount, Ledger
from hydrogym.case.power import Thermal
from hydrogym.support.arrays import Floats


def thermal(books: Ledger) -> None:
    for unit in books.case.thermal:
        mw = books.did["thermal_mw"][unit.name]
        running = (1 - unit.maintenance_share[books.step]) * books.weather("available", unit.name, 1.0)
        low, high = running * unit.must_run_mw[books.step], running * unit.max_mw[books.step]
        if unit.has_memory:
            running, low, high = books.histories[Thermal, unit.name].advance(
                books, f"thermal:{unit.name}", mw, running > 0
            )
        books.machines.append((unit, mw, high))
        books.money.append(books.over_hours(_beyond_linear(unit, books.step, running, mw)))
        if unit.gas_node and not unit.backup_cost_per_mwh:
            books.money.append(books.worth.missed_run_price * books.over_hours(np.maximum(low - mw, 0)))
            low = 0.0
        books.within(f"the output of {unit.name}", mw, low, high, books.power_size)
        books.supply[unit.area].append(mw)
        mean_mw = books.over_hours(mw)[:, None] / books.hours.sum()
        if unit.backup_cost_per_mwh:
            backup = books.did["backup_mw"][unit.name]
            books.within(f"the backup fuel of {unit.name}", backup, 0, mean_mw, books.power_size)
            books.money.append(unit.backup_cost_per_mwh[books.step] * books.over_hours(backup))
            mean_mw = mean_mw - backup
        price = unit.cost_per_mwh[books.step] * books.weather("price", unit.price_index, 1.0)
        books.money.append(books.over_hours(price * mean_mw))
        if unit.gas_node and unit.gas_m3_per_mwh:
            books.gas[unit.gas_node].append(-24 * mean_mw * unit.gas_m3_per_mwh / 1e6)


def _beyond_linear(unit: Thermal, step: int, on: Amount, mw: Floats) -> Floats:
    """The parts of the cost of an hour besides `cost_per_mwh`."""
    cost = unit.no_load_cost_per_hour * on + unit.cost_per_mw2h * mw**2
    if unit.fuel_gj_per_hour and unit.fuel_price_per_gj:
        idle, linear, square = unit.fuel_gj_per_hour
        cost = cost + unit.fuel_price_per_gj[step] * (idle * on + linear * mw + square * mw**2)
    if unit.cost_curve:
        x, y = np.array(unit.cost_curve).T
        piece = np.clip(np.searchsorted(x, mw) - 1, 0, len(x) - 2)
        slopes = np.diff(y) / np.diff(x)
        cost = cost + y[piece] + slopes[piece] * (mw - x[piece]) - (1 - on) * (y[0] - slopes[0] * x[0])
    return cost


def markets(books: Ledger) -> None:
    for market in books.case.market:
        bought, sold = books.did["bought_mw"][market.name], books.did["sold_mw"][market.name]
        books.within(f"the purchase at {market.name}", bought, 0, market.max_buy_mw[books.step], books.power_size)
        books.within(f"the sale at {market.name}", sold, 0, market.max_sell_mw[books.step], books.power_size)
        books.supply[market.area] += [bought, -sold]
        price = market.price_per_mwh[books.step] * books.weather("price", market.price_index, 1.0)
        books.money.append(books.over_hours(price * (bought - sold) + market.fee_per_mwh * (bought + sold)))


def lines(books: Ledger) -> None:
    for line in books.case.line:
        forward, reverse = books.did["line_forward_mw"][line.name], books.did["line_reverse_mw"][line.name]
        factors = np.array(line.block_factors[books.step] if line.block_factors else 1.0)
        reverse_limit = line.max_mw if line.reverse_max_mw is None else line.reverse_max_mw
        books.within(f"the flow on {line.name}", forward, 0, factors * line.max_mw[books.step], books.power_size)
        books.within(
            f"the reverse flow on {line.name}", reverse, 0, factors * reverse_limit[books.step], books.power_size
        )
        books.supply[line.from_area] += [-forward, reverse * (1 - line.loss_share)]
        books.supply[line.to_area] += [forward * (1 - line.loss_share), -reverse]
        books.money.append(line.cost_per_mwh * books.over_hours(forward + reverse))


def areas(books: Ledger) -> None:
    unserved_mwh = books.over_hours(0.0)
    for area in books.case.area:
        demand = books.demand(area)
        surplus = books.did["surplus_mw"][area.name]
        unserved = books.did["unserved_mw"][area.name] if area.tiers else books.zero
        served = sum(books.supply[area.name]) + unserved - surplus
        books.equal(f"the power balance of {area.name}", served, demand, books.power_size + surplus)
        books.within(f"the unserved power of {area.name}", unserved, 0, demand, books.power_size)
        books.within(f"the surplus of {area.name}", surplus, 0, np.inf, books.power_size)
        stated = area.surplus_cost_per_mwh
        books.money.append((books.worth.top_price if stated is None else stated) * books.over_hours(surplus))
        unserved_mwh += books.over_hours(unserved)
        for tier in sorted(area.tiers, key=lambda each: each.cost_per_mwh):
            shed = np.minimum(unserved, tier.share * demand)
            books.money.append(tier.cost_per_mwh * books.over_hours(shed))
            unserved = unserved - shed
    size = books.power_size * books.hours.sum()
    books.equal("the unserved energy", unserved_mwh, books.record.unserved_mwh[books.step], size)
