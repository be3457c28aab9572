"""Synthetic flows beside recorded ones: their statistics, and a picture."""

from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hydrogym.case.records import Record
from hydrogym.support.arrays import Floats
from hydrogym.support.drawing import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_DRAWN_SITES = 6
DROUGHT_YEARS = (0.25, 0.5, 1, 2, 3, 5)


class Statistics(NamedTuple):
    """By season, then by site or by pair of sites."""

    mean: Floats
    spread: Floats
    lag_correlation: Floats
    cross_correlation: Floats


def statistics(flows: Floats, seasons: int) -> Statistics:
    """Of flows by step, trace and site, which start in the first season."""
    sites = flows.shape[2]
    previous = np.concatenate([np.full_like(flows[:1], np.nan), flows[:-1]])
    now, before = (
        np.ma.masked_invalid([each[season::seasons].reshape(-1, sites) for season in range(seasons)])
        for each in (flows, previous)
    )
    first, second = np.array(list(combinations(range(sites), 2)), int).reshape(-1, 2).T
    parts = (
        now.mean(axis=1),
        now.std(axis=1, ddof=1),
        _correlation(now, before),
        _correlation(now[..., first], now[..., second]),
    )
    return Statistics._make(np.ma.filled(each, np.nan) for each in parts)


def _correlation(first: np.ma.MaskedArray, second: np.ma.MaskedArray) -> np.ma.MaskedArray:
    first, second = first + 0 * second, second + 0 * first
    first, second = (each - each.mean(axis=1, keepdims=True) for each in (first, second))
    return (first * second).mean(axis=1) / np.ma.sqrt((first**2).mean(axis=1) * (second**2).mean(axis=1))


def driest(flows: Floats, length: int) -> Floats:
    """For each trace and site, the lowest mean of `length` steps in a row without a gap."""
    means = np.lib.stride_tricks.sliding_window_view(flows, length, axis=0).mean(axis=-1)
    return np.fmin.reduce(means, axis=0)


def picture(record: Record, synthetic: Floats, title: str) -> "Figure":
    recorded = record.values[:, None]
    theirs, ours = statistics(recorded, record.seasons), statistics(synthetic, record.seasons)
    sites = record.sites[:MOST_DRAWN_SITES]
    pairs = list(combinations(range(len(record.sites)), 2))
    figure = new_figure(15 if pairs else 12, 2.3 * len(sites) + 0.9)
    grid = figure.subplots(len(sites), 5 if pairs else 4, squeeze=False)
    seasons = np.arange(1, record.seasons + 1)
    for index, (site, axes) in enumerate(zip(sites, grid, strict=True)):
        names = ("Mean", "Standard deviation", "Lag-1 correlation", "Correlation with other sites")
        for ax, name, real, made in zip(axes[:-1], names, theirs, ours, strict=False):
            own = [at for at, pair in enumerate(pairs) if index in pair] if name == names[3] else [index]
            for count, column in enumerate(own[:MOST_DRAWN_SITES]):
                ax.plot(seasons, real[:, column], "o", color=f"C{count}", markersize=4, label="recorded")
                ax.plot(seasons, made[:, column], color=f"C{count}", label="synthetic")
            ax.set(title=name if index == 0 else None, xlabel=record.step if index == len(sites) - 1 else None)
            ax.locator_params(axis="x", integer=True)
        axes[0].set_ylabel(literal(site))

        years = [each for each in DROUGHT_YEARS if each * record.seasons <= min(len(recorded), len(synthetic))]
        per_cent = 100 / (theirs.mean[:, index].mean() or 1.0)
        real, made = (
            per_cent * np.array([driest(flows[:, :, index], round(each * record.seasons)) for each in years])
            for flows in (recorded, synthetic)
        )
        low, middle, high = np.quantile(made, [0.05, 0.5, 0.95], axis=1)
        axes[-1].fill_between(years, low, high, alpha=0.2, linewidth=0)
        axes[-1].plot(years, middle)
        axes[-1].plot(years, real, "o", color="C0", markersize=4)
        axes[-1].set(title="Worst drought, % of mean" if index == 0 else None)
    grid[-1, -1].set_xlabel("years (band: 5% to 95%)")
    grid[0, 0].legend(frameon=False)
    figure.suptitle(literal(title))
    return figure
