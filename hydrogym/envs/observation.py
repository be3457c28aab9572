"""What a policy may know when it acts: by name for baselines, and as one flat array for agents."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from hydrogym.case import Case
from hydrogym.support.arrays import Floats, Ints
from hydrogym.support.jit import compiled
from hydrogym.uncertainty.weather import weather_process

CLOCK = 3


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
        steps = np.minimum(np.arange(time.steps + 1), time.steps - 1)
        self._scales = np.zeros((time.steps + 1, 2, len(self.names)))
        """By step, each number's origin and unit."""
        stored = len(case.reservoir)
        known = slice(stored, stored + len(process.entries))
        self._scales[:, 0, :stored] = [node.floor for node in case.reservoir]
        self._scales[:, 1, :stored] = [(node.useful or 1.0) / 2 for node in case.reservoir]
        is_random = process.spread > 1e-9 * np.abs(process.mean)
        self._scales[:, 0, known] = process.mean[steps]
        self._scales[:, 1, known] = 2 * np.where(is_random, process.spread, np.abs(process.mean) + 1)[steps]
        angles = 2 * np.pi * np.array(time.phases)[steps]
        self._scales[:, 0, -CLOCK:] = np.column_stack([np.linspace(-1, 1, len(steps)), np.sin(angles), np.cos(angles)])

    def space(self) -> Box:
        return Box(-1.0, 1.0, (len(self.names),), np.float32)

    def __call__(self, observation: Observation) -> NDArray[np.float32]:
        flat = np.empty((len(observation.storage), len(self.names)), np.float32)
        _fill(flat, observation.storage, observation.weather, observation.regime, self._scales[observation.step])
        return flat


@compiled
def _fill(flat: np.ndarray, storage: Floats, weather: Floats, regime: Ints, scales: Floats) -> None:
    stored, known, width = storage.shape[1], storage.shape[1] + weather.shape[1], flat.shape[1]
    for row in range(len(flat)):
        for column in range(stored):
            flat[row, column] = (storage[row, column] - scales[0, column]) / scales[1, column] - 1
        for column in range(stored, known):
            # Squashed rather than clipped, so that no flood or drought is too extreme to tell apart.
            surprise = weather[row, column - stored] - scales[0, column]
            flat[row, column] = surprise / (abs(surprise) + scales[1, column])
        for column in range(known, width - CLOCK):
            flat[row, column] = regime[row] == column - known
        for column in range(width - CLOCK, width):
            flat[row, column] = scales[0, column]


flat_observation = lru_cache(maxsize=32)(FlatObservation)
