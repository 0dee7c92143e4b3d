import numpy as np
import pandas as pd
import pytest
from scipy import stats

import firmwatt
from firmwatt.jobs.commit.calibration import SteeredRisk
from tests.sites import cloudy_history, history_site


@pytest.mark.parametrize("reliability", [0.9, 0.95, 0.99])
@pytest.mark.parametrize("overconfidence", [0.3, 1, 4])
def test_steering_meets_the_target_however_wrong_the_model(reliability, overconfidence):
    steering, misses = SteeredRisk(reliability), 0
    for draw in np.random.default_rng(0).random(3000):
        missed = draw < overconfidence * steering.risk
        steering.learn(not missed)
        misses += missed
    assert misses == pytest.approx(3000 * (1 - reliability), abs=12)


def test_a_years_promises_hold_and_beat_a_fixed_fraction():
    result = firmwatt.backtest_commit(
        history_site(cloudy_history(330, seed=1)), "2024-03-01", "2024-11-09", compare=["fraction", "arma"]
    )
    ours = result.policies["firmwatt"]
    assert ours.reliability == pytest.approx(0.95, abs=0.02)
    assert ours.revenue > result.policies["fraction"].revenue
    assert result.policies["arma"].high < 0.95


def test_past_days_without_prices_take_the_planned_days():
    history = cloudy_history(50)
    prices = pd.Series(0.05, pd.date_range("2024-11-10", periods=24, freq="h", tz="Europe/Berlin"))
    plan = firmwatt.commit(history_site(history, prices=prices))
    assert (plan.summary()["start"][:10], plan.validation.trials) == (
        "2024-11-10",
        17,
    )  # 49 whole days, less 32 to learn from


TABLE = np.random.default_rng(0).normal(100, 10, (300, 12))


def tightened(solar, reliability=0.95, **commit):
    return firmwatt.commit(
        firmwatt.Site(solar=solar, prices=0.1, commit={"reliability": reliability, "confidence": 0.9, **commit}),
        gap=0.02,
    )


@pytest.mark.parametrize(
    ("solar", "commit"),
    [
        (TABLE, {}),
        (TABLE[:40], {"validate_on": np.random.default_rng(1).normal(100, 10, (3000, 12))}),  # needs a margin
        ({"values": [100] * 12, "std": 10}, {}),
    ],
    ids=["cross-validation", "validate_on", "fresh draws"],
)
def test_confidence_tightens_until_the_plan_truly_holds(solar, commit):
    plan = tightened(solar, **commit)
    assert plan.validation.low >= 0.95
    assert 0.95 <= stats.norm.sf(plan.promise_kw, 100, 10).prod() < 0.995


def test_confidence_needs_enough_scenarios():
    with pytest.raises(firmwatt.InputError, match="takes at least 299 unseen scenarios, and there are 100"):
        tightened(TABLE[:100], reliability=0.99)
