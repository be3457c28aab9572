"""Each inflow model of the case format, as a process."""

import numpy as np

from hydrogym.case.inflow import DiscreteInflow, InflowModel, MultiplicativeInflow
from hydrogym.case.time import Time
from hydrogym.support.arrays import Floats
from hydrogym.uncertainty import draws
from hydrogym.uncertainty.process import Outcomes, Process, independent


def inflow_process(model: InflowModel | None, time: Time) -> Process:
    if isinstance(model, DiscreteInflow):
        return _discrete(model, time)
    if isinstance(model, MultiplicativeInflow):
        return _multiplicative(model, time)
    return Process((), (independent(np.zeros((1, 0))),) * time.steps)


def _known_first(model: InflowModel, sites: list[str]) -> Outcomes:
    return independent(np.array([[model.by_site("first")[site] for site in sites]]))


def _discrete(model: DiscreteInflow, time: Time) -> Process:
    outcomes = model.by_site("outcomes")
    sites = sorted(outcomes)
    steps = [
        independent(
            np.array([outcomes[site][step] for site in sites]).T,
            model.probabilities[step] if model.probabilities else None,
        )
        for step in range(time.steps)
    ]
    if model.by_site("first"):
        steps[0] = _known_first(model, sites)
    return Process(tuple(("inflow", site) for site in sites), tuple(steps))


def _multiplicative(model: MultiplicativeInflow, time: Time) -> Process:
    sites = list(model.sites)
    levels = np.array([[model.by_site("level")[site][step] for site in sites] for step in range(time.steps)])
    steps = [_known_first(model, sites)]
    for step in range(1, time.steps):
        persistence = np.array([model.persistence[site][step] for site in sites])
        factors = np.exp(_noise(model, step))
        steps.append(
            independent(factors * levels[step] * (1 - persistence))._replace(
                gain=factors, memory=np.diag(persistence * levels[step] / levels[step - 1])
            )
        )
    return Process(tuple(("inflow", site) for site in sites), tuple(steps))


def _noise(model: MultiplicativeInflow, step: int) -> Floats:
    if model.noise:
        return np.array([model.noise[site][step] for site in model.sites]).T
    return draws.normal_outcomes(np.array(model.covariance[step]), model.outcomes, model.seed, step)
