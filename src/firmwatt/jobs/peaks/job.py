"""The `peaks` job: a policy for one day, beside its rivals on common random days."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.control.audit import require
from firmwatt.control.building.doubts import doubts_on_the_bill
from firmwatt.control.building.midnight import Midnight
from firmwatt.control.building.planner import Planner, Position
from firmwatt.control.building.planning import BuildingPlanning, replay_bill
from firmwatt.control.operator import Memory
from firmwatt.jobs.peaks.audit import audit_run
from firmwatt.jobs.peaks.building import day_terms, measured_building, require_tariff
from firmwatt.jobs.peaks.controller import Shaving, Simulated
from firmwatt.jobs.peaks.dp import solve_dp
from firmwatt.jobs.peaks.result import PeakRecord, PeakShaving
from firmwatt.jobs.peaks.rivals import todays_loads_kw
from firmwatt.jobs.peaks.saa import FUTURES, SampleAverage
from firmwatt.jobs.peaks.simple import (
    TUNING_DAYS,
    ReplannedThreshold,
    fixed_threshold,
    perfect_peaks_kw,
    threshold_curve,
)
from firmwatt.jobs.peaks.table import PeaksSettings
from firmwatt.jobs.peaks.terms import DayTerms, PeakPolicy, Run, simulate
from firmwatt.model import limits
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.billing import steps_per_interval
from firmwatt.model.errors import InfeasibleError, InputError
from firmwatt.model.horizon import choose_day, horizon_of
from firmwatt.model.result import FAN_PERCENTILES
from firmwatt.model.series import Scenarios
from firmwatt.model.site import SiteData
from firmwatt.model.storage import drain_kwh, floors_kwh, storage_of
from firmwatt.model.tariff import Tariff
from firmwatt.model.timegrid import TimeGrid
from firmwatt.model.usage import peeking
from firmwatt.solvers.deadline import Deadline, within_time
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.known import starting_on
from firmwatt.uncertainty.outlook import draws_asked, outlook_of

METHODS = ("dp", "dp-blind", "saa", "threshold", "threshold-replan", "threshold-tuned")
CONTROLLER = "controller"
_CELLS = 400_000  # simulated days x steps
_SAA_CELLS = 6_000  # as the method; a quarter as a rival
_SAA_STEPS = 48  # past this many, `saa` runs only if it is the method
_HISTORY_DAYS = 64
_LEAST_DAYS = 64  # that are simulated, whatever the time limit; an eighth as many for the slow methods

Advance = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class _Day:
    """With history, a peak is the month's: `later_kw` is what its other days will bring, with a battery and without."""

    terms: DayTerms
    fitting_kw: FloatArray
    trial_kw: FloatArray
    warnings: list[str]
    make_controller: Callable[[], Simulated] | None = None
    later_kw: tuple[FloatArray, FloatArray] = (np.zeros(1), np.zeros(1))


def plan_peaks(site: SiteData, day: dt.date | None, options: SolveOptions, advance: Advance) -> PeakShaving:
    tariff, seed = require_tariff(site), options.seed
    methods = (CONTROLLER, *METHODS) if site.has_supply_history else METHODS
    if options.method == CONTROLLER and not site.has_supply_history:
        raise InputError("The controller needs a measured load. Give [load] a file, or choose the method dp.")
    method = options.method_among(methods)
    day, warnings = choose_day(site, day)
    if day is not None and site.has_supply_history:
        today = _from_history(site := starting_on(site, day, least_days=7), day, seed, advance)
    else:
        today = _from_distribution(site, tariff, day, seed)
    _require_reachable(today.terms)
    deadline = Deadline(options.time_limit_seconds / 2)
    curve = within_time(
        lambda days: threshold_curve(today.terms, today.fitting_kw[:days]), _LEAST_DAYS, TUNING_DAYS, deadline
    )
    clock = Deadline(0)
    policy = _make(method, today, curve)
    seconds = clock.elapsed_seconds
    rivals = [name for name in methods if name != method and (name != "saa" or today.terms.time.steps <= _SAA_STEPS)]
    deadline = options.simulation_deadline(deadline.elapsed_seconds)
    runs = {method: _try(method, policy, today, deadline, _SAA_CELLS)}
    for name in sorted(rivals, key=lambda name: name != "dp"):
        if deadline.passed and name != "dp":
            warnings.append(f"The time limit came first, so {name} is left out.")
        else:
            runs[name] = _try(name, _make(name, today, curve), today, deadline)
    runs = {name: runs[name] for name in (method, *rivals) if name in runs}
    today = replace(today, trial_kw=today.trial_kw[: len(runs["dp"].grid_kw)])
    warnings += today.warnings + _over_limit(today.terms, runs[method])
    return PeakShaving(
        method=method,
        solve_seconds=seconds,
        seed=seed,
        policy=_shaving(policy) if isinstance(policy, Simulated) else policy,
        policies=_records(today, runs),
        _terms=today.terms,
        _fans={
            name: np.percentile(values[:5000], FAN_PERCENTILES, axis=0)
            for name, values in zip(
                ("load", "battery", "grid", "soc"), (today.trial_kw, *runs[method][:3]), strict=True
            )
        },
        _curve=curve,
        _price_per_kw=_flat_price(tariff),
        _is_monthly=today.make_controller is not None,
        _context=site.context.extended(
            {"day": day and day.isoformat(), **options.settings(method, has_gap=False)}, warnings
        ),
    )


def _shaving(policy: Simulated) -> Shaving:
    return Shaving(
        policy.controller, policy.terms.roles, np.empty(0), np.zeros((2, policy.controller.terms.time.steps))
    )


@peeking()
def _flat_price(tariff: Tariff) -> float | None:
    """The price, if the tariff has just one and it never varies."""
    is_plain = (
        len(tariff.demand) == 1
        and not tariff.demand[0].is_daily
        and tariff.demand[0].schedule.all()
        and not tariff.demand[0].tiers.limits
    )
    is_plain = is_plain and not (
        tariff.ratchet or tariff.minimum_per_month or tariff.minimum_per_day or tariff.minimum_demand_kw
    )
    return tariff.demand[0].tiers.prices[0] if is_plain else None


def _from_distribution(site: SiteData, tariff: Tariff, day: dt.date | None, seed: int) -> _Day:
    horizon = horizon_of(site, day)
    rng = np.random.default_rng(seed)
    battery = site.one_battery("peaks", has_wear=False)
    time, count = horizon.time, draws_asked(site) or max(_CELLS // horizon.time.steps, 1000)
    fitting_kw, trial_kw = (-outlook_of(site, horizon, rng, count).supply_kw for _ in range(2))
    terms = DayTerms(
        time=time,
        battery=battery,
        import_limit_kw=horizon.limit_kw(site.import_limit_kw, "import_limit_kw"),
        export_limit_kw=horizon.limit_kw(site.export_limit_kw, "export_limit_kw"),
        floor_kwh=floors_kwh(storage_of(battery, time.step_hours), battery.final_kwh, time.steps),
        charge_names=("flat",),
        applies=np.ones((time.steps, 1), np.bool_),
        interval_steps=1,
        opening_peaks_kw=np.array([site.settings(PeaksSettings).peak_so_far_kw or 0.0]),
        roles=site.roles,
    )
    warnings = []
    if not all(charge.is_flat for charge in tariff.demand) or _has_other_terms(tariff, time):
        warnings.append(
            "With no measured load, the plan lowers the highest step's draw and nothing else. Prices by time of use "
            "and the billing interval count once [load] has a file."
        )
    if any(isinstance(part.source, Scenarios) for part in site.supply):
        warnings.append("The policies are tried in sample, on their own scenarios, and dp takes steps as independent.")
    return _Day(terms, fitting_kw[rng.permutation(len(fitting_kw))], trial_kw[rng.permutation(len(trial_kw))], warnings)


@peeking()
def _has_other_terms(tariff: Tariff, time: TimeGrid) -> bool:
    return len({rate.tiers for rate in tariff.energy}) > 1 or steps_per_interval(tariff, time.step_minutes) > 1


def _from_history(site: SiteData, day: dt.date, seed: int, advance: Advance) -> _Day:
    tariff = require_tariff(site)
    first = tariff.first_day_of(tariff.bill_of(day))
    building, battery = measured_building(site, first, day)
    planner, warnings = Planner(building, seed), doubts_on_the_bill(building, day)
    planning, memory = BuildingPlanning(planner, battery, building.earlier_peaks_kw(first)), Memory()
    given_kw, start = site.settings(PeaksSettings).peak_so_far_kw, building.calendar.steps_of(day).start
    if day > first and (given_kw is None or len(planner.span(day).names) > 1):
        memory = replay_bill(planner, battery, start)
        warnings.append(
            "The month's peak so far comes from a replay. If the meter shows another, set peaks.peak_so_far_kw."
            if given_kw is None
            else "The peaks so far of the tariff's periods come from a replay. `act` takes the meter's."
        )
    advance(1, 2)
    peaks_kw = memory.peaks_kw or [0.0] * len(planner.span(day).names)
    if given_kw is not None:
        peaks_kw = [given_kw, *(min(peak_kw, given_kw) for peak_kw in peaks_kw[1:])]
    position = replace(
        Position.of(memory, battery, planning.earlier_peaks_kw), peaks_kw=peaks_kw, midnight_peaks_kw=peaks_kw
    )
    past, terms, rng = planner.past(day), day_terms(planner, battery, day, position), np.random.default_rng(seed)
    if np.isnan(past.days.load_kw[-28:]).any(axis=1).all():
        raise InputError(
            f"The load has no whole day in the four weeks before {day}. Choose another day, or fill its gaps of over "
            "two hours."
        )
    limits.require_plannable(_HISTORY_DAYS, terms.time.steps)
    midnight = Midnight(
        past, battery, np.maximum(terms.opening_peaks_kw, planner.floors_kw(day, position.earlier_peaks_kw))
    )
    idle_kw = past.days.load_kw[past.later_days].max(axis=(1, 2), initial=0.0)
    shaved_kw = midnight.later_kw[:, 0] if midnight.prices_per_kw[0] else idle_kw
    fitting_kw, trial_kw = (todays_loads_kw(planner, day, _HISTORY_DAYS, rng) for _ in range(2))
    later_kw, seconds = (shaved_kw[:_HISTORY_DAYS], idle_kw[:_HISTORY_DAYS]), building.calendar.seconds[start]
    return _Day(
        terms,
        fitting_kw,
        trial_kw,
        warnings,
        lambda: Simulated(terms, planning.controller(seconds, position, ())),
        later_kw,
    )


def _require_reachable(terms: DayTerms) -> None:
    battery, fastest_kwh = terms.battery, -drain_kwh(terms.storage, -terms.battery.charge_kw)
    short_kwh = battery.final_kwh - battery.initial_kwh - terms.time.steps * fastest_kwh
    if short_kwh > 1e-9 and battery.final_soc > battery.min_soc:
        raise InfeasibleError(
            f"Charging at charge_kw throughout, the battery ends {short_kwh:,.4g} kWh short of final_soc. Lower "
            "final_soc."
        )


def _make(name: str, today: _Day, curve: FloatArray) -> PeakPolicy:
    terms, mean_kw = today.terms, today.fitting_kw.mean(axis=0)
    if name == CONTROLLER and today.make_controller:
        return today.make_controller()
    if name in ("dp", "dp-blind"):
        return solve_dp(terms, today.fitting_kw, is_blind=name == "dp-blind")
    if name == "saa":
        return SampleAverage(terms, today.fitting_kw[:FUTURES])
    if name == "threshold-replan":
        return ReplannedThreshold(terms, mean_kw)
    best_kw = curve[curve[:, 1].argmin(), 0] if name == "threshold-tuned" else perfect_peaks_kw(terms, mean_kw[None])[0]
    return fixed_threshold(terms, best_kw)


def _try(name: str, policy: PeakPolicy, today: _Day, deadline: Deadline, saa_cells: int = _SAA_CELLS // 4) -> Run:
    terms, load_kw = today.terms, today.trial_kw
    days = min(max(saa_cells * 24 // terms.time.steps**2, 8), len(load_kw)) if name == "saa" else len(load_kw)
    least = _LEAST_DAYS // 8 if name in ("saa", CONTROLLER) else _LEAST_DAYS
    run = within_time(lambda count: simulate(policy, load_kw[:count]), least, days, deadline)
    audit_run(terms.battery, terms.time.step_hours, load_kw[: len(run.grid_kw)], terms.export_limit_kw, run)
    return run


def _records(today: _Day, runs: dict[str, Run]) -> dict[str, PeakRecord]:
    """A policy that ran on fewer days is measured by its difference from `dp` on those."""
    terms, (shaved_kw, idle_kw) = today.terms, today.later_kw
    interval_kw = today.trial_kw.reshape(len(today.trial_kw), -1, terms.interval_steps).mean(axis=2)
    by_interval = replace(terms, time=TimeGrid(interval_kw.shape[1], terms.time.step_minutes * terms.interval_steps),
                          floor_kwh=terms.floor_kwh[:: terms.interval_steps])  # fmt: skip
    peaks_kw = {name: run.peaks_kw[: len(interval_kw), 0] for name, run in runs.items()} | {
        "perfect": perfect_peaks_kw(by_interval, interval_kw)
    }
    for name, found_kw in peaks_kw.items():
        lowest_kw = peaks_kw["perfect"][: len(found_kw)] - 1e-6 * (1 + np.abs(found_kw))
        ends_low = _ends_low(terms, runs[name])[: len(found_kw)] if name in runs else False
        require(((found_kw >= lowest_kw) | ends_low).all(), f"{name} beat perfect foresight")
    peaks_kw = {name: np.maximum(found_kw, shaved_kw[: len(found_kw)]) for name, found_kw in peaks_kw.items()}
    peaks_kw["none"] = np.maximum(interval_kw.max(axis=1), np.maximum(idle_kw, terms.opening_peaks_kw[0]))
    return {
        name: PeakRecord(
            mean_peak_kw=float(found_kw.mean() + peaks_kw["dp"].mean() - peaks_kw["dp"][: len(found_kw)].mean()),
            std_peak_kw=float(found_kw.std()),
            days=len(found_kw),
        )
        for name, found_kw in peaks_kw.items()
    }


def _ends_low(terms: DayTerms, run: Run) -> BoolArray:
    floor_kwh = terms.floor_kwh[-1] if terms.floor_kwh[-1] > terms.battery.min_kwh else 0.0
    return np.asarray(run.soc_kwh[:, -1] < floor_kwh - 1e-6 * terms.battery.capacity_kwh)


def _over_limit(terms: DayTerms, run: Run) -> list[str]:
    excess_kw = run.grid_kw - terms.import_limit_kw
    share = (excess_kw > 1e-6).any(axis=1).mean()
    if share == 1:
        step = int(excess_kw.mean(axis=0).argmax())
        raise InfeasibleError(
            f"The draw exceeds import_limit_kw on every simulated day, most at {terms.time.labels()[step]}, by up to "
            f"{excess_kw[:, step].max():,.4g} kW. Raise the limit, or the battery's size."
        )
    low_share = _ends_low(terms, run).mean()
    warnings = {
        f"The import limit is exceeded on {100 * share:.3g} % of the simulated days.": share,
        f"The load comes before final_soc, which the import limit makes it miss on {100 * low_share:.3g} % of the "
        "simulated days.": low_share,
    }
    return [warning for warning, applies in warnings.items() if applies]
