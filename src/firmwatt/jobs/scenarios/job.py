"""`scenarios`: draw a site's scenarios for a day, and score the models on the days before it."""

import datetime as dt
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import get_args

import numpy as np
import pandas as pd

from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError, MissingDataError
from firmwatt.model.horizon import Horizon, choose_day, horizon_of
from firmwatt.model.result import Result
from firmwatt.model.series import History
from firmwatt.model.site import ModelName, SiteData
from firmwatt.model.timegrid import TimeGrid, days_before_gate
from firmwatt.model.usage import note, peeking
from firmwatt.uncertainty.known import starting_on
from firmwatt.uncertainty.outlook import DEFAULT_DRAWS, is_measured, measured_supply_kw, outlook_of, pasts_of
from firmwatt.uncertainty.prices import PriceForecast, forecast_prices, supply_guess_kw
from firmwatt.uncertainty.scores import PriceScore, Score, score_days

_SCORED_SCENARIOS = 300


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioSet(Result):
    """Equally likely days. `supply_kw` is scenarios x steps of solar and wind less load.

    `series_kw` has the same for each series by name; row k of all is one scenario.
    `scores` has each model's record on past days, if that was asked for. With dated prices, `prices_per_kwh` has
    scenarios of those too.
    """

    supply_kw: FloatArray = field(repr=False)
    series_kw: dict[str, FloatArray] = field(repr=False)
    scores: dict[str, Score]
    prices_per_kwh: FloatArray | None = field(default=None, repr=False)
    _price_score: PriceScore | None = field(default=None, repr=False)
    _time: TimeGrid = field(repr=False)
    _job = "scenarios"

    @property
    def _horizon(self) -> TimeGrid:
        return self._time

    def to_frame(self, series: str | None = None) -> pd.DataFrame:
        """The supply or one series, as the table that a site's `scenarios` key takes."""
        table = self.supply_kw if series is None else self.series_kw[series]
        time = self._time
        # Clock times say how long a step is, but would repeat or skip an hour when the clocks change.
        names = (
            TimeGrid(time.steps, time.step_minutes).labels()
            if time.steps * time.step_minutes <= 1440
            else [f"step {step + 1}" for step in range(time.steps)]
        )
        return pd.DataFrame(table, pd.RangeIndex(1, len(table) + 1, name="scenario"), names)

    def _tables(self) -> dict[str, pd.DataFrame]:
        parts = [] if list(self.series_kw) in (["solar"], ["wind"]) else self.series_kw
        supply = self.to_frame()
        prices = (
            {}
            if self.prices_per_kwh is None
            else {"scenarios-prices.csv": pd.DataFrame(self.prices_per_kwh, supply.index, supply.columns)}
        )
        return (
            {"scenarios.csv": supply}
            | prices
            | {f"scenarios-{name.replace(' ', '-')}.csv": self.to_frame(name) for name in parts}
        )

    def _fields(self) -> dict[str, object]:
        return {
            **self._time.fields(),
            "scenarios": len(self.supply_kw),
            **{
                f"supply_p{share:02}_kw": np.percentile(self.supply_kw, share, axis=0).tolist() for share in (5, 50, 95)
            },
            "scores": {name: asdict(score) for name, score in self.scores.items()},
            "price_forecast_per_kwh": None if self.prices_per_kwh is None else self.prices_per_kwh.mean(axis=0),
            "price_score": self._price_score,
        }


def draw_day(
    site: SiteData, day: dt.date | None, score_days_back: int, seed: int, advance: Callable[[int, int], None]
) -> ScenarioSet:
    has_prices = _dated_prices(site) is not None
    if not (site.supply or has_prices):
        raise InputError("The site has no [solar], [wind] or [load] series, or dated prices, to draw scenarios of.")
    day, warnings = choose_day(site, day)
    site, horizon = starting_on(site, day), horizon_of(site, day)
    rng, tables, scores = np.random.default_rng(seed), list[FloatArray](), {}
    if site.supply:
        outlook = outlook_of(site, horizon, rng)
        supply_kw, tables = outlook.supply_kw, outlook.tables
    else:
        supply_kw = np.zeros((site.scenario_count or DEFAULT_DRAWS, horizon.time.steps))
    forecast = _price_forecast(site, horizon)
    if score_days_back and (site.has_supply_history or not has_prices):
        if day is None or not is_measured(site):
            raise InputError(
                "Scoring needs measured history: give solar, wind and load as a `file`, or as certain `values`."
            )
        scores = score_models(site, days_before_gate(day, score_days_back), seed, advance)
    return ScenarioSet(
        supply_kw=supply_kw,
        series_kw={
            part.name: np.broadcast_to(table, supply_kw.shape) for part, table in zip(site.supply, tables, strict=True)
        },
        scores=scores,
        prices_per_kwh=forecast.scenarios(len(supply_kw), rng) if forecast else None,
        _price_score=score_prices(site, days_before_gate(day, score_days_back), rng) if day and has_prices else None,
        seed=seed,
        _time=horizon.time,
        solve_seconds=0.0,
        method=site.scenario_model if site.has_supply_history else "given",
        _context=site.context.extended({"day": day and day.isoformat()}, warnings),
    )


@peeking()
def _dated_prices(site: SiteData) -> History | None:
    return site.prices.source if site.prices and isinstance(site.prices.source, History) else None


def _price_forecast(site: SiteData, horizon: Horizon) -> PriceForecast | None:
    if (history := _dated_prices(site)) is None:
        return None
    try:
        forecast = forecast_prices(history, horizon.time, supply_guess_kw(pasts_of(site, horizon)))
    except MissingDataError:
        return None
    note("prices")
    return forecast


def score_prices(site: SiteData, days: list[dt.date], rng: np.random.Generator) -> PriceScore | None:
    rows, history = [], _dated_prices(site)
    for horizon in (horizon_of(site, day) for day in days):
        if (
            history
            and (forecast := _price_forecast(site, horizon))
            and not np.isnan(real := history.actual.over(horizon.time)).any()
        ):
            low, high = np.percentile(forecast.scenarios(_SCORED_SCENARIOS, rng), [5, 95], axis=0)
            rows.append(
                np.mean(
                    [abs(real - forecast.mean), abs(real - forecast.yesterday), (low <= real) & (real <= high)], axis=1
                )
            )
    return PriceScore(len(rows), *np.mean(rows, axis=0).tolist()) if rows else None


def score_models(
    site: SiteData, days: list[dt.date], seed: int, advance: Callable[[int, int], None]
) -> dict[str, Score]:
    """Every model draws each day from what was known at its gate. All are scored on the same days."""
    models: tuple[ModelName, ...] = get_args(ModelName)
    drawn: dict[str, list[tuple[FloatArray, FloatArray]]] = {model: [] for model in models}
    for done, day in enumerate(days, start=1):
        advance(done, len(days))
        horizon, rng = horizon_of(site, day), np.random.default_rng([seed, day.toordinal()])
        if np.isnan(actual_kw := measured_supply_kw(site, horizon)).any():
            continue
        try:
            outlooks = [
                outlook_of(site.changed(scenario_model=model), horizon, rng, _SCORED_SCENARIOS) for model in models
            ]
        except MissingDataError:
            continue
        for model, outlook in zip(models, outlooks, strict=True):
            drawn[model].append((outlook.supply_kw, actual_kw))
    if not drawn[models[0]]:
        raise InputError(
            f"No day from {days[0]} to {days[-1]} is measured and has enough history before it to be scored."
        )
    return {model: score_days(scored) for model, scored in drawn.items()}
