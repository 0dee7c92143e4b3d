"""Whole past days as scenarios: each day's ratio to its own baseline, times the planned day's baseline."""

import numpy as np
import pandas as pd

from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.uncertainty.past import Past

LEAST_DAYS = 30
_DAYS = 150
_BASELINE_DAYS = 21


def baseline(past: Past) -> FloatArray:
    """The forecast; else each step's 90th percentile over the three weeks that were whole at the gate."""
    if past.forecast is not None:
        return past.forecast
    return pd.DataFrame(past.actual).rolling(_BASELINE_DAYS, min_periods=7).quantile(0.9).shift(2).to_numpy()


def analogue_days(pasts: list[Past]) -> list[FloatArray]:
    """For each series, days x steps. A row is the same past day in all of them."""
    days = []
    for past in pasts:
        base = baseline(past)
        # Near dawn the baseline is almost nothing, and a ratio to it means nothing.
        floor = 0.02 * np.abs(np.nan_to_num(base)).max(axis=1, keepdims=True) + 1e-12
        scale = np.clip((np.abs(base[-1]) + floor[-1]) / (np.abs(base) + floor), 0.2, 5)
        days.append(base[-1] + (past.actual - base) * scale)
    whole = np.flatnonzero(~np.isnan(days).any(axis=(0, 2)))[-_DAYS:]
    if len(whole) < LEAST_DAYS:
        raise InputError(f"Too little history: {len(whole)} usable days, and {LEAST_DAYS} are needed.")
    return [
        table[whole] if past.role == "load" else np.maximum(table[whole], 0.0)
        for past, table in zip(pasts, days, strict=True)
    ]
