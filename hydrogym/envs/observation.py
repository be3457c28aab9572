"""What a policy may know when it acts: by name for baselines, and as one flat array for agents."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from hydrogym.case import Case
from hydrogym.support.arrays import Floats, Ints
from hydrogym.uncertainty.weather import weather_process


@dataclass(slots=True)
class Observation:
    """A batch of episodes at one step, in the case's own units, a row for each."""

    step: int
    """From 0. It equals the number of steps once the episode is over."""
    storage: Floats
    """At the start of the step, by reservoir."""
    weather: Floats
    """This step's inflows and other random figures, in the order of the environment's `weather_names`."""
    regime: Ints
    """The state of the case's Markov chain, or 0 if it has none."""


class FlatObservation:
    """The same content as float32 numbers from -1 to 1."""

    def __init__(self, case: Case) -> None:
        process, time = weather_process(case), case.time
        regimes = process.regimes if process.regimes > 1 else 0
        self.weather_names = [f"{quantity}:{name}" for quantity, name in process.entries]
        self.names = [
            *(f"storage:{node.name}" for node in case.reservoir),
            *self.weather_names,
            *(f"regime:{regime}" for regime in range(regimes)),
            *("elapsed", "season_sin", "season_cos"),
        ]
        self._per_half_size = np.array([2 / (node.size or 1.0) for node in case.reservoir])
        self._regimes = np.eye(regimes)
        steps = np.minimum(np.arange(time.steps + 1), time.steps - 1)
        self._mean = process.mean[steps]
        is_random = process.spread > 1e-9 * np.abs(process.mean)
        self._spread = 2 * np.where(is_random, process.spread, np.abs(process.mean) + 1)[steps]
        angles = 2 * np.pi * np.array(time.phases)[steps]
        self._clock = np.column_stack([np.linspace(-1, 1, time.steps + 1), np.sin(angles), np.cos(angles)])

    def space(self) -> Box:
        return Box(-1.0, 1.0, (len(self.names),), np.float32)

    def __call__(self, observation: Observation) -> NDArray[np.float32]:
        step, count = observation.step, len(observation.storage)
        stored, known = len(self._per_half_size), len(self._per_half_size) + len(self.weather_names)
        flat = np.empty((count, len(self.names)), np.float32)
        flat[:, :stored] = observation.storage * self._per_half_size - 1
        # Squashed rather than clipped, so that no flood or drought is too extreme to tell apart.
        surprise = observation.weather - self._mean[step]
        flat[:, stored:known] = surprise / (np.abs(surprise) + self._spread[step])
        if len(self._regimes):
            flat[:, known:-3] = self._regimes[observation.regime]
        flat[:, -3:] = self._clock[step]
        return flat


flat_observation = lru_cache(maxsize=32)(FlatObservation)
