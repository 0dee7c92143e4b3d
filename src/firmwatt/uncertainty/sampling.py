"""Draws that several models share."""

import numpy as np

from firmwatt.model.arrays import FloatArray, IntArray


def systematic_sample(weights: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """Rising indexes. Each gets its share of the draws, with less noise than chance would give."""
    return np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count).clip(max=len(weights) - 1)


def lasting_noise(pairs: int, days: int, slots: int, rng: np.random.Generator) -> FloatArray:
    """Paths x slots of all days: standard normal errors that last for about half a day, and then their opposites."""
    noise, memory = rng.normal(size=(days * slots, pairs)), np.exp(-2 / slots)
    for slot in range(1, len(noise)):
        noise[slot] = memory * noise[slot - 1] + np.sqrt(1 - memory**2) * noise[slot]
    return np.vstack([noise.T, -noise.T])
