"""The scenario models, behind one interface."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from firmwatt.model.arrays import FloatArray
from firmwatt.model.site import ModelName
from firmwatt.uncertainty.past import LEAST_DAYS, Past, whole_days

# A model takes the pasts of some series and gives each one's scenarios x steps. Row k of all belongs together.
# There are `count` rows, or fewer if the model has no more to give.
ScenarioModel = Callable[[list[Past], int, np.random.Generator], list[FloatArray]]


def _model(name: ModelName) -> ScenarioModel:
    if name == "arma":  # scipy.signal and statsmodels take a second to import
        from firmwatt.uncertainty.arma import draw_arma

        return draw_arma
    from firmwatt.uncertainty.analogues import draw_analogues
    from firmwatt.uncertainty.copula import draw_copula

    return draw_copula if name == "copula" else draw_analogues


def draw_scenarios(name: ModelName, pasts: list[Past], count: int, rng: np.random.Generator) -> list[FloatArray]:
    """Quantile forecasts with no record are taken at their word, and history only says how steps hang together."""
    learnable = [
        replace(past, forecast=None, p10=None, p90=None) if has_untried_quantiles(past) else past for past in pasts
    ]
    tables = _model(name)(learnable, count, rng)
    return [
        _onto_quantiles(table, past) if has_untried_quantiles(past) else table
        for table, past in zip(tables, pasts, strict=True)
    ]


def has_untried_quantiles(past: Past) -> bool:
    return past.p10 is not None and whole_days(past.actual - past.p10).sum() < LEAST_DAYS


def _onto_quantiles(table: FloatArray, past: Past) -> FloatArray:
    """Keep each step's ranks, and give it a normal distribution on either side of the median."""
    low, median, high = (quantile[-1] for quantile in (past.p10, past.forecast, past.p90) if quantile is not None)
    scores = ndtri((table.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / len(table)) / ndtri(0.9)
    return past.keep_physical(median + scores * np.where(scores < 0, median - low, high - median))
