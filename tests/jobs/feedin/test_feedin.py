"""Feed-in, against the thesis's tables, the reference days, and enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import firmwatt
from tests.sites import cloudy_history

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}
RULES = {
    "plant_kw": 100,
    "ramp_per_minute": 0.003,
    "band": 0.03,
    "max_reference": 0.5,
    "min_plateau_hours": 2,
    "switch_minutes": 60,
    "forfeit_minutes": 120,
}
SMALL = {"battery.power_kw": 50, "battery.capacity_kwh": 100}


def ruled(solar, capacity_kwh=0, prices=1, **rules):
    battery = LOSSLESS | {"capacity_kwh": capacity_kwh, "power_kw": 10, "charge_efficiency": 0.8}
    return firmwatt.Site(solar=solar, prices=prices, battery=battery, feedin={"rules": RULES | rules})


@pytest.mark.parametrize(
    ("changes", "revenue"), [({}, 8052.1), ({"battery.power_kw": 30, "battery.capacity_kwh": 60}, 6816.1)]
)
def test_the_thesis_tables(shared, changes, revenue):
    plan = firmwatt.feedin(firmwatt.Site.read(shared / "cases/feedin-table.toml", changes))
    assert (plan.revenue, plan.baselines["no-battery"]) == pytest.approx((revenue, 6252.1), abs=1e-6)


@pytest.mark.parametrize(
    ("day", "changes", "paid_kwh"),
    [
        ("2016-01-21", {}, 2761.2), ("2016-03-16", {}, 4192.5), ("2016-05-10", {}, 4036.1), ("2016-06-29", {}, 4823.7),
        ("2016-10-27", {}, 2043.6), ("2016-01-21", SMALL, 2629.3), ("2016-03-16", SMALL, 3792.5),
        ("2016-05-10", SMALL, 3636.1), ("2016-06-29", SMALL, 4423.7), ("2016-10-27", SMALL, 1946.4),
    ],
)  # fmt: skip
def test_the_reference_days(shared, day, changes, paid_kwh):
    plan = firmwatt.feedin(firmwatt.Site.read(shared / "cases/feedin-rules.toml", changes), day=day)
    assert plan.revenue == pytest.approx(paid_kwh, rel=1e-3)
    assert plan.upper_bound >= paid_kwh - 0.05


def by_enumeration(solar_kw, prices, capacity_kwh):
    """An LP for each plateau and each set of breaches. Columns: profile, charge, discharge, reference."""
    steps, best = len(solar_kw), 0
    profile, charge, discharge = np.eye(3 * steps + 1)[:-1].reshape(3, steps, -1)
    reference, change = np.eye(3 * steps + 1)[-1], profile - np.vstack([0 * profile[:1], profile[:-1]])
    level = np.cumsum(0.8 * charge - discharge, axis=0)
    for first, past_last in itertools.combinations(range(1, steps), 2):
        for breached in map(np.array, itertools.product([0, 1], repeat=steps) if past_last - first >= 2 else ()):
            rows = [
                (change[: first + 1], 18),
                (-change[: first + 1], 0),
                (change[past_last:], 0),
                (-change[past_last:], 18),
                (profile - reference, 3),
                (reference - profile[first:past_last], 3),
                (level, capacity_kwh),
                (-level, 0),
                (profile * (1 - breached[:, None]) + charge - discharge, solar_kw),
            ]
            paid = prices * (np.convolve(breached, [1, 1])[:steps] == 0)
            limits = np.concatenate([np.broadcast_to(limit, len(each)) for each, limit in rows])
            found = linprog(
                -paid @ profile,
                np.vstack([each for each, _ in rows]),
                limits,
                bounds=[(0, None)] * steps + [(0, 10)] * 2 * steps + [(0, 50)],
            )
            best = max(best, -found.fun)
    return best


@pytest.mark.parametrize("seed", range(5))
def test_the_mip_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    solar_kw, prices, capacity_kwh = (
        rng.uniform(20, 60, 6) * (rng.random(6) > 0.25),
        rng.uniform(0.5, 2, 6),
        rng.choice([0, 12]),
    )
    plan = firmwatt.feedin(ruled(solar_kw, capacity_kwh, prices), gap=0)
    assert (plan.revenue, plan.upper_bound) == pytest.approx(
        [by_enumeration(solar_kw, prices, capacity_kwh)] * 2, abs=1e-4
    )


def test_a_day_on_which_a_breach_pays():
    """One dark hour in ten. Keeping the profile would hold it to nothing on one side; a breach loses two hours."""
    plan = firmwatt.feedin(ruled([18, 36, 53, 53, 53, 0, 53, 53, 53, 53, 53]), gap=0)
    frame = plan.to_frame()
    assert (frame["breach"].tolist(), frame["paid_kw"].tolist()[5:7]) == ([0] * 5 + [1] + [0] * 5, [0, 0])
    assert plan.revenue == pytest.approx(18 + 36 + 7 * 53)


def test_the_checker_settles_any_series():
    site, announced = ruled([50] * 7), {"reference_kw": 30, "plateau_steps": (2, 5)}
    settled = firmwatt.settle_feedin(site, [10, 40, 31, 5, 30, 20, 25], **announced)
    assert settled.profile_kw.tolist() == pytest.approx([10, 28, 31, 27, 30, 20, 20])
    assert settled.paid_kw.tolist() == pytest.approx([10, 28, 31, 0, 0, 20, 20])
    fined = firmwatt.settle_feedin(ruled([50] * 7, penalty_per_kw=2), [10, 30, 31, 5, 30, 20, 25], **announced)
    assert (fined.penalty, fined.revenue) == pytest.approx((2 * (2 + 22 + 5), 151 - 58))
    with pytest.raises(firmwatt.InputError, match="breaks the rules at 01:00, by 2 kW"):
        firmwatt.settle_feedin(site, [0] * 7, profile_kw=[10, 30, 30, 30, 30, 20, 10], **announced)
    with pytest.raises(firmwatt.InputError, match="shorter than min_plateau_hours"):
        firmwatt.settle_feedin(site, [0] * 7, reference_kw=30, plateau_steps=(2, 3))


@pytest.mark.parametrize("penalty", [None, 0.5, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_dp_under_rules_nears_the_mip_on_a_certain_day(seed, penalty):
    solar_kw = 70 * np.sin(np.linspace(0.1, 3, 12)) * np.random.default_rng(seed).choice([1, 1, 1, 0.3], 12)
    plan = firmwatt.feedin(
        ruled(solar_kw, 20, **({} if penalty is None else {"penalty_per_kw": penalty})), method="dp", gap=0
    )
    assert 0.9 * plan.baselines["perfect"] <= plan.revenue <= plan.baselines["perfect"] + 1e-6


def free(std, seed=0, **battery):
    rng = np.random.default_rng(seed)
    return firmwatt.Site(
        solar={"values": 100 * np.maximum(np.sin(np.linspace(-1, 4, 48)), 0), "std": std},
        prices=rng.uniform(-0.05, 0.3, 48),
        step_minutes=30,
        battery=LOSSLESS | {"capacity_kwh": 150, "power_kw": 60} | battery,
        grid={"export_limit_kw": [np.inf, 80][seed % 2]},
        feedin={"salvage_per_kwh": 0.08},
    )


def test_a_gap_that_no_policy_can_meet_is_named():
    asked = firmwatt.feedin(free(30), gap=0.001)
    assert asked.gap > 0.001
    assert "The gap of 0.1 % applies only to the plan with perfect foresight" in " ".join(asked.warnings)
    assert "gap" not in " ".join(firmwatt.feedin(free(30)).warnings)


@pytest.mark.parametrize("seed", range(4))
def test_the_dp_matches_the_lp_as_the_noise_goes(seed):
    battery = {
        "charge_efficiency": 0.85,
        "discharge_efficiency": 0.9,
        "discharge_cost_per_kwh": 0.01,
        "charge_cost_per_kwh": 0.005,
    }
    assert firmwatt.feedin(free(1e-6, seed, **battery)).revenue == pytest.approx(
        firmwatt.feedin(free(0, seed, **battery)).revenue, rel=3e-4
    )


def test_actions_follow_thresholds_that_coincide_only_without_losses():
    lossless, lossy = firmwatt.feedin(free(20)), firmwatt.feedin(free(20, charge_efficiency=0.7))
    assert lossless.summary()["store_up_to_kwh"] == lossless.summary()["sell_down_to_kwh"]
    frame = lossy.to_frame()
    assert (frame["store_up_to_kwh"] <= frame["sell_down_to_kwh"]).all()
    assert (frame["store_up_to_kwh"] < frame["sell_down_to_kwh"]).any()
    for step, row in frame[frame["price_per_kwh"] > 0].iterrows():
        for soc_kwh in (0, 70, 150):
            aimed_kwh = np.clip(soc_kwh, row["store_up_to_kwh"], row["sell_down_to_kwh"])
            found = lossy.policy.act(firmwatt.State(step=step, soc_kwh=soc_kwh, supply_kw=40))
            assert found["soc_kwh"] == pytest.approx(np.clip(aimed_kwh, soc_kwh - 30, soc_kwh + 14))


def test_on_unseen_days_the_policy_beats_the_plan_for_the_forecast():
    solar = cloudy_history(70, end="2024-09-10")["pv_kw"]
    site = ruled(solar * 100 / solar.max(), 40).replace({"timezone": str(solar.index.tz), "scenarios.count": 300})
    first, last = solar.index[-24 * 9].date(), solar.index[-24].date()
    plan = firmwatt.feedin(site, day=first, last_day=last, method="dp")
    assert plan.baselines["forecast-plan"] < plan.revenue < plan.baselines["perfect"]
    assert len(plan.delivered_kw) == 24 * len(plan.summary()["days"]) == 24 * 9


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("feedin.rules.min_plateau_hours=23.5", "contradict each other: a plateau"),
        ("feedin.rules.band=0.5", "contradict each other: the band"),
        ("feedin.rules.switch_minutes=45", "do not divide the switch interval"),
        ("feedin.rules.ramp=1", "Did you mean"),
    ],
)
def test_bad_rules(run, template, setting, words):
    outcome = run("feedin", template("feedin"), "--set", setting)
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize("scale", [1e-5, 1e3])
def test_the_dp_scales_with_the_plant(scale):
    solar_kw, rules = np.array([57, 0, 30, 1, 38, 85, 95, 2]), {"ramp_per_minute": 0.001, "forfeit_minutes": 600}
    usual, scaled = (
        firmwatt.feedin(ruled(solar_kw * each, plant_kw=100 * each, **rules), method="dp") for each in (1, scale)
    )
    assert scaled.revenue == pytest.approx(scale * usual.revenue, rel=0.01)


def test_a_dull_day_among_many_ends_low_with_a_warning():
    solar = cloudy_history(5, end="2024-09-10")["pv_kw"]
    battery = LOSSLESS | {"capacity_kwh": solar.sum(), "power_kw": solar.max(), "final_soc": 1}
    site = firmwatt.Site(solar=solar, prices=1, battery=battery, timezone=str(solar.index.tz))
    first, last = solar.index[24].date(), solar.index[-24].date()
    plan = firmwatt.feedin(site, day=first, last_day=last, workers=1)
    assert plan.revenue == pytest.approx(0, abs=1e-4)
    assert any("too little sun" in warning for warning in plan.warnings)
    with pytest.raises(firmwatt.InfeasibleError, match="short of final_soc"):
        firmwatt.feedin(site, day=first)


def test_unproved_foresight_is_flagged(template):
    plan = firmwatt.feedin(ruled([0, 20, 60, 5, 70, 90, 10, 50, 20, 0], 10), method="dp", time_limit_seconds=1e-5)
    assert plan.baselines["perfect"] >= plan.revenue
    assert any("perfect foresight" in warning for warning in plan.warnings)


def test_one_std_for_all_steps_leaves_the_night_dark():
    site = firmwatt.Site(solar={"values": [0, 50, 0], "std": 20}, prices=1)
    assert firmwatt.feedin(site).delivered_kw[[0, 2]].tolist() == [0, 0]
