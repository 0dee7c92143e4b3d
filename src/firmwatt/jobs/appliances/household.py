"""The appliances, prices and limits of a horizon, as arrays."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.jobs.appliances.table import AppliancesSettings, appliances_of
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import Horizon, dated_series, horizon_of, site_step_minutes, site_zone, undated_time
from firmwatt.model.series import Profile
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import MINUTES_PER_DAY, TimeGrid
from firmwatt.uncertainty.outlook import expected_prices

IDLE, RUNNING = -2, -1  # an appliance in any other state has waited that many steps
FITS_WITHIN_KW = 1e-9
_BY_STEP = ("delay_cost", "late_cost", "request_probability", "finish_probability")
_MOST_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Household:
    time: TimeGrid
    names: tuple[str, ...]
    power_kw: FloatArray
    max_delay_steps: IntArray
    price_per_kwh: FloatArray  # by step
    limit_kw: FloatArray
    delay_cost: FloatArray  # steps x appliances
    late_cost: FloatArray
    request_probability: FloatArray
    finish_probability: FloatArray

    @property
    def price_per_kw(self) -> FloatArray:
        """Of running for a step."""
        return self.time.step_hours * self.price_per_kwh

    def waiting_costs(self) -> FloatArray:
        """Steps x appliances x steps waited. The last column stands for all longer waits."""
        is_late = np.arange(self.max_delay_steps.max() + 1) >= self.max_delay_steps[:, None]
        return np.where(is_late, self.late_cost[..., None], self.delay_cost[..., None])


def household_of(site: SiteData, day: dt.date | None, seed: int) -> Household:
    settings, listed = site.settings(AppliancesSettings), appliances_of(site)
    if listed and settings.generate is not None:
        raise InputError("The site lists appliances, and also sets appliances.generate. Keep one of the two.")
    if not listed and settings.generate is None:
        raise InputError(
            "appliances needs [[appliance]] tables or appliances.file, or else appliances.generate. "
            "`firmwatt init appliances` writes an example."
        )
    if listed:
        site.require_prices("appliances")
    horizon = _horizon(site, day)
    home = (
        _generated(horizon, settings.generate, settings.limit_share if site.import_limit_kw is None else 1.0, seed)
        if settings.generate
        else _listed(site, horizon)
    )
    if site.prices is not None:
        home = replace(home, price_per_kwh=np.ascontiguousarray(expected_prices(site.prices, horizon)))
    if site.import_limit_kw is not None:
        home = replace(home, limit_kw=np.ascontiguousarray(horizon.limit_kw(site.import_limit_kw, "import_limit_kw")))
    cells = home.delay_cost.size * (home.max_delay_steps.max() + 1)
    limits.require_at_most(cells, _MOST_CELLS, "steps x appliances x steps of waiting", "Use longer or fewer steps.")
    if (too_large := home.power_kw > home.limit_kw.max() + FITS_WITHIN_KW).any():
        first = int(too_large.argmax())
        raise InputError(
            f"The appliance {home.names[first]!r} can never start: it takes {home.power_kw[first]:g} kW, and "
            f"import_limit_kw is at most {home.limit_kw.max():g}. Raise the limit, or leave it out."
        )
    return home


def _horizon(site: SiteData, day: dt.date | None) -> Horizon:
    """As for any job, but that a day's worth of values repeats over `days` or `steps`."""
    minutes, days = site_step_minutes(site), site.settings(AppliancesSettings).days
    lengths = [len(getattr(each, key)) for each in appliances_of(site) for key in _BY_STEP]
    lengths += [np.size(site.import_limit_kw)] if isinstance(site.import_limit_kw, np.ndarray) else []
    lengths += [site.prices.source.values.size] if site.prices and isinstance(site.prices.source, Profile) else []
    if days is None and site.steps is None and (dated_series(site) or max(lengths, default=1) == 1):
        return horizon_of(site, day)
    if day is None:
        time = undated_time(site, site.steps or (round(days * MINUTES_PER_DAY / minutes) if days else max(lengths)))
    else:
        first, last = (
            TimeGrid.for_day(day + dt.timedelta(days=ahead), site_zone(site), minutes) for ahead in (0, days or 1)
        )
        whole = round((last.start_seconds()[0] - first.start_seconds()[0]) / 60 / minutes)
        time = replace(
            first, steps=site.steps or (whole if days or max(lengths) * minutes == MINUTES_PER_DAY else max(lengths))
        )
    limits.require_plannable(1, time.steps)
    is_cut = site.steps is not None or days is not None
    return replace(Horizon.over_days(time), is_cut=is_cut, is_day=time.days > 0.95 or bool(dated_series(site)))


def _listed(site: SiteData, horizon: Horizon) -> Household:
    appliances, steps = appliances_of(site), horizon.time.steps
    by_step = {
        key: np.column_stack([horizon.lay(getattr(each, key), f"{key} of {each.name!r}") for each in appliances])
        for key in _BY_STEP
    }
    return Household(
        time=horizon.time,
        names=tuple(each.name for each in appliances),
        power_kw=np.array([each.power_kw for each in appliances], np.float64),
        max_delay_steps=np.array([min(each.max_delay_steps, steps) for each in appliances], np.int64),
        price_per_kwh=np.zeros(steps),
        limit_kw=np.full(steps, np.inf),
        **{key: np.ascontiguousarray(values) for key, values in by_step.items()},
    )


def _generated(horizon: Horizon, count: int, limit_share: float, seed: int) -> Household:
    """A day as in section 2.5.1 of the thesis, repeated.

    A made-up daily shape stands in for its NYISO prices of 2011.
    """
    rng, steps, hours = np.random.default_rng([seed, count]), horizon.time.steps, np.arange(24)
    power_kw = np.where(rng.random(count) < 0.8, rng.uniform(0.05, 1, count), rng.uniform(1, 5, count))
    shape = 1 + 0.25 * np.cos((hours - 16) * np.pi / 12) + 0.12 * np.cos((hours - 19) * np.pi / 6)
    prices = np.clip(rng.uniform(0.015, 0.04) * shape, 0.01, 0.05) + rng.normal(0, rng.uniform(0.002, 0.02), 24)
    requests = rng.uniform(0, 0.1, count) + (rng.random((24, count)) < 0.2) * rng.uniform(0, 0.5, (24, count))
    delay_cost, late_cost, finishes = (
        np.tile(rng.uniform(low, high, count), (steps, 1)) for low, high in ((0.02, 0.08), (1, 2), (0.6, 0.8))
    )
    max_delay_steps, limit_kw = (
        rng.integers(2, 9, count),
        rng.poisson(limit_share * power_kw.sum(), 24).astype(np.float64),
    )
    hour = (np.arange(steps) * horizon.time.step_hours).astype(np.int64) % 24
    names = tuple(f"appliance {number + 1}" for number in range(count))
    return Household(
        horizon.time,
        names,
        power_kw,
        max_delay_steps,
        prices[hour],
        limit_kw[hour],
        delay_cost,
        late_cost,
        requests[hour],
        finishes,
    )
