"""`invest`: size with foresight, search from there on backtests, and weigh the best against buying nothing."""

import datetime as dt
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from firmwatt.control.accounts import year_of_bills
from firmwatt.control.building.site import home_battery
from firmwatt.jobs.invest.finance import Earnings, Finance, Size, internal_rate, payback_years
from firmwatt.jobs.invest.history import has_history, last_year, with_solar
from firmwatt.jobs.invest.result import Candidate, Investment, NpvMap, PerfectForesight
from firmwatt.jobs.invest.search import Search
from firmwatt.jobs.invest.sizing import KnownYear, size_with_foresight
from firmwatt.jobs.invest.table import InvestSettings
from firmwatt.jobs.invest.trials import Trials, Venue
from firmwatt.jobs.invest.venues import BuildingVenue, PlantVenue
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError
from firmwatt.model.site import SiteData
from firmwatt.model.usage import note
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.executor import InlineExecutor
from firmwatt.solvers.options import SolveOptions

_MOST_POWER = 3  # times the site's largest
_MOST_HOURS = 8  # of that power
_MOST_SOLAR = 5  # times the array that stands
_PROBE = (0.2, 0.1, 0.0)  # times the site's largest power: where to look if even foresight buys nothing
_BREAK_EVEN_PROBES = ((0.2, 0.1, 0.0), (0.6, 0.15, 0.0), (1.5, 0.3, 0.0))  # the same, for the price at which one pays
_ROUNDS, _ROUNDS_IN_A_MARKET = 4, 6  # where imbalance prices make the NPV rougher
_DAYS_WORTH_A_PROCESS = 100
_DAYS_FOR_A_RANGE = 31
_RESAMPLES, _RANGE = 2000, (0.05, 0.95)
_MAP_POINTS = 25
_NO_AGEING = (
    "The site has no [battery.ageing], so the battery lasts all the years at its full capacity, and is worth nothing "
    "after them."
)
_LONGEST_YEARS = 30  # that a battery's life can be believed to last
_NO_CALENDAR = (
    f"By [battery.ageing] the battery would last over {_LONGEST_YEARS} years, and the life that is left counts as "
    "residual value. Check calendar_years."
)


def size_investment(
    site: SiteData, options: SolveOptions, executor: Executor, workers: int, advance: Callable[[int, int], None]
) -> Investment:
    finance, deadline = Finance(_settings(site), site.ageing), Deadline(options.time_limit_seconds)
    trials, battery, period = trials_of(site, finance.settings, options.seed, executor, workers)
    bounds, rounds_done = bounds_of(site, battery, finance.settings, trials.year), 0
    rounds = _ROUNDS_IN_A_MARKET if site.tables("market") else _ROUNDS

    def progress(share: float) -> None:
        nonlocal rounds_done
        advance(min(round(100 * (rounds_done + share) / rounds), 99), 100)
        rounds_done += share == 1

    foreseen, claimed_saving = size_with_foresight(trials.year, battery, finance, _within_use(trials, finance, bounds))
    probe = np.array(_PROBE) * (trials.year.largest_kw or bounds[1, 1]) + [0, 0, foreseen.added_solar_kw]
    search = Search(trials, finance, bounds)
    search.run(foreseen if foreseen.capacity_kwh else Size(*probe), rounds, deadline, progress)
    may_buy_none = "capacity_kwh" in site.open_sizes
    best = max(search.confirmed(), key=search.npv)
    chosen = max([best, *(size for size in trials.savings if may_buy_none and not size.capacity_kwh)], key=search.npv)
    break_even = _break_even(search, finance, [chosen] if chosen.capacity_kwh else search.confirmed())
    if search.npv(best) < 0:  # at a lower price its life would be cheaper too, and it would be used more
        free = trials.with_cells(_battery_of(site.changed(ageing=None)))
        break_even = max(break_even, _break_even_if_life_is_free(free, finance, bounds, progress))
    advance(100, 100)
    earnings, settings = search.earnings(chosen), finance.settings
    years, warnings = finance.years(chosen, earnings), [*trials.warnings, *_doubts(site, trials, chosen, bounds)]
    low = high = None
    if has_history(site) and (period[1] - period[0]).days >= _DAYS_FOR_A_RANGE:
        low, high = _range(trials, finance, chosen, earnings, options.seed)
    else:
        warnings.append("The NPV has no range: that takes measured history, of more than one month.")
    if deadline.passed:
        warnings.append("The time limit ended the search early.")
    return Investment(
        method="backtests",
        solve_seconds=deadline.elapsed_seconds,
        seed=options.seed,
        capacity_kwh=chosen.capacity_kwh,
        power_kw=chosen.power_kw,
        solar_kw=_whole_array_kw(settings, chosen),
        added_solar_kw=chosen.added_solar_kw,
        capital_cost=finance.capital_cost(chosen),
        first_year_saving=earnings.new,
        cash_flows=years.cash_flows,
        npv=search.npv(chosen),
        npv_low=low,
        npv_high=high,
        irr=internal_rate(years.cash_flows),
        payback_years=payback_years(years.cash_flows),
        health=years.health,
        cycles_per_year=trials.uses[chosen].cycles,
        break_even_cost_per_kwh=break_even,
        first_day=period[0],
        last_day=period[1],
        candidates=[_candidate(search, settings, size) for size in sorted(search.tried())],
        perfect_foresight=_rival(search, finance, search.rounded(foreseen), claimed_saving, may_buy_none),
        _finance=finance,
        _years=years,
        _savings=trials.savings[chosen],
        _map=_npv_map(search, best),
        _battery=trials.battery_of(best),
        _context=site.context.extended({"invest": settings.model_dump(exclude_none=True)}, warnings),
    )


def _settings(site: SiteData) -> InvestSettings:
    settings: InvestSettings | None = site.tables("invest")
    if settings is None or settings.battery_cost_per_kwh is None:
        raise InputError("invest needs battery_cost_per_kwh under [invest]: what a kWh of capacity costs, installed.")
    if site.battery_count != 1:
        raise InputError(
            f"invest needs one [battery], with its efficiencies and initial_soc. The site has {site.battery_count}."
        )
    if settings.replacement_cost_per_kwh is not None and site.ageing is None:
        raise InputError(
            "invest.replacement_cost_per_kwh needs [battery.ageing], which says when the battery's life ends."
        )
    if settings.solar_cost_per_kw and "solar" not in site.roles:
        raise InputError("invest.solar_cost_per_kw needs a [solar] series, whose output is scaled.")
    return settings


def _battery_of(site: SiteData) -> Battery:
    """Under a demand charge its warm-up starts full: a peak that it missed then would leave it no reason to charge."""
    if site.tables("market"):
        return site.one_battery("invest")
    battery = home_battery(site, "invest")
    return replace(battery, initial_soc=battery.max_soc) if site.tariff and site.tariff.demand else battery


def trials_of(
    site: SiteData, settings: InvestSettings, seed: int, executor: Executor, workers: int
) -> tuple[Trials, Battery, tuple[dt.date, dt.date]]:
    market, battery = site.tables("market"), _battery_of(site)
    period = last_year(site, (market.long, market.short) if market else ())
    solar_kw = settings.solar_kw if settings.solar_cost_per_kw else None

    def venue_of(added_kw: float) -> Venue:
        kind = PlantVenue if market else BuildingVenue
        return kind(with_solar(site, 1 + added_kw / (solar_kw or 1.0)), *period, seed)

    if (period[1] - period[0]).days < _DAYS_WORTH_A_PROCESS:
        executor, workers = InlineExecutor(), 1
    return Trials(venue_of, battery, solar_kw, executor, workers), battery, period


def bounds_of(site: SiteData, battery: Battery, settings: InvestSettings, year: KnownYear) -> FloatArray:
    """Rows of the least and the largest size. One that the site gives is fixed."""
    limits_kw = year.limits_kw[np.isfinite(year.limits_kw)]
    most_solar_kw = (settings.max_solar_kw or _MOST_SOLAR * (settings.solar_kw or 0)) - (settings.solar_kw or 0)
    most_solar_kw *= bool(settings.solar_cost_per_kw)
    own = [battery.capacity_kwh, max(battery.charge_kw, battery.discharge_kw)]
    largest_kw = max(year.largest_kw, most_solar_kw) or float(limits_kw.max(initial=0.0)) or own[1] or own[0]
    if not largest_kw:
        raise InputError("With no load and no supply, nothing limits the size. Give the limits of [grid], or power_kw.")
    most_kw = _MOST_POWER * largest_kw
    bounds = np.array([[0.0, 0.0, 0.0], [min(_MOST_HOURS * most_kw, battery.max_capacity_kwh), most_kw, most_solar_kw]])
    for at, key in enumerate(("capacity_kwh", "power_kw")):
        if key not in site.open_sizes:
            if not own[at] > 0:
                raise InputError(f"battery.{key} is {own[at]:g}. Leave it out, so that invest chooses it.")
            bounds[:, at] = own[at]
    note(*["battery.max_capacity_kwh"] * ("capacity_kwh" in site.open_sizes))
    return bounds


def _within_use(trials: Trials, finance: Finance, bounds: FloatArray) -> FloatArray:
    """The LP pays for every exported kWh, but rolled-over ones lapse. So it may add only the solar that pays alone."""
    venue, year, most_kw = trials.venue, trials.year, bounds[1, 2]
    if not (most_kw and isinstance(venue, BuildingVenue) and venue.record.building.tariff.rolls_over_kwh):
        return bounds

    def lifetime_cost(added_kw: float) -> float:
        grid_kw = np.maximum(year.idle_grid_kw - added_kw * year.solar_kw_per_kw, -year.limits_kw[1])
        saving = -year_of_bills(venue.record.months, grid_kw).to_numpy().sum()  # less a constant: the standing bill
        return -finance.npv(Size(0.0, 0.0, added_kw), Earnings(saving, saving, saving, 0.0))

    within = bounds.copy()
    within[1, 2] = minimize_scalar(lifetime_cost, bounds=(0, most_kw), options={"xatol": 1e-4 * most_kw}).x
    return within


def _whole_array_kw(settings: InvestSettings, size: Size) -> float:
    return (settings.solar_kw or 0.0) + size.added_solar_kw


def _candidate(search: Search, settings: InvestSettings, size: Size) -> Candidate:
    return Candidate(
        capacity_kwh=size.capacity_kwh,
        power_kw=size.power_kw,
        solar_kw=_whole_array_kw(settings, size),
        first_year_saving=search.earnings(size).new,
        npv=search.npv(size),
        is_estimated=size not in search.confirmed(),
    )


def _rival(search: Search, finance: Finance, size: Size, saving: float, may_buy_none: bool) -> PerfectForesight:
    """A fixed cost can make it buy nothing after all."""
    claimed = replace(finance, ageing=None).npv(size, Earnings(saving, saving, saving, 0.0))
    if may_buy_none and (claimed <= 0 or not any(size)):
        size, saving, claimed = Size(0.0, 0.0), 0.0, 0.0
    return PerfectForesight(
        capacity_kwh=size.capacity_kwh,
        power_kw=size.power_kw,
        solar_kw=_whole_array_kw(finance.settings, size),
        first_year_saving=saving,
        npv=claimed,
        first_year_saving_with_controller=search.earnings(size).new,
        npv_with_controller=search.npv(size),
    )


def _break_even(search: Search, finance: Finance, sizes: list[Size]) -> float:
    """Of the battery that would pay first."""
    return max(finance.break_even_cost_per_kwh(size, search.earnings(size)) for size in sizes)


def _break_even_if_life_is_free(
    trials: Trials, finance: Finance, bounds: FloatArray, advance: Callable[[float], None]
) -> float:
    search, unit_kw = Search(trials, finance, bounds), trials.year.largest_kw or bounds[1, 1]
    sizes = [search.rounded(Size(*unit_kw * np.array(shares))) for shares in _BREAK_EVEN_PROBES]
    trials.run(search.with_worn(sizes), advance)
    return _break_even(search, finance, sizes)


def _range(trials: Trials, finance: Finance, size: Size, earnings: Earnings, seed: int) -> tuple[float, float]:
    """From years made of the months, drawn with replacement. Each counts by the days that were replayed of it."""
    savings, days, tariff = trials.savings[size], trials.venue.days_by_month, trials.venue.site.tariff
    if "demand" in savings and tariff and tariff.is_yearly:  # it is billed in one month, and is due to all of them
        savings = savings.assign(demand=savings["demand"].sum() * days / days.sum())
    by_month = savings.sum(axis=1)
    drawn = np.random.default_rng(seed).integers(len(days), size=(_RESAMPLES, len(days)))
    totals = by_month.to_numpy()[drawn].sum(axis=1) / days[drawn].sum(axis=1) * days.sum()
    shares = np.quantile(totals, _RANGE) / earnings.new if abs(earnings.new) > 1e-9 else np.ones(2)
    npvs = [finance.npv(size, earnings.scaled(share)) for share in (1.0, *shares)]
    return min(npvs), max(npvs)


def _npv_map(search: Search, best: Size) -> NpvMap:
    capacities_kwh, powers_kw = (np.unique(np.linspace(low, high, _MAP_POINTS)) for low, high in search.span(1.1).T[:2])
    sizes = np.array([(kwh, kw, best.added_solar_kw) for kw in powers_kw for kwh in capacities_kwh])
    return NpvMap(capacities_kwh, powers_kw, search.estimated_npvs(sizes).reshape(len(powers_kw), -1))


def _doubts(site: SiteData, trials: Trials, chosen: Size, bounds: FloatArray) -> list[str]:
    weight, keys = trials.year.weight, ("battery.max_capacity_kwh", "[grid]", "invest.max_solar_kw")
    at_limit = [key for key, value, (low, high) in zip(keys, chosen, bounds.T, strict=True) if low < high <= value]
    is_short = has_history(site) and weight > 365 / 364
    doubts = {
        f"Only {365 / weight:.0f} days were replayed, and scaled up to a year. Other seasons may differ.": is_short,
        _NO_AGEING: site.ageing is None,
        _NO_CALENDAR: site.ageing
        and chosen.capacity_kwh > 0
        and (trials.uses[chosen].life_used or 0) < 1 / _LONGEST_YEARS,
        f"The answer is the largest that was allowed, and more might pay. Check {' and '.join(at_limit)}.": at_limit,
    }
    return [doubt for doubt, applies in doubts.items() if applies]
