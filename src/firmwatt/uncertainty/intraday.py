"""A load forecast to the end of tomorrow that is brought up to date at every step.

Each past day has a baseline, from the like weekdays before it. A scenario is today's baseline, plus a regression on
how the day has differed from it so far, plus what that regression missed on one like day of the past.
All steps are slots of the local clock, since people and their machines follow it.
"""

from dataclasses import dataclass, field

import numpy as np

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.jit import compiled
from firmwatt.uncertainty.sampling import lasting_noise

DAYS_BACK = 385
PATHS = 64
_BASELINE_HALF_LIFE_DAYS = 8.0
_ERROR_HALF_LIFE_DAYS = 45.0
_OLD_DAY_WEIGHT = 0.15  # what no past day falls below; four times this in the same season of last year
_RIDGE = 0.15
_NEIGHBOURHOOD = 2.0  # a past day counts less once its errors so far differ by this many lower quartiles
_BASELINE_DAYS = 42
_LEAST_DAYS = 12
_LOOKS_BACK_HOURS = (0.0, 1.0, 4.0, 24.0)


@dataclass(frozen=True, eq=False)
class DayForecast:
    """Made at midnight. An error is the load less its baseline."""

    baseline_kw: FloatArray  # yesterday, today and tomorrow, end to end
    yesterday_kw: FloatArray  # with NaN for gaps
    errors_kw: FloatArray  # past days x the same three days around each
    weights: FloatArray  # how like today each past day was expected to be

    def scenarios(self, today_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Paths from the last slot of `today_kw`, which they all begin with, to tomorrow's end; and their weights.

        With no slot at all, they start at midnight. Earlier slots may be NaN.
        """
        slots = len(self.yesterday_kw)
        known = slots + len(today_kw)
        seen_kw = np.concatenate([self.yesterday_kw, today_kw]) - self.baseline_kw[:known]
        spans = np.maximum(np.round(np.array(_LOOKS_BACK_HOURS) * slots / 24), 1).astype(np.int64)
        errors_kw, weights = _conditioned(self.errors_kw, self.weights, seen_kw, spans)
        paths_kw = self.baseline_kw[known - 1 :] + errors_kw
        if len(today_kw) == 0:
            return np.ascontiguousarray(paths_kw[:, 1:]), weights
        paths_kw[:, 0] = today_kw[-1]
        return paths_kw, weights


@dataclass(frozen=True, eq=False)
class RememberingForecast(DayForecast):
    """For several policies that live through the same day."""

    _drawn: dict[bytes, tuple[FloatArray, FloatArray]] = field(default_factory=dict)

    def scenarios(self, today_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
        if (key := today_kw.tobytes()) not in self._drawn:
            self._drawn[key] = super().scenarios(today_kw)
        return self._drawn[key]


@compiled
def _recent_means(errors_kw: FloatArray, seen_kw: FloatArray, spans: IntArray) -> FloatArray:
    """Days x spans: each day's mean error over each span before now, on the slots that have been seen."""
    means, totals_kw, count, back = np.zeros((len(errors_kw), len(spans))), np.zeros(len(errors_kw)), 0, 0
    for index, span in enumerate(spans):
        while back < span:
            back += 1
            if not np.isnan(seen_kw[-back]):
                totals_kw += errors_kw[:, len(seen_kw) - back]
                count += 1
        means[:, index] = totals_kw / max(count, 1)
    return means


@compiled
def _conditioned(
    errors_kw: FloatArray, weights: FloatArray, seen_kw: FloatArray, spans: IntArray
) -> tuple[FloatArray, FloatArray]:
    """A ridge regression, local to the days that had gone most as today has."""
    past = _recent_means(errors_kw, seen_kw, spans) - _recent_means(seen_kw.reshape(1, -1), seen_kw, spans)
    distance = np.abs(past[:, 1]) + np.abs(past[:, 2])
    weights = weights / (1 + (distance / (_NEIGHBOURHOOD * np.percentile(distance, 25) + 1e-9)) ** 4)
    days = np.argsort(-weights)[:PATHS]
    weights = weights[days] / weights[days].sum()
    past, ahead = past[days], errors_kw[days, len(seen_kw) - 1 :]
    centred = past - weights @ past
    weighted = np.ascontiguousarray(centred.T * weights)
    gram = weighted @ centred
    penalty = np.diag(_RIDGE * np.diag(gram) + 1e-9 * (1 + np.trace(gram)))
    return ahead - past @ (np.linalg.solve(gram + penalty, weighted) @ ahead), weights


@dataclass(frozen=True, eq=False)
class PastDays:
    """Days x slots up to yesterday, oldest first, with NaN for gaps."""

    load_kw: FloatArray
    weekdays: IntArray  # also of today and tomorrow
    likeness: FloatArray  # weekdays x weekdays

    @classmethod
    def of(cls, load_kw: FloatArray, weekdays: IntArray) -> "PastDays":
        return cls(load_kw, weekdays, _weekday_likeness(load_kw, weekdays))

    def draw(self, weekdays: IntArray, count: int, rng: np.random.Generator) -> IntArray:
        """Count x weekdays: for each, a recent whole day of its kind. Empty if there is none."""
        whole = np.flatnonzero(~np.isnan(self.load_kw).any(axis=1))[-_BASELINE_DAYS:]
        if len(whole) == 0 or len(weekdays) == 0:
            return np.empty((count, 0), np.int64)
        chances = self.likeness[weekdays][:, self.weekdays[whole]] * 0.5 ** (
            (whole[-1] - whole) / _BASELINE_HALF_LIFE_DAYS
        )
        return np.column_stack([rng.choice(whole, count, p=row / row.sum()) for row in chances])


def _weekday_likeness(load_kw: FloatArray, weekdays: IntArray) -> FloatArray:
    """Two weekdays are alike if their usual days differ by little against the spread within each."""
    whole = np.flatnonzero(~np.isnan(load_kw).any(axis=1))[-84:]
    is_weekend = np.arange(7) >= 5
    if np.bincount(weekdays[whole], minlength=7).min() < 3:
        return np.where(is_weekend[:, None] == is_weekend, 1.0, 0.02)
    usual_kw = np.array([np.median(load_kw[whole[weekdays[whole] == day]], axis=0) for day in range(7)])
    within = np.median(((load_kw[whole] - usual_kw[weekdays[whole]]) ** 2).mean(axis=1)) + 1e-12
    between = ((usual_kw[:, None] - usual_kw) ** 2).mean(axis=2)
    return np.asarray(np.exp(-between / within) + 1e-4)


def forecast_day(past: PastDays, stand_in_kw: float, given_kw: FloatArray | None = None) -> DayForecast:
    """`given_kw` is the user's forecast for the same days and today. With no history, the load is `stand_in_kw`."""
    days, slots = past.load_kw.shape
    weekdays = past.weekdays
    today_kw, tomorrow_kw = (_baselines(past.load_kw, weekdays, past.likeness, ahead) for ahead in (0, 1))
    if given_kw is not None:
        today_kw = _blended(today_kw, given_kw, past.load_kw)
    baselines_kw = np.hstack([today_kw[:-1], today_kw[1:], tomorrow_kw[1:]])  # row k is about day k + 1
    errors_kw = np.hstack([past.load_kw[:-2], past.load_kw[1:-1], past.load_kw[2:]]) - baselines_kw[:-2]
    usable = np.flatnonzero(~np.isnan(errors_kw[:, slots:]).any(axis=1))
    baseline_kw = np.where(np.isnan(baselines_kw[-1]), stand_in_kw, baselines_kw[-1])
    errors_kw, weights = np.nan_to_num(errors_kw[usable]), np.empty(0)
    if len(usable):
        age = days - usable - 1
        unlikeness = ((baselines_kw[usable, slots : 2 * slots] - baseline_kw[slots : 2 * slots]) ** 2).mean(axis=1)
        weights = (
            past.likeness[weekdays[days], weekdays[usable + 1]]
            * (
                0.5 ** (age / _ERROR_HALF_LIFE_DAYS)
                + _OLD_DAY_WEIGHT * (1 + 3 * np.exp(-0.5 * ((age - 364) / 21) ** 2))
            )
            / (1 + unlikeness / (np.median(unlikeness) + 1e-12))
        )
    if len(usable) < _LEAST_DAYS:  # until there is a record, errors are a tenth of the load
        noise = lasting_noise(pairs=2 * _LEAST_DAYS, days=3, slots=slots, rng=np.random.default_rng(0))
        made_up_kw = 0.1 * float(np.abs(baseline_kw).max()) * noise
        errors_kw = np.vstack([errors_kw, made_up_kw])
        weights = np.append(weights, np.full(len(made_up_kw), 0.1))
    likeliest = np.argsort(-weights, kind="stable")[: 2 * PATHS]
    return DayForecast(baseline_kw, past.load_kw[-1], errors_kw[likeliest], weights[likeliest])


@compiled
def _baselines(load_kw: FloatArray, weekdays: IntArray, likeness: FloatArray, ahead: int) -> FloatArray:
    """For each day and today, what was expected at its start of the day so many ahead.

    It is a mean of the like days before, in which odd ones such as holidays count for little.
    """
    is_whole = np.array([not np.isnan(row).any() for row in load_kw])
    baselines_kw = np.full((len(load_kw) + 1, load_kw.shape[1]), np.nan)
    for day in range(1, len(load_kw) + 1):
        earlier = np.flatnonzero(is_whole[:day])[-_BASELINE_DAYS:]
        if len(earlier) == 0:
            continue
        is_unbroken = earlier[-1] - earlier[0] < len(earlier)  # then they need not be copied
        rows_kw = load_kw[earlier[0] : earlier[-1] + 1] if is_unbroken else load_kw[earlier]
        weights = likeness[weekdays[day + ahead]][weekdays[earlier]] * 0.5 ** (
            (earlier[-1] - earlier) / _BASELINE_HALF_LIFE_DAYS
        )
        mean_kw = weights @ rows_kw / weights.sum()
        oddness = np.zeros(len(earlier))
        for row in range(len(earlier)):  # loops, since an array for each row would take most of the time
            for slot in range(len(mean_kw)):
                oddness[row] += (rows_kw[row, slot] - mean_kw[slot]) ** 2
        weights /= 1 + (2 * oddness / (weights @ oddness / weights.sum() + 1e-12)) ** 2
        baselines_kw[day] = weights @ rows_kw / weights.sum()
    return baselines_kw


def _blended(own_kw: FloatArray, given_kw: FloatArray, load_kw: FloatArray) -> FloatArray:
    """The user's forecast counts as far as it has done better than ours, and in full until that is known."""
    difference_kw = np.nan_to_num(given_kw - own_kw)
    known_kw = np.where(np.isnan(load_kw), 0.0, difference_kw[:-1])
    squares = (known_kw**2).sum()
    share = np.clip(np.nansum(known_kw * (load_kw - own_kw[:-1])) / squares, 0, 1) if squares else 1.0
    return np.where(np.isnan(own_kw), given_kw, own_kw + share * difference_kw)
