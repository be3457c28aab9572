"""The audit of reserve, losses and the power flow."""

import numpy as np

from hydrogym.benchmarks.audit.ledger import Ledger


def security(books: Ledger) -> None:
    case = books.case
    for reserve in case.reserve:
        areas = {area.name: area for area in case.area if reserve.area in (None, area.name)}
        needed = reserve.mw[books.step] + reserve.demand_share * sum(map(books.demand, areas.values()))
        held = sum(high - mw for machine, mw, high in books.machines if machine.area in areas)
        books.money.append(reserve.shortfall_cost_per_mwh * books.over_hours(np.maximum(needed - held, 0)))
    if case.max_unit_share:
        cap = case.max_unit_share * sum(map(books.forecast, case.area))
        over = sum(np.maximum(mw - cap, 0) for _, mw, _ in books.machines)
        books.money.append(books.worth.missed_run_price * books.over_hours(over))


def losses(books: Ledger) -> None:
    outputs = {machine.name: mw for machine, mw, _ in books.machines}
    for loss in books.case.loss:
        mw = np.array([outputs[name] for name in loss.plants])
        lost = np.einsum("inl,ij,jnl->nl", mw, loss.b_per_mw, mw) + loss.b00_mw
        lost += sum(factor * each for factor, each in zip(loss.b0, mw, strict=False))
        uncovered = books.did["uncovered_loss_mw"][loss.name]
        books.equal(f"the loss {loss.name}", books.did["loss_mw"][loss.name], lost, books.power_size)
        books.within(f"the uncovered part of {loss.name}", uncovered, 0, np.maximum(lost, 0), books.power_size)
        books.supply[loss.area] += [uncovered, -lost]
        books.money.append(books.worth.missed_run_price * books.over_hours(uncovered))


def power_flow(books: Ledger) -> None:
    """The flows must be those that the buses' own injections cause."""
    lines = [line for line in books.case.line if line.reactance_pu]
    if not lines:
        return
    ends = np.array(
        [[(line.from_area == a.name) - (line.to_area == a.name) for a in books.case.area] for line in lines]
    )
    flows = np.array(
        [books.did["line_forward_mw"][each.name] - books.did["line_reverse_mw"][each.name] for each in lines]
    )
    by_angle = ends / np.array([[line.reactance_pu] for line in lines])
    shift_factors = by_angle @ np.linalg.pinv(ends.T @ by_angle, hermitian=True, rcond=1e-11)
    caused = np.einsum("kb,jb,jnl->knl", shift_factors, ends, flows, optimize=True)
    for line, flow, expected in zip(lines, flows, caused, strict=True):
        books.equal(f"the power flow on {line.name}", flow, expected, books.power_size)
