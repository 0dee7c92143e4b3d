"""Island sizing, against the reference values, a program written here, and Monte Carlo."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import firmwatt

EXAMPLES = sorted((Path(__file__).resolve().parents[3] / "examples").glob("*.toml"))
BATTERY = {
    "capacity_cost_per_kwh_day": 0.1,
    "power_kw": 60,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "initial_soc": 0.5,
}


def random_island(seed, is_linear=False):
    rng = np.random.default_rng(seed)
    generators = [
        {
            "min_kw": rng.choice([0, 4]),
            "max_kw": 45,
            "cost_per_kwh": rng.uniform(0.1, 0.5),
            "quadratic_cost": 0 if is_linear else rng.choice([0, 0.004, 0.01]),
        }
        for _ in range(rng.integers(2, 5))
    ]
    losses = {
        "charge_efficiency": rng.choice([1, 0.85]),
        "discharge_efficiency": rng.choice([1, 0.9]),
        "discharge_cost_per_kwh": rng.choice([0, 0.02]),
    }
    optional = (
        {}
        if is_linear
        else [
            {},
            {"depth_cost": 0.002, "depth_of_discharge": 0.2},
            {"smoothing_cost": 0.004, "smoothing_target_kw": -20},
        ][seed % 3]
    )
    return {
        "load": rng.uniform(30, 80, 72),
        "wind": np.maximum(50 + 50 * np.sin(np.arange(72) / 5) + rng.normal(0, 10, 72), 0),
        "battery": BATTERY | losses | {"min_soc": 0.1, "max_soc": 0.95},
        "generator": generators,
        "size": {"error_std_kw": rng.choice([0, 3]), "correction_hours": 6, **optional},
    }


@pytest.mark.parametrize(
    ("method", "hours", "capacity_kwh", "cost"),
    [
        ("deterministic", 24, 64.46, 2_740_633),
        ("gaussian", 2000, 3286.96, 4_140_415),
        ("bernstein", 2000, 4555.21, 4_738_843),
        ("gaussian", 24, 322.45, 2_862_209),
        ("bernstein", 24, 443.55, 2_911_972),
        ("dual", 24, 322.45, 2_862_209),
    ],
)
def test_the_reference_rows(run, shared, method, hours, capacity_kwh, cost):
    found = run(
        "size",
        shared / "cases/size-island.toml",
        "--method",
        method,
        "--set",
        f"size.correction_hours={hours}",
        "--json",
    ).json
    assert (found["capacity_kwh"], found["cost"]) == pytest.approx((capacity_kwh, cost), rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_it_matches_a_dense_lp(seed):
    island = random_island(seed, is_linear=True)
    battery, generators, std_kw, one = (
        island["battery"],
        island["generator"],
        island["size"]["error_std_kw"],
        np.eye(72),
    )
    margin_kw, margin_kwh = 1.959964 * std_kw, 1.959964 * std_kw * np.sqrt(np.arange(72) % 6 + 1)
    others = np.zeros((72, 72 * (1 + len(generators))))
    level = np.hstack(
        [
            np.full((72, 1), 0.5),
            np.tri(72) * battery["charge_efficiency"],
            -np.tri(72) / battery["discharge_efficiency"],
            others,
        ]
    )
    capacity = np.eye(1, level.shape[1])
    rows = np.vstack([0.1 * capacity - level, level - 0.95 * capacity, 0.5 * capacity - level[-1:]])
    balance = np.hstack([np.zeros((72, 1)), -one, one, one, *[one] * len(generators)])
    costs = np.append(
        0.3, np.repeat([0, battery["discharge_cost_per_kwh"], 0, *(each["cost_per_kwh"] for each in generators)], 72)
    )
    bounds = [
        (0, None),
        *[(0, 60 - margin_kw)] * 144,
        *((0, kw) for kw in island["wind"]),
        *((each["min_kw"], 45) for each in generators for _ in range(72)),
    ]
    expected = linprog(
        costs, rows, np.concatenate([-margin_kwh, -margin_kwh, [0]]), balance, island["load"], bounds
    ).fun
    assert firmwatt.size(firmwatt.Site(**island)).cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(18))
def test_dual_is_close_to_the_qp(seed):
    site = firmwatt.Site(**random_island(seed))
    exact, priced = (firmwatt.size(site, method=method).cost for method in ("gaussian", "dual"))
    assert exact - 1e-6 * abs(exact) <= priced <= exact + 2e-3 * abs(exact)


def test_each_steps_limits_are_passed_no_more_often_than_asked():
    island = random_island(1) | {
        "battery": BATTERY | {"capacity_cost_per_kwh_day": 3},
        "size": {"error_std_kw": 8, "correction_hours": 12},
    }
    errors_kw, worst = np.random.default_rng(0).normal(0, 8, (40_000, 6, 12)), {}
    for method in ("gaussian", "bernstein"):
        result = firmwatt.size(firmwatt.Site(**island), method=method)
        plan = result.to_frame()
        soc_kwh = plan["soc_kwh"].to_numpy() + errors_kw.cumsum(axis=2).reshape(-1, 72)
        power_kw = plan["battery_kw"].to_numpy() - errors_kw.reshape(-1, 72)
        worst[method] = max(
            ((soc_kwh < 0) | (soc_kwh > result.capacity_kwh)).mean(axis=0).max(),
            (np.abs(power_kw) > 60).mean(axis=0).max(),
        )
    assert 0.04 < worst["gaussian"] < 0.05 + 0.0035  # three standard errors
    assert worst["bernstein"] < 0.01


def test_replay_meets_its_target_on_the_unseen_half_where_gaussian_does_not(shared):
    site = firmwatt.Site.read(shared / "cases/size-island.toml", {"steps": 8760, "size.correction_hours": 24})
    replayed, assumed = firmwatt.size(site, method="replay"), firmwatt.size(site, method="dual")
    assert (replayed.meets_target, replayed.replay.hours_replayed) == (True, 4380)
    assert (assumed.meets_target, "target was missed" in assumed.warnings[-1]) == (False, True)


def measured_island(error_kw):
    stamps = pd.date_range("2024-01-01", periods=len(error_kw), freq="h", tz="UTC")
    table = pd.DataFrame({"load_kw": 50 + error_kw, "forecast_kw": 50.0}, stamps)
    load = {"file": table, "column": "load_kw", "forecast_column": "forecast_kw"}
    return firmwatt.Site(
        load=load,
        battery=BATTERY,
        generator={"max_kw": 100, "cost_per_kwh": 0.3, "quadratic_cost": 0.001},
        timezone="UTC",
    )


def test_replay_never_sees_the_second_half():
    error_kw = np.random.default_rng(0).normal(0, 5, 24 * 30)
    calm, wild = (
        firmwatt.size(measured_island(error_kw * np.repeat([1, factor], 360)), method="replay") for factor in (1, 6)
    )
    assert calm.capacity_kwh == wild.capacity_kwh
    assert (calm.meets_target, wild.meets_target) == (True, False)


def test_errors_that_persist_need_more_than_independent_ones():
    rng = np.random.default_rng(0)
    fleeting, lasting = (
        firmwatt.size(measured_island(np.repeat(rng.normal(0, 2, 2400 // hours), hours))) for hours in (1, 24)
    )
    assert lasting.capacity_kwh / fleeting.capacity_kwh == pytest.approx(24**0.5, rel=0.25)


def test_the_closed_loop_by_hand():
    """The plan holds 10 kWh. Two hours of 8 kW too much lose 6 kWh, and the correction brings the level back."""
    error_kw = np.array([8.0, 8, 0, 0, 0, 0])
    site = measured_island(error_kw).replace({"battery.capacity_kwh": 20, "size.correction_hours": 3})
    result = firmwatt.size(site, method="deterministic")
    assert result.to_frame()["replay_soc_kwh"].tolist() == pytest.approx([2, 0, 0, 10, 10, 10], abs=1e-3)
    assert (
        result.replay.loss_of_load_probability,
        result.replay.unserved_kwh,
        result.replay.events_per_year,
    ) == pytest.approx((1 / 6, 6, 1460), abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"load.values": [50, 50, 175, 190]}, r"hour 2, .* 15 kW are missing.*discharge_kw"),
        (
            {"load.values": [50, 130, 130, 0], "battery.max_capacity_kwh": 40},
            r"max_capacity_kwh = 40, in hour 2, .* 20 kW are missing.*min_soc",
        ),
        ({"generator.min_kw": 100, "load.values": [100, 30, 100, 100]}, r"hour 1, .* 10 kW are missing.*min_kw"),
        ({"size.error_std_kw": 40}, r"hour 0, .*errors need 156.8 kW"),
        ({"load.values": [100, 110, 110, 110]}, r"hour 1, .* 10 kW are missing.*final_soc"),
    ],
)
def test_where_no_size_can_work(changes, words):
    site = firmwatt.Site(load=[50] * 4, battery=BATTERY, generator={"max_kw": 100})
    with pytest.raises(firmwatt.InfeasibleError, match=words):
        firmwatt.size(site.replace(changes))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_meet_their_targets_with_our_own_forecast(example):
    result = firmwatt.size(example)
    assert result.meets_target
    assert "a day-ahead forecast was made" in result.warnings[0]


def test_unmeasured_hours_count_in_no_statistic():
    error_kw = np.random.default_rng(0).normal(0, 5, 24 * 80)
    gapped_kw = np.where((np.arange(len(error_kw)) // 24 - 30) // 40 == 0, np.nan, error_kw)
    whole, gapped = (firmwatt.size(measured_island(each)) for each in (error_kw, gapped_kw))
    assert gapped.capacity_kwh == pytest.approx(whole.capacity_kwh, rel=0.15)
    assert (
        gapped.replay.hours_replayed,
        firmwatt.size(measured_island(gapped_kw), method="replay").replay.hours_replayed,
    ) == (960, 480)
