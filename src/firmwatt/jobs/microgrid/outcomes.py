"""Each step's equally likely outcomes, and how errors persist from one step to the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from firmwatt.jobs.microgrid.table import MicrogridSettings
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.errors import InputError, MissingDataError
from firmwatt.model.horizon import Horizon, known_values
from firmwatt.model.series import History, Part, Profile, Scenarios
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import TimeGrid
from firmwatt.uncertainty.known import Known
from firmwatt.uncertainty.outlook import is_uncertain, outlook_of

_DRAWS = 2000
_WHOLE_TABLE_ROWS = 100  # a longer table is sampled
_TRUNCATION = 3.0  # standard deviations
_PRICE_DAYS = 60
_PRICE_NODES = 3


class Days(NamedTuple):
    """Demand is a load, or the negative of solar or wind."""

    demand_kw: FloatArray  # days x steps x series
    price_per_kwh: FloatArray  # days x steps


@dataclass(frozen=True, eq=False)
class Memory:
    """An AR(1) model of the net load's error, which is counted in standard deviations.

    A series' demand is its outcome, plus `loadings_kw` times the error of the step before.
    """

    mean_kw: FloatArray  # steps x series
    spread_kw: FloatArray  # of the total, by step
    persistence: FloatArray  # of the error, by step
    loadings_kw: FloatArray  # steps x series
    largest_error: float
    price_edges: FloatArray  # steps x the prices that part the nodes of the Markov chain

    def error(self, step: int, demand_kw: FloatArray) -> float:
        deviation_kw = (demand_kw - self.mean_kw[step]).sum()
        error = deviation_kw / self.spread_kw[step] if self.spread_kw[step] else 0.0
        return float(np.clip(error, -self.largest_error, self.largest_error))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Steps x outcomes."""

    demand_kw: FloatArray  # x series
    price_per_kwh: FloatArray
    innovations: FloatArray  # what each adds to the error
    nodes: IntArray
    price_persistence: float
    memory: Memory
    is_sampled: bool

    def chances(self, step: int) -> FloatArray:
        """The nodes of the step before x outcomes. The price stays in its node, or else is drawn afresh."""
        nodes = self.nodes[step]
        if step == 0:
            return np.full((1, len(nodes)), 1 / len(nodes))
        stays = nodes == np.arange(nodes.max() + 1)[:, None]
        return np.asarray(
            self.price_persistence * stays / stays.sum(axis=1, keepdims=True)
            + (1 - self.price_persistence) / len(nodes)
        )

    def days(self, paths: IntArray) -> Days:
        steps = np.arange(paths.shape[1])
        demand_kw, error = self.demand_kw[steps, paths], np.zeros(len(paths))
        for step in steps:
            demand_kw[:, step] += error[:, None] * self.memory.loadings_kw[step]
            error = self.memory.persistence[step] * error + self.innovations[step, paths[:, step]]
        return Days(demand_kw, self.price_per_kwh[steps, paths])


def outcomes_of(site: SiteData, horizon: Horizon, rng: np.random.Generator) -> Outcomes:
    """Row k of every table is one outcome. Other series are sampled, one outcome from each stratum of many draws."""
    rows, settings = _table_rows(site), site.settings(MicrogridSettings)
    is_whole = rows > 0 and (rows <= _WHOLE_TABLE_ROWS or rows <= settings.outcomes)
    drawn = draw_days(site, horizon, rng, rows * (_DRAWS // rows) if is_whole else max(rows, _DRAWS))
    is_tabled = np.array([isinstance(part.source, Scenarios) for part in site.parts])
    joint = np.concatenate([drawn.demand_kw, drawn.price_per_kwh[..., None]], axis=2)
    varies = np.ptp(joint, axis=0).any(axis=0)
    count = rows if is_whole else settings.outcomes if varies.any() else 1
    chosen, is_sampled = joint[:count].copy(), varies & ~(is_tabled & is_whole)
    is_apart = (np.arange(len(varies)) == len(varies) - 1) & ~is_tabled  # a price that belongs to no row
    for group in (is_sampled & ~is_apart, is_sampled & is_apart):
        if group.any():
            chosen[..., group] = _stratified(joint[..., group], count, rng)
    load_persistence, price_persistence = settings.load_persistence, settings.price_persistence
    if load_persistence is None:
        load_persistence = _autocorrelation(drawn.demand_kw.sum(axis=2)) if site.has_supply_history else 0.0
    if price_persistence is None:
        price_persistence = _autocorrelation(drawn.price_per_kwh) if isinstance(site.parts[-1].source, History) else 0.0
    by_step = np.ascontiguousarray(chosen.transpose(1, 0, 2))
    return with_memory(by_step[..., :-1], by_step[..., -1], load_persistence, price_persistence, bool(is_sampled.any()))


def with_memory(
    demand_kw: FloatArray,
    prices: FloatArray,
    load_persistence: float,
    price_persistence: float,
    is_sampled: bool = False,
) -> Outcomes:
    """Make independent outcomes persist, keeping each step's mean and the variance of its total."""
    mean_kw = demand_kw.mean(axis=1)
    deviations_kw = demand_kw - mean_kw[:, None]
    spread_kw = deviations_kw.sum(axis=2).std(axis=1)
    spread_kw[spread_kw <= 1e-9 * np.abs(demand_kw).max(initial=0.0)] = 0.0
    errors = deviations_kw.sum(axis=2) / np.where(spread_kw, spread_kw, np.inf)[:, None]
    persistence = load_persistence * (spread_kw * np.append(0.0, spread_kw[:-1]) > 0)
    fresh = np.sqrt(1 - persistence**2)[:, None]
    largest = reach = 0.0
    for share, innovations in zip(persistence, fresh * errors, strict=True):
        largest = max(largest, reach := share * reach + np.abs(innovations).max())
    count = prices.shape[1]
    node_count = min(_PRICE_NODES, count) if price_persistence and np.ptp(prices, axis=1).any() else 1
    nodes = prices.argsort(axis=1, kind="stable").argsort(axis=1) * node_count // count
    ordered, starts = np.sort(prices, axis=1), -(-count * np.arange(1, node_count) // node_count)
    memory = Memory(
        mean_kw=mean_kw,
        spread_kw=spread_kw,
        persistence=persistence,
        loadings_kw=persistence[:, None] * (deviations_kw * errors[..., None]).mean(axis=1),
        largest_error=largest if persistence.any() else 0.0,
        price_edges=(ordered[:, starts - 1] + ordered[:, starts]) / 2,
    )
    shrunk_kw = demand_kw - (1 - fresh[..., None]) * deviations_kw
    return Outcomes(shrunk_kw, prices, fresh * errors * persistence.any(), nodes, price_persistence, memory, is_sampled)


def _table_rows(site: SiteData) -> int:
    rows = {part.name: len(part.source.table) for part in site.parts if isinstance(part.source, Scenarios)}
    if len(set(rows.values())) > 1:
        described = ", ".join(f"{name} has {count} rows" for name, count in rows.items())
        raise InputError(
            f"Scenario tables of different lengths: {described}. Row k of each is one outcome, so they must match."
        )
    return max(rows.values(), default=0)


def _stratified(draws: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """From draws x steps x series: the middle of each stratum of the total, moved to keep each series' mean."""
    ranks = ((np.arange(count) + 0.5) * len(draws) / count).astype(np.int64)
    rows = rng.permuted(draws.sum(axis=2).argsort(axis=0)[ranks], axis=0)
    chosen = np.take_along_axis(draws, rows[..., None], axis=0)
    return np.asarray(np.clip(chosen + draws.mean(axis=0) - chosen.mean(axis=0), draws.min(axis=0), draws.max(axis=0)))


def _autocorrelation(days: FloatArray) -> float:
    deviations = days - days.mean(axis=0)
    size = np.sqrt((deviations[:, 1:] ** 2).mean(axis=0) * (deviations[:, :-1] ** 2).mean(axis=0)).sum()
    products = (deviations[:, 1:] * deviations[:, :-1]).mean(axis=0).sum()
    return float(np.clip(products / size, 0.0, 0.99)) if size > 1e-12 else 0.0


def draw_days(site: SiteData, horizon: Horizon, rng: np.random.Generator, count: int) -> Days:
    """Fresh days. The rows of tables come in turn."""
    measured = tuple(part for part in site.supply if isinstance(part.source, History))
    tables = outlook_of(site.changed(supply=measured), horizon, rng, count).tables if measured else []
    drawn = {part.name: table for part, table in zip(measured, tables, strict=True)}
    series = [
        drawn[part.name] if part.name in drawn else _draws(site, part, horizon, rng, count) for part in site.parts
    ]
    joint = np.stack([table[np.arange(count) % len(table)] for table in series], axis=2)
    return Days(-joint[..., :-1] * [part.sign for part in site.supply], joint[..., -1])


def _draws(site: SiteData, part: Part, horizon: Horizon, rng: np.random.Generator, count: int) -> FloatArray:
    source = part.source
    if isinstance(source, Scenarios):
        return horizon.lay(source.table, part.name, source.step_minutes)
    if isinstance(source, History):
        days = _past_prices(site, source, horizon.time)
        return days[rng.permutation(max(count, len(days))) % len(days)]
    return _truncated_normal(part, source, horizon, rng, count)


def _truncated_normal(
    part: Part, profile: Profile, horizon: Horizon, rng: np.random.Generator, count: int
) -> FloatArray:
    """Cut off alike on both sides, which keeps the mean, and so that solar and wind stay above zero."""
    mean = horizon.lay(profile.values, part.name)
    if profile.std is None or not is_uncertain(part):
        return mean[None]
    std = horizon.lay(profile.std, f"std of {part.name}")
    reach = np.minimum(_TRUNCATION, np.abs(mean) / (std + 1e-300)) if part.role in ("solar", "wind") else _TRUNCATION
    shares = (
        rng.permuted(np.tile(np.arange(count), (len(mean), 1)), axis=1).T + rng.random((count, len(mean)))
    ) / count
    return np.asarray(mean + std * ndtri(ndtr(-reach) + shares * (ndtr(reach) - ndtr(-reach))))


def _past_prices(site: SiteData, history: History, time: TimeGrid) -> FloatArray:
    """The day's own prices if they are known ahead. Else recent days', or their errors around the day's forecast."""
    are_known = site.settings(MicrogridSettings).prices_known
    if are_known or (are_known is None and history.forecast is None):
        return known_values(history.actual, time, "The price series")[None]
    starts = time.start_seconds() - 86_400.0 * np.arange(2, 2 + _PRICE_DAYS)[:, None]
    days = Known.at_gate(site, time.timestamps()[0].date()).measured(history.actual, starts, 60 * time.step_minutes)
    if history.forecast is not None:
        days += known_values(history.forecast, time, "The price forecast") - history.forecast.means(
            starts, 60 * time.step_minutes
        )
    days = days[~np.isnan(days).any(axis=1)]
    if len(days) < _PRICE_NODES:
        raise MissingDataError(
            f"The prices have {len(days)} whole days in the {_PRICE_DAYS} before the plan; give at least 3."
        )
    return days


def measured_day(site: SiteData, horizon: Horizon) -> Days | None:
    """What came, if all that is uncertain was measured throughout."""
    series = []
    for part in site.parts:
        if isinstance(part.source, History):
            series.append(part.source.actual.over(horizon.time))
        elif isinstance(part.source, Profile) and not is_uncertain(part):
            series.append(horizon.lay(part.source.values, part.name))
        else:
            return None
    joint = np.stack(series, axis=1)[None]
    return (
        None if np.isnan(joint).any() else Days(-joint[..., :-1] * [part.sign for part in site.supply], joint[..., -1])
    )
