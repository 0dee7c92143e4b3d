"""One day's policies, against the reference values and against programs written here."""

import functools
import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import firmwatt
from firmwatt.jobs.peaks.dp import solve_dp
from firmwatt.jobs.peaks.saa import SampleAverage
from firmwatt.jobs.peaks.simple import fixed_threshold, perfect_peaks_kw
from firmwatt.jobs.peaks.terms import DayTerms, simulate
from firmwatt.model.storage import floors_kwh, storage_of
from firmwatt.model.timegrid import TimeGrid


def terms_of(steps, step_minutes=60, export_limit_kw=np.inf, **battery):
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}
    battery, time = firmwatt.Battery(**lossless | battery), TimeGrid(steps, step_minutes)
    limits = np.full(steps, np.inf), np.full(steps, export_limit_kw)
    return DayTerms(
        time,
        battery,
        *limits,
        floors_kwh(storage_of(battery, 1), battery.final_kwh, steps),
        ("flat",),
        np.ones((steps, 1), bool),
        1,
        np.zeros(1),
    )


def by_recursion(outcomes_kw, capacity, power, level):
    """The see-then-act optimum over whole kW. With one outcome a step, it is the thesis's minimax DP."""

    @functools.cache
    def value(step, level, peak):
        if step == len(outcomes_kw):
            return peak
        powers = range(-min(power, capacity - level), min(power, level) + 1)
        return np.mean(
            [min(value(step + 1, level - u, max(peak, load - u)) for u in powers) for load in outcomes_kw[step]]
        )

    return value(0, level, 0)


def test_the_reference_day(run, shared):
    found = run("peaks", shared / "cases/peaks-day.toml", "--json").json
    peaks_kw = {name: record["mean_peak_kw"] for name, record in found["policies"].items()}
    assert found["expected_peak_kw"] == pytest.approx(112.2, abs=0.3)
    assert (peaks_kw["none"], peaks_kw["threshold-tuned"]) == pytest.approx((144.4, 113.2), abs=0.3)
    assert sorted(peaks_kw, key=peaks_kw.get)[:2] == ["perfect", "dp"]
    assert len(peaks_kw) == 8
    certain = run("peaks", shared / "cases/peaks-day.toml", "--set", "load.std=0", "--json").json
    assert certain["policies"]["perfect"]["mean_peak_kw"] == pytest.approx(103.0, abs=0.05)
    assert certain["expected_peak_kw"] == pytest.approx(103.0, abs=0.15)


@pytest.mark.parametrize("seed", range(15))
def test_perfect_foresight_matches_the_minimax_dp(seed):
    rng = np.random.default_rng(seed)
    load_kw, capacity, power = rng.integers(0, 30, 7), int(rng.integers(1, 20)), int(rng.integers(1, 12))
    level = int(rng.integers(capacity + 1))
    terms = terms_of(7, capacity_kwh=capacity, power_kw=power, initial_soc=level / capacity, final_soc=0)
    lowest_kw = perfect_peaks_kw(terms, load_kw[None].astype(float))[0]
    assert np.ceil(lowest_kw - 1e-7) == by_recursion([[load] for load in load_kw], capacity, power, level)


@pytest.mark.parametrize("seed", range(15))
def test_perfect_foresight_matches_an_lp_with_losses_and_a_final_level(seed):
    rng = np.random.default_rng(seed)
    load_kw, hours, (into, out), start = (
        rng.uniform(-10, 50, 12),
        rng.choice([0.25, 1]),
        rng.uniform(0.7, 1, 2),
        rng.random(),
    )
    terms = terms_of(
        12,
        60 * hours,
        capacity_kwh=20,
        charge_kw=9,
        discharge_kw=14,
        charge_efficiency=into,
        discharge_efficiency=out,
        initial_soc=start,
    )
    stored = hours * np.hstack([np.tri(12) * into, -np.tri(12) / out, np.zeros((12, 1))])
    rows = np.vstack([np.hstack([np.eye(12), -np.eye(12), -np.ones((12, 1))]), stored, -stored])
    limits = np.concatenate([-load_kw, np.full(12, 20 - 20 * start), np.full(11, 20 * start), [0]])
    expected_kw = linprog(np.eye(25)[-1], rows, limits, bounds=[(0, 9)] * 12 + [(0, 14)] * 12 + [(0, None)]).fun
    assert perfect_peaks_kw(terms, load_kw[None])[0] == pytest.approx(expected_kw)
    run = simulate(fixed_threshold(terms, expected_kw), load_kw[None])
    assert run.peaks_kw[0, 0] == pytest.approx(expected_kw)
    assert run.soc_kwh[0, -1] >= 20 * start - 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_the_dp_reaches_the_optimum_of_a_small_tree(seed):
    outcomes_kw = np.random.default_rng(seed).integers(20, 60, (4, 2))
    days_kw, terms = np.array(list(itertools.product(*outcomes_kw)), float), terms_of(4, capacity_kwh=30, power_kw=20)
    optimum_kw = by_recursion(outcomes_kw.tolist(), 30, 20, 0)
    seeing, blind = (
        simulate(solve_dp(terms, days_kw, is_blind), days_kw).peaks_kw.mean() for is_blind in (False, True)
    )
    assert seeing == pytest.approx(optimum_kw, abs=0.4)
    assert blind >= optimum_kw - 0.4
    assert solve_dp(terms, days_kw).expected_peak_kw == pytest.approx(optimum_kw, abs=0.5)


def test_saa_on_the_true_future_is_perfect():
    load_kw, terms = (
        np.random.default_rng(1).uniform(20, 60, (1, 10)),
        terms_of(10, capacity_kwh=40, power_kw=25, charge_efficiency=0.9),
    )
    assert simulate(SampleAverage(terms, load_kw), load_kw).peaks_kw[0, 0] == pytest.approx(
        perfect_peaks_kw(terms, load_kw)[0], abs=1e-3
    )


def test_a_surplus_is_stored_and_then_curtailed_at_the_export_limit():
    terms = terms_of(3, export_limit_kw=5, capacity_kwh=10, power_kw=20)
    run = simulate(fixed_threshold(terms, 0.0), np.array([[-12.0, -12, 4]]))
    assert (run.battery_kw.tolist(), run.grid_kw.tolist()) == ([[-10, 0, 4]], [[-2, -5, 0]])


@pytest.mark.parametrize(
    ("setting", "status", "words"),
    [
        ("grid.import_limit_kw=200", 3, "import_limit_kw"),
        ("battery.power_kw=1", 0, ""),
        ("tariff.demand_charge_per_kw=-1", 2, "demand_charge_per_kw"),
    ],
)
def test_limits(run, template, setting, status, words):
    outcome = run("peaks", template("peaks"), "--set", setting, "--set", "scenarios.count=50", "--time-limit", 0.01)
    assert (outcome.status, words in outcome.err) == (status, True)


@pytest.mark.parametrize(("soc", "refill_kw"), [(0.5, 0.5), (1, 2)])
def test_a_battery_that_must_end_full(soc, refill_kw):
    """`refill_kw` allows for days on which the refill sets the peak."""
    days_kw = np.random.default_rng(0).normal([40, 40, 90, 90, 40, 40, 40], 8, (500, 7))
    terms = terms_of(7, capacity_kwh=60, power_kw=30, initial_soc=soc, max_soc=soc)
    run = simulate(solve_dp(terms, days_kw), days_kw)
    # The one real choice is how to share the charge between the two high steps, when only the first is seen.
    first_kw = np.linspace(0, 30, 61)[:, None, None]
    peaks_kw = np.maximum(days_kw[:, 2, None] - first_kw, days_kw[:, 3] - np.minimum(60 * soc - first_kw, 30))
    assert -0.5 < run.peaks_kw.mean() - peaks_kw.mean(axis=2).min(axis=0).mean() < refill_kw
    assert run.soc_kwh[:, -1] == pytest.approx(60 * soc)
