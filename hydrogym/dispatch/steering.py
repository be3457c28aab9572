"""The three ways in which an action steers a step's dispatch."""

from hydrogym.dispatch.step import Expression, Step
from hydrogym.dispatch.steps import Steering, new_inputs, typical_storage

KEEP_WATER = 1e-7
"""A reward for stored water, as a share of its typical value. It settles ties against spilling or using it."""


def keep_water(step: Step) -> Expression:
    value = KEEP_WATER * step.worth.typical_price
    return -sum(value * step.worth.per_price[name] * storage for name, storage in step.storage_out.items())


def by_water_value(step: Step) -> Steering:
    """Each reservoir's stored water earns the price that the action gives it."""
    typical = {name: step.worth.typical_price * step.worth.per_price[name] for name in step.storage_out}
    values = new_inputs(step.block, "water_value", typical)
    earned = sum(values[name] * storage for name, storage in step.storage_out.items())
    return Steering(keep_water(step) - earned + _no_new_water(step), tuple(values.values()))


def by_storage_target(step: Step) -> Steering:
    """Each reservoir ends as near its target as it can."""
    targets = new_inputs(step.block, "storage_target", typical_storage(step.case))
    return _towards(step, step.storage_out, targets)


def by_release(step: Step) -> Steering:
    """Each reservoir lets go, by all ways together, as near the given volume as it can."""
    volumes = new_inputs(step.block, "release", dict.fromkeys(step.storage_out, 0.0))
    return _towards(step, {name: step.volume(name, step.outflow[name]) for name in volumes}, volumes)


def _towards(step: Step, amounts: dict[str, Expression], targets: dict[str, Expression]) -> Steering:
    """Prices missing a target above anything that the water could save, and reports what was achieved."""
    total = _no_new_water(step)
    for name, target in targets.items():
        over, under = step.decide("over_target", name), step.decide("under_target", name)
        step.require(amounts[name] - over + under == target)
        total += step.worth.shortfall_price[name] * (over + under)
    return Steering(total, tuple(targets.values()), tuple(amounts.values()))


def _no_new_water(step: Step) -> Expression:
    """Keeps an action from buying water through the shortfall, even to meet the targets of a whole cascade."""
    weight = len(step.storage_out) + 1
    return sum(weight * step.worth.shortfall_price[name] * volume for name, volume in step.shortfall.items())
