"""Random small households, in which the limit binds."""

import numpy as np

from firmwatt.jobs.appliances.household import Household
from firmwatt.model.timegrid import TimeGrid


def random_home(seed, counts=(3, 6), steps=24, longest_delay=5):
    """Half have a limit that rises and falls, and some have costs and chances that vary by step."""
    rng = np.random.default_rng(seed)
    count = rng.integers(*counts)
    power_kw, shape = rng.uniform(0.5, 4.5, count).round(1), (rng.choice([1, steps]), count)
    limit_kw = np.maximum(rng.uniform(0.3, 0.7) * power_kw.sum(), power_kw.max()) * np.ones(steps)
    if seed % 2:
        limit_kw[1:] *= rng.uniform(0.6, 1.3, steps - 1)
    peak = np.exp(-(((np.arange(steps) - rng.uniform(0, steps)) / 2.5) ** 2))
    prices = 0.07 + rng.uniform(0.05, 0.2) * peak + rng.normal(0, 0.01, steps)
    spans = (0.02, 0.08), (1, 2), (0.05, 0.35), (0.5, 0.8)
    tables = (np.broadcast_to(rng.uniform(*span, shape), (steps, count)).copy() for span in spans)
    names, delays = (
        tuple(f"a{number}" for number in range(count)),
        rng.integers(longest_delay > 2, longest_delay + 1, count),
    )
    return Household(TimeGrid(steps, 60), names, power_kw, delays, prices, limit_kw, *tables)
