"""The worth of the water used up over the horizon, which is added to the last step's cost."""

import numpy as np

from hydrogym.case import Case, curves
from hydrogym.dispatch.step import Expression, Step
from hydrogym.support.arrays import Floats


def end_cost(case: Case, storage: Floats) -> Floats:
    """For each row of final storages."""
    cost = np.zeros(len(storage))
    for node, final in zip(case.reservoir, storage.T, strict=True):
        cost += _worth(node.end_values, node.initial) - _worth(node.end_values, final)
    return cost


def end_value(case: Case, storage: Floats) -> Floats:
    """What one more unit in each reservoir would be worth, for each row of final storages."""
    values = np.empty_like(storage)
    for index, node in enumerate(case.reservoir):
        piece = np.searchsorted([x for x, _ in node.end_values[1:-1]], storage[:, index])
        values[:, index] = np.array(curves.segments(node.end_values))[piece, 1]
    return values


def modelled_end_cost(step: Step) -> Expression:
    """The same in a model, for the storage that `step` leaves."""
    cost = 0.0
    for node in step.case.reservoir:
        final, pieces, (least, at_least) = (
            step.storage_out[node.name],
            curves.segments(node.end_values),
            node.end_values[0],
        )
        parts = [final - least]
        if len(pieces) > 1:
            parts = [step.decide("left_over", node.name, high=width) for width, _ in pieces]
            step.require(least + sum(parts) == final)
        left = at_least + sum(slope * part for (_, slope), part in zip(pieces, parts, strict=True))
        cost += _worth(node.end_values, node.initial).item() - left
    return cost


def _worth(curve: curves.Points, storage: Floats | float) -> Floats:
    return np.asarray(np.interp(storage, *np.array(curve).T))
