"""Tomorrow's day-ahead prices, from those that were known at the gate: a ridge regression for each step."""

from dataclasses import dataclass

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import MissingDataError
from firmwatt.model.horizon import known_values
from firmwatt.model.series import History
from firmwatt.model.timegrid import TimeGrid
from firmwatt.uncertainty.known import Known
from firmwatt.uncertainty.past import Past, day_starts, lagged, same_days, whole_days
from firmwatt.uncertainty.rolling import fading_mean
from firmwatt.uncertainty.sampling import systematic_sample

_HALF_LIFE_DAYS, _ERROR_HALF_LIFE_DAYS = 120.0, 45.0
_RIDGE_DAYS = 8.0  # each predictor starts as if so many days had shown it to be useless
_POOLED_SHARE = 0.25  # of a second regression, which has the same coefficients for every step
_SPIKE_SHARE = 0.01  # of past prices, at each end, that are cut back before they teach or predict
_LEAST_DAYS, _RECENT_DAYS = 3, 21


@dataclass(frozen=True, eq=False)
class PriceForecast:
    mean: FloatArray
    errors: FloatArray  # past days x steps
    weights: FloatArray
    yesterday: FloatArray

    def scenarios(self, count: int, rng: np.random.Generator) -> FloatArray:
        """The forecast plus whole days' errors. Their mean is the forecast."""
        errors = self.errors[rng.permutation(systematic_sample(self.weights, count, rng))]
        return np.asarray(self.mean + errors - errors.mean(axis=0))


def past_prices(history: History, time: TimeGrid) -> FloatArray:
    """Days x steps by the clock, to the day of `time`. Those of the day before it are out by its gate."""
    assert time.start is not None
    return Known(time.start).measured(history.actual, day_starts(time, follows_clock=True), 60 * time.step_minutes)


def forecast_prices(history: History, time: TimeGrid, supply_kw: FloatArray | None = None) -> PriceForecast:
    """`supply_kw` is what each of the last days, and this one, was expected to bring."""
    real = past_prices(history, time)
    if whole_days(real[-_RECENT_DAYS:]).sum() < _LEAST_DAYS:
        if history.forecast is not None:
            given = known_values(history.forecast, time, "The price forecast")
            return PriceForecast(given, np.zeros((1, time.steps)), np.ones(1), given)
        first, last = history.actual.span
        raise MissingDataError(
            f"Too little history to forecast the prices of {time.start:%Y-%m-%d}: {_LEAST_DAYS} whole days in the "
            "three "
            f"weeks before are needed. They run from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Choose another day, or if "
            "the "
            "day's prices are known at the gate, set prices_known = true."
        )
    real = real[int(whole_days(real).argmax()) :]
    calm = np.clip(real, *np.nanquantile(real, [_SPIKE_SHARE, 1 - _SPIKE_SHARE]))
    guess, predictors = _predictors(calm, time, supply_kw)
    if history.forecast is not None:
        given = history.forecast.means(day_starts(time, follows_clock=True)[-len(real) :], 60 * time.step_minutes)
        if not np.isnan(given[-1]).any():  # it is trusted until its record says otherwise
            predictors.append(guess - np.where(np.isnan(given), guess, given))
            guess = guess - predictors[-1]
    usable, age = whole_days(calm - guess), np.arange(len(real))[::-1]
    mean = guess + _ridge(
        np.nan_to_num(np.stack(np.broadcast_arrays(*predictors), axis=-1)),
        calm - guess,
        usable * 0.5 ** (age / _HALF_LIFE_DAYS),
    )
    weights = 0.5 ** (age[usable] / _ERROR_HALF_LIFE_DAYS)
    yesterday = np.where(np.isnan(real[-2]), guess[-1], real[-2])
    return PriceForecast(mean[-1], (real - mean)[usable], weights / weights.sum(), yesterday)


def _predictors(
    prices: FloatArray, time: TimeGrid, supply_kw: FloatArray | None
) -> tuple[FloatArray, list[FloatArray]]:
    """A first guess at each day, and what may correct it."""
    assert time.start is not None
    week, month = (fading_mean(prices, days, lag_days=1) for days in (4, 15))
    before = [np.where(np.isnan(each), week, each) for each in (lagged(prices, days) for days in (1, 2, 7))]
    guess, level = 0.3 * before[0] + 0.7 * week, week.mean(axis=1, keepdims=True)
    weekdays = (time.start.weekday() + np.arange(1 - len(prices), 1))[:, None] % 7
    predictors = [
        np.ones(prices.shape),
        *(each - week for each in (*before, month)),
        before[0].mean(axis=1, keepdims=True) - level,
        (before[0] - week)[:, -1:],
        (before[0] - week)[:, -max(time.steps // 4, 1) :].mean(axis=1, keepdims=True),
        *(level * (weekdays == day) for day in (0, 5, 6)),
    ]
    if supply_kw is not None:
        supply_kw = np.vstack([np.full((len(prices), time.steps), np.nan), supply_kw])[-len(prices) :]
        news_kw = supply_kw - fading_mean(supply_kw, 4, lag_days=1)
        predictors += [news_kw, lagged(news_kw, 1), news_kw.mean(axis=1, keepdims=True)]
    return guess, predictors


def _ridge(predictors: FloatArray, targets: FloatArray, weights: FloatArray) -> FloatArray:
    """The fit, for days x steps x predictors."""
    by_step = predictors.transpose(1, 0, 2)
    weighted = (by_step * weights[:, None]).transpose(0, 2, 1)
    grams, moments = weighted @ by_step, weighted @ np.nan_to_num(targets).T[..., None]
    sizes = np.diagonal(grams.mean(axis=0))
    penalty = np.diag(sizes * _RIDGE_DAYS / weights.sum() + 1e-12 * sizes.max() + 1e-30)
    own, pooled = (
        np.linalg.solve(grams + penalty, moments),
        np.linalg.solve(grams.mean(axis=0) + penalty / 4, moments.mean(axis=0)),
    )
    return np.asarray((by_step @ ((1 - _POOLED_SHARE) * own + _POOLED_SHARE * pooled))[..., 0].T)


def supply_guess_kw(pasts: list[Past]) -> FloatArray | None:
    """Days x steps of the net supply as it was expected at each gate: the user's forecast, or else a fading mean."""
    guesses = [
        (fading_mean(each.actual, 7) if each.forecast is None else each.forecast) * (-1 if each.role == "load" else 1)
        for each in pasts
    ]
    return np.sum(same_days(guesses), axis=0) if guesses else None
