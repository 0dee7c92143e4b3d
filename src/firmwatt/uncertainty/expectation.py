"""What each day was expected to bring, as seen from its gate, and how wrong that was apt to be.

One small ridge regression, pooled over the steps, corrects a first guess (the user's forecast, or else a
fading mean) by this morning, the day before and the last weeks.
"""

from dataclasses import dataclass

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.uncertainty.past import Past, lagged, whole_days
from firmwatt.uncertainty.rolling import fading_mean, recent_quantile

_RIDGE_DAYS = 15  # each predictor starts as if so many days had shown it to be useless
_HALF_LIFE_DAYS = 60


@dataclass(frozen=True, eq=False)
class Expectation:
    """Arrays of days x steps, like those of `Past`. An error is `actual - mean`, in units of the spread on its side."""

    mean: FloatArray
    spread_below: FloatArray
    spread_above: FloatArray
    errors: FloatArray
    level: FloatArray  # by day: the expected energy, as a share of a good day's

    def outcomes(self, errors: FloatArray) -> FloatArray:
        """The planned day under these errors."""
        return np.asarray(self.mean[-1] + errors * np.where(errors < 0, self.spread_below[-1], self.spread_above[-1]))


def relevance(days: int) -> FloatArray:
    """Weights for past days: the recent ones and last year's same season count most, and none is forgotten."""
    age = np.arange(days, dtype=np.float64)[::-1]
    return np.asarray(0.5 ** (age / _HALF_LIFE_DAYS) + 0.15 + 0.5 * np.exp(-0.5 * ((age - 365) / 30) ** 2))


def expectation_of(past: Past) -> Expectation:
    envelope = _envelope(past)
    size = np.abs(envelope) + 0.02 * np.abs(envelope).max(axis=1, keepdims=True) + 1e-9
    guess = fading_mean(past.actual, 7) if past.forecast is None else past.forecast
    mean = guess + _correction(past, guess, envelope, size)
    if past.role != "load":
        mean = np.maximum(mean, np.minimum(0.05 * envelope, guess))
    below = above = size**0.75 * (np.abs(mean) + 0.1 * size) ** 0.25
    if past.p10 is not None and past.p90 is not None:
        below, above = (np.abs(side - guess) + 0.03 * size for side in (past.p10, past.p90))
    errors = (past.actual - mean) / np.where(past.actual < mean, below, above)
    volatility = _volatility(errors, size)[:, None]
    return Expectation(
        mean, below * volatility, above * volatility, errors / volatility, mean.sum(axis=1) / size.sum(axis=1)
    )


def _envelope(past: Past) -> FloatArray:
    """A good day lately. For solar it stands in for the clear sky, with no need of a location."""
    if past.role == "wind":
        level = fading_mean(past.actual, _HALF_LIFE_DAYS).mean(axis=1, keepdims=True)
        return np.where(np.isnan(recent_quantile(past.actual[:, :1], 30, 0.5)), np.nan, level) + np.zeros_like(
            past.actual
        )
    envelope = recent_quantile(past.actual, 30, 0.95)
    return envelope if past.forecast is None or past.role == "load" else np.maximum(envelope, past.forecast)


def _predictors(past: Past, guess: FloatArray, envelope: FloatArray, size: FloatArray) -> list[FloatArray]:
    surprise, steps, gate = past.actual - guess, past.actual.shape[1], past.steps_before_gate

    def carried_over(first: int, past_last: int, days: int) -> FloatArray:
        """An earlier day's surprise over some of its steps, spread over the whole of this one."""
        share = surprise[:, first:past_last].sum(axis=1) / (size[:, first:past_last].sum(axis=1) + 1e-300)
        return lagged(share, days)[:, None] * envelope

    latest = carried_over(max(gate - max(steps // 12, 1), 0), gate, 1)
    predictors = [
        envelope,
        envelope - guess,
        fading_mean(past.actual, 30 if past.forecast is None else 7) - guess,
        fading_mean(surprise, 10),
        carried_over(0, gate, 1),
        latest,
        latest * np.linspace(1, 0, steps),
        carried_over(0, steps, 2),
    ]
    if past.forecast is not None:
        predictors.append((guess.sum(axis=1) / size.sum(axis=1))[:, None] * envelope - guess)
    if past.role == "load":
        predictors += [
            lagged(surprise, 7),
            sum(np.nan_to_num(lagged(surprise, 7 * weeks)) for weeks in (1, 2, 3)) + 0 * guess,
        ]
    return predictors


def _correction(past: Past, guess: FloatArray, envelope: FloatArray, size: FloatArray) -> FloatArray:
    unit = size.mean(axis=1, keepdims=True)  # so that a winter day teaches as much as a summer one
    predictors = np.array(_predictors(past, guess, envelope, size)) / unit
    predictors = np.where(np.isfinite(predictors), predictors, 0.0).transpose(1, 2, 0)
    surprise = (past.actual - guess) / unit
    usable = whole_days(surprise)
    weights = relevance(len(surprise))[usable]
    rows = predictors[usable].reshape(-1, predictors.shape[-1])
    weighted = rows * np.repeat(weights, surprise.shape[1])[:, None]
    gram = weighted.T @ rows
    penalty = np.diag(gram) * _RIDGE_DAYS / (weights.sum() + 1e-9) + 1e-9
    penalty[0] /= 10  # the first predictor is the intercept
    coefficients = np.linalg.solve(gram + np.diag(penalty), surprise[usable].ravel() @ weighted)
    return np.asarray(predictors @ coefficients * unit)


def _volatility(errors: FloatArray, size: FloatArray) -> FloatArray:
    """By day: how large errors have been of late. Settled and unsettled spells last for weeks."""
    squares = ((errors * size) ** 2).sum(axis=1) / (size**2).sum(axis=1)
    usual = np.nansum(squares) / max((~np.isnan(squares)).sum(), 1) + 1e-12
    return np.asarray(np.sqrt(np.nan_to_num(fading_mean(squares, 10), nan=usual) + usual / 2))
