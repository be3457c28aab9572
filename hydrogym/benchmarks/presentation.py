"""Scores for people: a table in text, and a picture."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from hydrogym.benchmarks.bounds import Bound
from hydrogym.support.drawing import literal, new_figure
from hydrogym.support.text import columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hydrogym.benchmarks.scores import Scores

UNITS = {0: "", 1: "thousands", 2: "millions", 3: "billions"}
BOUND_MEANINGS = {
    "sddp": "proven by SDDP",
    "tree": "the exact optimum",
    "hindsight": "with hindsight, which no policy has",
}


def money_unit(best: float) -> tuple[float, str]:
    """A unit in which the best cost has two to four digits before the point."""
    thousands = int(np.clip((math.log10(max(abs(best), 1)) - 1) // 3, 0, 3))
    return 1000.0**thousands, UNITS[thousands]


def money_writer(best: float) -> tuple[Callable[..., str], str]:
    """A function that writes an amount and its interval, and the name of its unit."""
    unit, unit_name = money_unit(best)
    decimals = max(5 - len(str(round(abs(best) / unit))), 0)

    def money(value: float, ci95: float = math.nan) -> str:
        return f"{value / unit:z,.{decimals}f}" + ("" if math.isnan(ci95) else f" ± {ci95 / unit:,.{decimals}f}")

    return money, unit_name


def bound_line(bound: Bound | None, money: Callable[..., str]) -> str:
    if bound is None:
        return ""
    kind, _, relaxed = bound.kind.partition("-")
    meaning = BOUND_MEANINGS[kind] + (", on a relaxation of the physics" if relaxed else "")
    return f"Lower bound: {money(bound.value, bound.ci95 or math.nan)}, {meaning}. The gap is the cost over it."


def parts(scores: "Scores") -> tuple[str, list[dict[str, str]], list[str]]:
    """A title, the table's cells, and the notes under it."""
    table = scores.table
    money, unit_name = money_writer(table["mean_cost"].iloc[0])
    rows = [
        {
            "policy": name,
            "mean cost": money(row.mean_cost, row.ci95),
            "gap": "" if math.isnan(row.gap) else f"{row.gap:.2%}",
            "over the best": "" if name == table.index[0] else money(row.excess, row.excess_ci95),
            **({"plain mean": money(row.plain_mean_cost, row.plain_ci95)} if scores.luck_corrected else {}),
            "CVaR 95%": money(row.cvar95),
            "unserved GWh": f"{row.unserved_mwh / 1000:,.2f}",
            "spill GWh": f"{row.spill_mwh / 1000:,.1f}",
            "µs/step": f"{row.seconds_per_decision * 1e6:,.1f}",
        }
        for name, row in table.iterrows()
    ]
    title = f"{scores.case}: {scores.episodes:,} {scores.split} episodes, seed {scores.seed}"
    lines = [bound_line(scores.bound, money)] if scores.bound else []
    correction = " Mean costs are corrected for the luck of the draw." if scores.luck_corrected else ""
    lines.append(f"± is a 95% interval; differences are paired.{correction}")
    if scores.split == "historical":
        lines.append("Stretches of one record overlap and are not independent, so the intervals are too narrow.")
    if scores.unfinished:
        lines.append(f"Interrupted before scoring {', '.join(scores.unfinished)}.")
    return title + (f", money in {unit_name}" if unit_name else ""), rows, lines


def text(scores: "Scores") -> str:
    title, rows, notes = parts(scores)
    return "\n".join([title, "", columns(rows), "", *notes])


def picture(scores: "Scores") -> "Figure":
    table = scores.table
    unit, unit_name = money_unit(table["mean_cost"].iloc[0])
    figure = new_figure(11, 4.2)
    storage, cost = figure.subplots(1, 2, width_ratios=(3, 2))
    for rank, (name, row) in enumerate(table.iterrows()):
        result, colour = scores.results[name], f"C{rank % 10}"
        low, middle, high = 100 * result.fill
        storage.fill_between(range(len(middle)), low, high, color=colour, alpha=0.1, linewidth=0)
        storage.plot(middle, color=colour, zorder=100 - rank)
        cost.plot(
            np.quantile(result.cost, [0.1, 0.9]) / unit,
            [rank, rank],
            color=colour,
            alpha=0.3,
            linewidth=12,
            solid_capstyle="butt",
        )
        cost.errorbar(
            row.mean_cost / unit, rank, xerr=np.nan_to_num(row.ci95) / unit, color=colour, marker="o", capsize=4
        )
    storage.set(title="Stored energy: median, and 10% to 90%", xlabel=scores.step, ylabel="% of capacity")
    storage.set(xlim=(0, len(middle) - 1), ylim=(-1, 101))
    labels = [literal(name) + ("" if math.isnan(gap) else f"\n{gap:+.1%}") for name, gap in table["gap"].items()]
    cost.set_yticks(range(len(table)), labels)
    for rank, label in enumerate(cost.get_yticklabels()):
        label.set_color(f"C{rank % 10}")
    cost.set(title="Cost: mean, and 10% to 90%", xlabel=unit_name, ylim=(len(table) - 0.5, -0.5))
    if scores.bound:
        cost.axvline(scores.bound.value / unit, color="black", linestyle=":", label=f"{scores.bound.kind} bound")
        cost.legend(loc="upper right", frameon=False)
    figure.suptitle(literal(f"{scores.case}, {scores.episodes:,} {scores.split} episodes"))
    return figure
