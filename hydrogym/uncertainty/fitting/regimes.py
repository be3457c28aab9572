"""A Markov model whose outcomes are means of recorded years, so that flows which add up along a river still do."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from hydrogym.support.arrays import Floats
from hydrogym.uncertainty.reduction import reduce_scenarios


class Regimes(NamedTuple):
    """By season first."""

    transitions: Floats
    probabilities: Floats
    """By regime and outcome."""
    outcomes: Floats
    """By outcome and site."""


def regimes_of_years(flows: Floats, energy: Floats, regimes: int, each: int) -> Regimes:
    """Arrays are by year and season. Regimes are classes of total energy, split into `each` groups by its parts."""
    years, seasons, sites = flows.shape
    classes = energy.sum(axis=2).argsort(axis=0, kind="stable").argsort(axis=0) * regimes // years
    moves, sequence = np.zeros((seasons, regimes, regimes)), classes.ravel()
    np.add.at(moves, (np.arange(1, len(sequence)) % seasons, sequence[:-1], sequence[1:]), 1)
    odds, outcomes = np.zeros((seasons, regimes, regimes * each)), np.zeros((seasons, regimes * each, sites))
    for season, regime in np.ndindex(seasons, regimes):
        own = classes[:, season] == regime
        points = energy[own, season]
        groups = cdist(points, points[reduce_scenarios(points, each).indices]).argmin(axis=1)
        for group in np.unique(groups):
            odds[season, regime, regime * each + group] = np.mean(groups == group)
            outcomes[season, regime * each + group] = flows[own, season][groups == group].mean(axis=0)
    return Regimes(moves / moves.sum(axis=2, keepdims=True), odds, outcomes)
