"""What imbalance prices are expected to be, from their record against the day-ahead price."""

from dataclasses import dataclass, field, replace

import numpy as np

from firmwatt.model.arrays import FloatArray

DAYS = 270
_HALF_LIFE_DAYS = 75.0
_SPIKE_SHARE = 0.01
_RIDGE_DAYS = 30.0
_HOURS_SHRUNK_DAYS = 60.0  # the pattern over the day counts half after so many days
_SIGNAL_EDGES = (0.02, 0.1, 0.3, 0.7, 0.9, 0.98)  # quantiles
_LEAST_SIGNALS = 200


@dataclass(frozen=True, eq=False)
class Imbalance:
    """Arrays have the long and the short price first. A signal is a recent imbalance price less its day-ahead price."""

    base: FloatArray  # 2 x steps
    slopes: FloatArray  # 2 x (on the day-ahead price, on its daily mean, on the supply)
    lag_steps: int = 0  # of the signal
    signals: FloatArray = field(default_factory=lambda: np.zeros(1))  # rising levels
    shifts: FloatArray = field(default_factory=lambda: np.zeros((2, 1)))  # of the prices, at each level
    transitions: FloatArray = field(default_factory=lambda: np.ones((1, 1)))  # from one step's level to the next's

    def prices(self, day_ahead: FloatArray, supply_kw: FloatArray) -> FloatArray:
        """Before any signal. Steps are on the last axis."""
        terms = day_ahead, day_ahead.mean(axis=-1, keepdims=True), supply_kw
        return np.array(
            [base + sum(map(np.multiply, slopes, terms)) for base, slopes in zip(self.base, self.slopes, strict=True)]
        )

    def blind(self, supply_kw: FloatArray) -> "Imbalance":
        """As expected for that supply, whatever the real one is. A signal still counts."""
        return replace(self, base=self.base + self.slopes[:, 2:] * supply_kw, slopes=self.slopes * [1, 1, 0])


def at_the_day_ahead_price(steps: int) -> Imbalance:
    return Imbalance(np.zeros((2, steps)), np.array([[1.0, 0, 0]] * 2))


def learn_imbalance(
    sides: FloatArray, day_ahead: FloatArray, errors_kw: FloatArray, guess_kw: FloatArray, lag_steps: int | None
) -> Imbalance:
    """From days x steps of both `sides`, of the day-ahead price and of the supply's error. NaN is not known."""
    margins, days = sides - day_ahead, len(day_ahead)
    is_known = ~np.isnan(margins.sum(axis=0) + day_ahead.mean(axis=1, keepdims=True))
    weights = is_known * 0.5 ** (np.arange(days)[::-1, None] / _HALF_LIFE_DAYS)
    known_days, weights = weights.mean(axis=1).sum(), weights / weights.sum()
    terms = np.stack(
        np.broadcast_arrays(day_ahead, day_ahead.mean(axis=1, keepdims=True), np.nan_to_num(errors_kw)), axis=-1
    )
    terms, margins = np.where(is_known[..., None], terms, 0.0), np.where(is_known, margins, 0.0)
    centres = np.einsum("ds,dsi->i", weights, terms)
    rows = (terms - centres).reshape(-1, 3)
    gram = (rows * weights.reshape(-1, 1)).T @ rows
    calm = np.array([np.clip(side, *np.quantile(side[is_known], [_SPIKE_SHARE, 1 - _SPIKE_SHARE])) for side in margins])
    penalty = np.diag(np.diag(gram) * _RIDGE_DAYS / known_days + 1e-18)
    slopes = np.linalg.solve(gram + penalty, rows.T @ (calm * weights).reshape(2, -1).T).T
    explained = (slopes @ rows.T).reshape(margins.shape)
    by_step = _smoothed(((calm - explained) * weights).sum(axis=1) / np.maximum(weights.sum(axis=0), 1e-12))
    pattern = (by_step - by_step.mean(axis=1, keepdims=True)) * known_days / (known_days + _HOURS_SHRUNK_DAYS)
    base = (margins * weights).sum(axis=(1, 2))[:, None] + pattern
    found = Imbalance(base - (slopes @ centres)[:, None] - slopes[:, 2:] * guess_kw, slopes + np.array([1.0, 0, 0]))
    if lag_steps is None or is_known.sum() < _LEAST_SIGNALS:
        return found
    signals = np.where(is_known, margins.mean(axis=0), np.nan).ravel()
    return _with_signal(found, signals, (margins - explained - base[:, None]).reshape(2, -1), lag_steps)


def _smoothed(by_step: FloatArray) -> FloatArray:
    """Over about three hours."""
    hour = max(by_step.shape[1] // 24, 1)
    return np.asarray(0.5 * by_step + 0.25 * (np.roll(by_step, hour, axis=1) + np.roll(by_step, -hour, axis=1)))


def _with_signal(imbalance: Imbalance, spreads: FloatArray, residuals: FloatArray, lag_steps: int) -> Imbalance:
    signals = np.append(np.full(lag_steps, np.nan), spreads)[: len(spreads)]
    is_known = ~np.isnan(signals + spreads)
    _, levels = np.unique(
        np.searchsorted(np.nanquantile(signals, _SIGNAL_EDGES), signals[is_known]), return_inverse=True
    )
    counts = np.bincount(levels)
    transitions = np.tile(counts / counts.sum(), (len(counts), 1))
    np.add.at(transitions, (levels[:-1], levels[1:]), 1)
    return replace(
        imbalance,
        lag_steps=lag_steps,
        signals=np.bincount(levels, signals[is_known]) / counts,
        shifts=np.array([np.bincount(levels, side[is_known]) / counts for side in residuals]),
        transitions=transitions / transitions.sum(axis=1, keepdims=True),
    )
