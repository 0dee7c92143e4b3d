"""Odd but legal sites: outages, limits of zero, negative and inverted prices, and batteries at or outside their limits.

With a certain future, no job sheds load that it could serve, does worse than an idle battery, or saves by doing less.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import firmwatt

STEPS = 6
each_seed = pytest.mark.parametrize("seed", range(40))


def odd_site(seed, steps=STEPS):
    rng = np.random.default_rng(seed)
    low, high = rng.choice([0, 0.2, 0.5]), rng.choice([0.5, 0.8, 1])
    battery = {
        "capacity_kwh": 10, "min_soc": low, "max_soc": high, "initial_soc": rng.choice([0, low, 0.5, high, 1]),
        "charge_kw": rng.choice([0, 2, 8, 8]), "discharge_kw": rng.choice([0, 2, 8, 8]),
        "charge_efficiency": rng.choice([0.8, 1]), "discharge_efficiency": rng.choice([0.9, 1]),
        "discharge_cost_per_kwh": rng.choice([0, 0.03]),
    }  # fmt: skip

    def limit():
        return rng.choice([0, 3, 20, 20, 20]) * (rng.random(steps) > rng.choice([0, 0.4]))

    return {
        "battery": battery,
        "solar": rng.uniform(0, 6, steps) * (rng.random(steps) > 0.4),
        "load": rng.uniform(0, 4, steps),
        "prices": rng.uniform(rng.choice([-0.3, 0, 0.1]), 0.4, steps) * (rng.random(steps) > 0.1),
        "grid": {"import_limit_kw": limit(), "export_limit_kw": limit()},
    }


def is_inside(battery):
    return battery["min_soc"] <= battery["initial_soc"] <= battery["max_soc"]


def assert_moves_only_towards_its_limits(battery, soc_kwh):
    shares = np.append(battery["initial_soc"], np.asarray(soc_kwh) / battery["capacity_kwh"])
    assert (shares[1:] >= np.minimum(shares[:-1], battery["min_soc"]) - 1e-6).all()
    assert (shares[1:] <= np.maximum(shares[:-1], battery["max_soc"]) + 1e-6).all()


def least_unserved_kwh(site):
    """From the nearest limit, with no floor at the end. Columns: charge, discharge, unserved."""
    battery, one, none = site["battery"], np.eye(STEPS), np.zeros((STEPS, STEPS))
    start = np.clip(battery["initial_soc"], battery["min_soc"], battery["max_soc"])
    stored = np.hstack(
        [np.tri(STEPS) * battery["charge_efficiency"], -np.tri(STEPS) / battery["discharge_efficiency"], none]
    )
    rooms = np.repeat([battery["max_soc"] - start, start - battery["min_soc"]], STEPS) * 10
    spare_kw = site["solar"] + site["grid"]["import_limit_kw"] - site["load"]
    uppers = np.concatenate([np.repeat([battery["charge_kw"], battery["discharge_kw"]], STEPS), site["load"]])
    rows = np.vstack([stored, -stored, np.hstack([one, -one, -one])])
    return linprog(np.repeat([0, 0, 1], STEPS), rows, np.append(rooms, spare_kw), bounds=[(0, kw) for kw in uppers]).fun


@each_seed
def test_microgrid(seed):
    site = odd_site(seed)
    plan = firmwatt.microgrid(firmwatt.Site(**site, microgrid={"sell_price_share": (1, 0.5)[seed % 2]}), gap=0)
    table, battery = plan.to_frame(), site["battery"]
    assert_moves_only_towards_its_limits(battery, table["soc_p50_kwh"])
    if battery["initial_soc"] >= battery["min_soc"]:
        assert table["mean_unserved_kw"].sum() <= least_unserved_kwh(site) + 1e-5
        assert plan.simulated_cost.mean <= plan.baselines["no-battery"] + 1e-6


@each_seed
def test_commit(seed):
    site = odd_site(seed)
    battery, net_kw, grid = site["battery"], site["solar"] - site["load"], site["grid"]
    try:
        plan = firmwatt.commit(firmwatt.Site(**site), gap=0)
    except firmwatt.InfeasibleError:
        assert least_unserved_kwh(site) > 1e-9 or battery["initial_soc"] < battery["min_soc"]
        return
    soc_kwh = 10 * battery["initial_soc"]
    for step in range(STEPS):
        found = plan.policy.act(
            firmwatt.State(step=step, soc_kwh=soc_kwh, load_kw=site["load"][step], supply_kw=site["solar"][step])
        )
        soc_kwh = found["soc_kwh"]
        assert found["shortfall_kw"] < 1e-6
    assert_moves_only_towards_its_limits(battery, plan.to_frame()["soc_p50_kwh"])
    if (net_kw >= -grid["import_limit_kw"]).all() and battery["initial_soc"] >= battery["min_soc"]:
        assert plan.profit >= np.maximum(site["prices"], 0) @ np.minimum(net_kw, grid["export_limit_kw"]) - 1e-5
    lacking_kw = 10 * max(battery["min_soc"] - battery["initial_soc"], 0) / battery["charge_efficiency"]
    assert (-plan.promise_kw <= np.maximum(battery["charge_kw"] + lacking_kw - net_kw, 0) + 1e-6).all()


@each_seed
def test_feedin(seed):
    site = odd_site(seed)
    rules = {"rules": {"plant_kw": 10, "switch_minutes": 60, "min_plateau_hours": 1}} if seed % 3 == 0 else {}
    plan = firmwatt.feedin(
        firmwatt.Site(**site | {"load": None}, feedin=rules), gap=0, method="dp" if seed % 5 == 0 else None
    )
    assert_moves_only_towards_its_limits(site["battery"], plan.to_frame()["soc_kwh"])
    if site["battery"]["initial_soc"] >= site["battery"]["min_soc"]:
        assert plan.revenue >= plan.baselines["no-battery"] * (0.98 if plan.method == "dp" else 1) - 1e-6


@each_seed
def test_peaks(seed):
    site = odd_site(seed)
    method = ("dp", "saa", "threshold", "threshold-replan")[seed % 4]
    try:
        plan = firmwatt.peaks(firmwatt.Site(**site, tariff={"demand_charge_per_kw": 1}), method=method)
    except firmwatt.InfeasibleError:
        assert least_unserved_kwh(site) > 1e-9 or site["battery"]["initial_soc"] < site["battery"]["min_soc"]
        return
    assert_moves_only_towards_its_limits(site["battery"], plan.to_frame()["soc_p50_kwh"])
    if (
        "final_soc" not in " ".join(plan.warnings)
        and (site["load"] - site["solar"] <= site["grid"]["import_limit_kw"]).all()
    ):
        assert plan.expected_peak_kw <= plan.policies["none"].mean_peak_kw + 0.02


@pytest.mark.parametrize("seed", range(12))
def test_backtest_peaks_on_days_that_are_all_alike(seed):
    site = odd_site(seed, 24)
    stamps = pd.date_range("2024-03-01", periods=24 * 45, freq="h", tz="UTC")
    site |= {"load": pd.Series(np.tile(site["load"], 45), stamps), "grid": {"export_limit_kw": (0, 20)[seed % 2]}}
    tariff = {"demand_charge_per_kw": (0, 5, 5)[seed % 3], "export_price_per_kwh": (0, -0.1, 0, 0.2)[seed % 4]}
    result = firmwatt.backtest_peaks(
        firmwatt.Site(**site, tariff=tariff, timezone="UTC"), "2024-04-01", "2024-04-10", compare=[]
    )
    assert_moves_only_towards_its_limits(site["battery"], result.to_frame()["soc_kwh"])
    assert result.policies["firmwatt"].saving >= (
        -1e-6 if site["battery"]["initial_soc"] >= site["battery"]["min_soc"] else -3
    )


@each_seed
def test_size(seed):
    site = odd_site(seed)
    battery = site["battery"] | {"capacity_cost_per_kwh_day": 0.2}
    del battery["capacity_kwh"]
    island = firmwatt.Site(
        battery=battery, solar=site["solar"], load=site["load"], generator={"max_kw": 4, "cost_per_kwh": 0.3}
    )
    result = firmwatt.size(island, method=("deterministic", "dual")[seed % 2])
    assert result.replay.unserved_kwh == 0
    assert result.cost <= 0.3 * np.maximum(site["load"] - site["solar"], 0).sum() + 1e-5


@pytest.mark.parametrize("seed", range(12))
def test_appliances(seed):
    """With waiting free and no limit, a day that recurs costs at least its work at the lowest price."""
    rng, prices = np.random.default_rng(seed), odd_site(seed)["prices"]
    appliances = [
        {
            "power_kw": 2, "delay_cost": 0, "late_cost": rng.choice([0, 1]), "max_delay_steps": int(rng.integers(9)),
            "request_probability": rng.random(STEPS).round(seed % 2), "finish_probability": rng.choice([0.5, 1]),
        }
        for _ in range(2)
    ]  # fmt: skip
    plan = firmwatt.appliances(firmwatt.Site(appliance=appliances, prices=prices, appliances={"repeat": True}))
    free = plan.policies["unmanaged"]
    assert plan.expected_cost <= free.high + (free.high - free.low) + 1e-9
    assert plan.expected_cost >= free.energy_kwh * prices.min() - 0.05 or prices.min() < 0
