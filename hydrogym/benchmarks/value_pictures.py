"""Pictures of water values, marginal prices, and the immediate and future cost."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hydrogym.support.drawing import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 12


def by_step_and_level(table: pd.DataFrame, panel: str, value: str, title: str, step_name: str) -> "Figure":
    """A heat map for each of the first few components. Regimes are averaged, and load blocks by their hours."""
    from matplotlib.colors import LogNorm

    weights = table.get("hours", 1.0)
    table = table.assign(weight=weights, weighted=table[value] * weights).dropna(subset=value)
    groups = list(table.groupby(panel, sort=False))[:MOST_PANELS]
    across = min(max(len(groups), 1), 3 if len(groups) > 4 else 2)
    down = max(math.ceil(len(groups) / across), 1)
    figure = new_figure(4.4 * across + 1.2, 2.8 * down + 0.5)
    axes = figure.subplots(down, across, squeeze=False).ravel()
    top = max(table[value].max(), 1e-9) if groups else 1.0
    bottom = 0.999 * max(table[value].min(), top / 1000) if groups else 0.1
    scale = LogNorm(bottom, top, clip=True)
    for ax, (name, rows) in zip(axes, groups, strict=False):
        sums = rows.groupby(["fill", "step"])[["weighted", "weight"]].sum()
        grid = (sums["weighted"] / sums["weight"]).unstack()
        mesh = ax.pcolormesh(grid.columns, 100 * grid.index, np.maximum(grid, bottom), norm=scale, cmap="YlOrRd")
        ax.set(title=literal(str(name)), xlabel=step_name, ylabel="% full", ylim=(0, 100))
    for ax in axes[len(groups) :]:
        ax.set_axis_off()
    if groups:
        figure.colorbar(mesh, ax=axes, label="per MWh")
    figure.suptitle(title)
    return figure


def immediate_and_future(curves: pd.DataFrame) -> "Figure":
    figure = new_figure(6.4, 4.4)
    ax = figure.subplots()
    lowest = curves["future"].min()
    ax.plot(curves["storage"], curves["immediate"], label="immediate cost")
    ax.plot(curves["storage"], curves["future"] - lowest, label="future cost, above its least")
    ax.plot(curves["storage"], curves["total"] - lowest, color="black", label="sum")
    best = curves.loc[curves["total"].idxmin()]
    ax.axvline(best["storage"], color="black", linestyle=":", label="the decision")
    ax.set(title=f"Step {best['step']}", xlabel=literal(f"storage left in {best['reservoir']}"), ylabel="cost")
    ax.legend(frameon=False)
    return figure
