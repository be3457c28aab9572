"""Random numbers as a pure function of a few integers.

Nothing here has state, so a draw cannot depend on what was drawn before it, on the batch, or on the NumPy version.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from hydrogym.support.arrays import Floats

Keys = NDArray[np.uint64]


def key(*parts: ArrayLike) -> Keys:
    """Hash integers, or arrays of them that broadcast together, with the SplitMix64 finaliser."""
    state = np.zeros(1, np.uint64)
    for part in parts:
        state = state + np.asarray(part, np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def label(text: str) -> int:
    """An integer for a name, which keeps the draws of different purposes apart."""
    return int(key(*text.encode())[0])


def uniform(*parts: ArrayLike) -> Floats:
    """Numbers strictly between 0 and 1."""
    return ((key(*parts) >> np.uint64(12)) + 0.5) / 2**52


def stratified(count: int, dimensions: int, *parts: int) -> Floats:
    """A Latin hypercube: in each dimension, one point at the middle of each of `count` equal slices."""
    shuffling = key(*parts, np.arange(dimensions), np.arange(count)[:, None])
    return (shuffling.argsort(axis=0, kind="stable") + 0.5) / count


def normal_outcomes(covariance: Floats, count: int, *parts: int) -> Floats:
    """Equally likely vectors that stand for a normal law: stratified, with its very mean and covariance."""
    points = ndtri(stratified(count, len(covariance), *parts))
    return points @ matrix_power(points.T @ points / count, -0.5) @ matrix_power(covariance, 0.5)


def matrix_power(symmetric: Floats, exponent: float) -> Floats:
    """A power of a positive semidefinite matrix, which leaves its null space at zero."""
    sizes, axes = np.linalg.eigh(symmetric)
    spanned = sizes > 1e-12 * max(sizes.max(), 0)
    return (axes[:, spanned] * sizes[spanned] ** exponent) @ axes[:, spanned].T
