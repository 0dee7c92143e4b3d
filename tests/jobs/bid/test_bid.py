"""One day's bid, against the extensive LP and the quantile rule."""

import numpy as np
import pytest

import firmwatt
from firmwatt import State
from tests.jobs.bid.extensive import best_revenue, random_site

BATTERY = {"capacity_kwh": 100, "power_kw": 100, "charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}


@pytest.mark.parametrize("seed", range(24))
def test_the_bid_and_its_bound_hold_the_optimum_of_the_extensive_lp(seed):
    site = random_site(seed)
    plan, best = firmwatt.bid(firmwatt.Site(**site), gap=1e-3), best_revenue(site)
    slack = 1e-5 * abs(best)
    assert plan.objective - slack <= best_revenue(site, bid_kw=plan.bid_kw) <= best + slack
    assert best <= plan.upper_bound + slack
    assert plan.gap <= 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_with_no_battery_the_bid_is_a_quantile_of_the_supply(seed):
    rng = np.random.default_rng(seed)
    supply_kw, (below, above) = rng.gamma(4, 50, (401, 6)), rng.uniform(0.005, 0.04, (2, 6))
    site = firmwatt.Site(
        wind=supply_kw, prices=0.05, market={"long_prices": 0.05 - below, "short_prices": 0.05 + above}
    )
    quantiles = [
        np.quantile(each, share, method="inverted_cdf")
        for each, share in zip(supply_kw.T, below / (below + above), strict=True)
    ]
    np.testing.assert_allclose(firmwatt.bid(site, gap=0).bid_kw, quantiles, rtol=2e-3)


def test_a_single_imbalance_price_does_not_make_it_speculate():
    supply_kw = np.random.default_rng(0).uniform(100, 300, (201, 2))
    site = firmwatt.Site(wind=supply_kw, prices=[0.05, 0.05], market={"imbalance_prices": [0.049, 0.051]})
    assert np.abs(firmwatt.bid(site).bid_kw - 200).max() < 60


def test_a_battery_alone_trades_and_is_paid_to_buy():
    market = {"long_prices": [-0.2, 0.1], "short_prices": [0.0, 0.3]}
    plan = firmwatt.bid(firmwatt.Site(battery=BATTERY, prices=[-0.1, 0.2], market=market))
    assert (*plan.bid_kw, plan.expected_revenue) == pytest.approx((-100, 100, 30), rel=1e-3)


@pytest.mark.parametrize(("market", "battery_kw"), [({}, 100), ({"balance_only": True}, 0)])
def test_the_policy_answers_a_spike_unless_it_may_only_balance(market, battery_kw):
    market = market | {"imbalance_prices": 0.05, "imbalance_delay_minutes": 0}
    plan = firmwatt.bid(
        firmwatt.Site(
            battery=BATTERY | {"initial_soc": 1, "discharge_cost_per_kwh": 0.01},
            solar=[50, 50, 50],
            prices=0.05,
            market=market,
        )
    )
    state = {"step": 0, "soc_kwh": 100, "supply_kw": plan.bid_kw[0]}
    found = [plan.policy.act(State(**state, imbalance_price_per_kwh=price))["battery_kw"] for price in (0.05, 2.0)]
    assert found == pytest.approx([0, battery_kw])


def test_act_takes_the_cleared_prices(run, template, tmp_path):
    run("bid", template("bid"), "--set", "scenarios.count=50", "--set", "market.bands=[]", "--out", tmp_path)
    state = ["--step", 12, "--soc-kwh", 1000, "--supply-kw", 900]
    found = run("act", tmp_path, *state, "--day-prices-per-kwh", ",".join(["0.05"] * 24)).json
    assert found["delivered_kw"] + found["curtailed_kw"] == pytest.approx(900 + found["battery_kw"])
    assert "needs 24" in run("act", tmp_path, *state, "--day-prices-per-kwh", "0.05,0.06").err


BANDS = [{"beyond": 0.1, "penalty": 1}, {"beyond": 0.05, "penalty": 0.1}]


@pytest.mark.parametrize(
    ("market", "words"),
    [
        (None, r"needs a \[market\]"),
        ({}, "no imbalance prices"),
        ({"long_prices": 0.04}, "long_prices alone"),
        ({"long_prices": 0.06, "short_prices": 0.04}, "Swap them"),
        ({"imbalance_prices": 0.05, "bands": BANDS[:1], "plant_kw": 1}, "two kinds of settlement"),
        ({"bands": BANDS, "plant_kw": 100}, "out of order"),
        ({"bands": BANDS[:1]}, "need plant_kw"),
        ({"imbalance_prices": 0.05, "cvar_share": 5}, "For 5 %"),
    ],
)
def test_bad_markets(market, words):
    with pytest.raises(firmwatt.InputError, match=words):
        firmwatt.bid(firmwatt.Site(solar=[1, 2], prices=0.05, market=market))


def test_a_few_long_prices_above_the_short_ones_get_a_warning():
    market = {"long_prices": [0.07, 0.03, 0.03], "short_prices": 0.06}
    assert (
        "above the short one in 1 steps"
        in firmwatt.bid(firmwatt.Site(solar=[1, 2, 3], prices=0.05, market=market)).warnings[0]
    )
