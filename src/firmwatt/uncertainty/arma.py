"""The scenarios of Singh and Pozo: one ARMA model for each step of the day, run from day to day.

Steps are drawn independently, as in the paper, which is why it overrates a promise on real weather.
"""

import functools
import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from firmwatt.model.arrays import FloatArray
from firmwatt.uncertainty.past import LEAST_DAYS, Past, require_shared_days, whole_days

_HIGHEST_ORDER = 2
_REFIT_DAYS = 28
_FITTED_DAYS = 336  # fits inside any day's past, so the days between two refits share one fit


@dataclass(frozen=True)
class _Arma:
    """ar(lag) * (value - mean) = ma(lag) * shock. Differencing is a factor of `ar`."""

    ar: FloatArray
    ma: FloatArray
    mean: float
    deviation: float

    def predict(self, values: FloatArray, ahead: int) -> tuple[float, float]:
        """The mean and standard deviation so many days after the last value."""
        shocks = lfilter(self.ar, self.ma, values - self.mean)
        path = lfilter(self.ma, self.ar, np.append(shocks, np.zeros(ahead)))
        response = lfilter(self.ma, self.ar, np.eye(1, ahead)[0])
        return float(self.mean + path[-1]), self.deviation * float(np.linalg.norm(response))


def draw_arma(pasts: list[Past], count: int, rng: np.random.Generator) -> list[FloatArray]:
    return [_draw(past, count, rng) for past in pasts]


def _draw(past: Past, count: int, rng: np.random.Generator) -> FloatArray:
    """With a forecast, it is the forecast's error that is modelled."""
    offset = np.zeros_like(past.actual) if past.forecast is None else past.forecast
    width = np.ones_like(offset)
    if past.p10 is not None and past.p90 is not None:
        width = np.abs(past.p90 - past.p10)
        width = width + 0.05 * width.max(axis=1, keepdims=True) + 1e-9
    table = (past.actual - offset) / width
    require_shared_days(whole_days(table), [past])
    fitted = table[: -2 - past.day_number % _REFIT_DAYS][-_FITTED_DAYS:]
    fitted = fitted if whole_days(fitted).sum() >= LEAST_DAYS else table
    moments = []
    for column, fitted_column in zip(table.T, fitted.T, strict=True):
        ahead = len(column) - 1 - int(np.flatnonzero(~np.isnan(column))[-1])
        moments.append(_fit(_unbroken(fitted_column).tobytes()).predict(_unbroken(column), ahead))
    mean, deviation = np.array(moments).T
    return past.keep_physical(offset[-1] + width[-1] * rng.normal(mean, deviation, (count, len(mean))))


def _unbroken(column: FloatArray) -> FloatArray:
    known = np.flatnonzero(~np.isnan(column))
    return np.asarray(np.interp(np.arange(known[0], known[-1] + 1), known, column[known]))


@functools.lru_cache(maxsize=2048)
def _fit(data: bytes) -> _Arma:
    """Difference once unless the augmented Dickey-Fuller test rejects a unit root; then choose the order by BIC."""
    from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen
    from statsmodels.tsa.stattools import adfuller

    values = np.frombuffer(data)
    best = _Arma(np.ones(1), np.ones(1), float(values.mean()), float(values.std()))
    if pd.Series(values).nunique() < 10:  # night
        return best
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a poor order warns, and then loses on its score
        is_stationary = adfuller(values, maxlag=7)[1] < 0.05
        series, mean = (values - best.mean, best.mean) if is_stationary else (np.diff(values), float(values[0]))
        best_score = np.inf
        for ar_order, ma_order in itertools.product(range(_HIGHEST_ORDER + 1), repeat=2):
            try:
                found = hannan_rissanen(series, ar_order, ma_order, demean=False, unbiased=False)[0]
            except (ValueError, np.linalg.LinAlgError):
                continue
            ar, ma = np.append(1.0, -found.ar_params), np.append(1.0, found.ma_params)
            variance = np.mean(lfilter(ar, ma, series)[_HIGHEST_ORDER:] ** 2)
            score = len(series) * np.log(variance) + (ar_order + ma_order) * np.log(len(series))
            if found.is_stationary and found.is_invertible and score < best_score:
                best, best_score = (
                    _Arma(ar if is_stationary else np.convolve(ar, [1, -1]), ma, mean, float(np.sqrt(variance))),
                    score,
                )
    return best
