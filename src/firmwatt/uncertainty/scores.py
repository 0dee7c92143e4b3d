"""How well scenarios foresaw what came."""

from dataclasses import dataclass

import numpy as np

from firmwatt.model.arrays import FloatArray

CENTRAL_SHARE = 0.9


@dataclass(frozen=True)
class Score:
    """Means over the scored days. Both coverages are of the scenarios' middle 90 %, so 0.9 is right."""

    days: int
    energy_score_kw: float  # lower is better
    step_coverage: float  # of single steps, nights left out
    day_coverage: float  # of the day's energy, which needs the steps to hang together as they should


def energy_score(scenarios: FloatArray, actual: FloatArray) -> float:
    """Gneiting and Raftery's proper score for a vector, in the form that does not favour more scenarios."""
    from scipy.spatial.distance import pdist

    to_actual = np.linalg.norm(scenarios - actual, axis=1).mean()
    return float(to_actual - pdist(scenarios).mean() / 2)


def score_days(days: list[tuple[FloatArray, FloatArray]]) -> Score:
    """Each day is its scenarios x steps, and what came."""
    tails = [(1 - CENTRAL_SHARE) / 2, (1 + CENTRAL_SHARE) / 2]
    energy_scores, steps_inside, days_inside = [], [], []
    for scenarios, actual in days:
        energy_scores.append(energy_score(scenarios, actual))
        low, high = np.quantile(scenarios, tails, axis=0)
        steps_inside += ((low <= actual) & (actual <= high))[high - low >= 0.05 * (high - low).max()].tolist()
        least, most = np.quantile(scenarios.sum(axis=1), tails)
        days_inside.append(least <= actual.sum() <= most)
    return Score(len(days), float(np.mean(energy_scores)), float(np.mean(steps_inside)), float(np.mean(days_inside)))


@dataclass(frozen=True)
class PriceScore:
    """Means over the scored days. The coverage is of single steps, by the scenarios' middle 90 %."""

    days: int
    mean_error_per_kwh: float  # absolute
    yesterdays_error_per_kwh: float  # the same for repeating the day before
    step_coverage: float
