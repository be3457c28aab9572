"""What the simulator makes of a policy's orders."""

from functools import lru_cache

import numpy as np

from hydrogym.case import Case
from hydrogym.case.orders import order_limits, shifted_limits
from hydrogym.support.arrays import Floats
from hydrogym.uncertainty.weather import weather_process


def legal_orders(case: Case, step: int, shifted: Floats, wishes: Floats) -> tuple[Floats, Floats]:
    """The nearest orders after which the day's flexible energy can still be met, and the MWh then shifted so far."""
    least, most = order_limits(case)[:, step]
    orders, hours = np.minimum(np.maximum(wishes, least), most), case.time.hours[0]
    if not case.flexible_load:
        return orders, shifted
    low, high = shifted_limits(case)[step]
    wished = shifted + hours * orders[:, :1]
    after = np.minimum(np.maximum(wished, low), high)
    orders[:, :1] += (after - wished) / hours
    return orders, after


@lru_cache(maxsize=32)
def usual_orders(case: Case) -> Floats:
    """By step, for a policy that gives none: no shift, and the mean output as the schedule."""
    process, plants = weather_process(case), [plant for plant in case.renewable if plant.is_scheduled]
    orders = np.zeros((case.time.steps, len(case.orders)))
    for step, row in enumerate(process.mean):
        mean = dict(zip(process.entries, row, strict=True))
        for column, plant in enumerate(plants, -len(plants)):
            orders[step, column] = plant.full_mw(step) * mean.get(("renewable", plant.site or ""), 1.0)
    return orders
