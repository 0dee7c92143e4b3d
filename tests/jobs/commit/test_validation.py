import numpy as np
import pytest
from scipy import stats

import firmwatt
from firmwatt.uncertainty.intervals import share_interval

TABLE = np.random.default_rng(0).normal(100, 10, (200, 12))


def true_reliability(plan):
    """With no battery and independent normal steps it has a closed form."""
    return stats.norm.sf(plan.promise_kw, 100, 10).prod()


def plan_for(solar, **commit):
    return firmwatt.commit(firmwatt.Site(solar=solar, prices=0.1, commit=commit), gap=0.02)


def test_cross_validation_sees_through_the_fit():
    plan = plan_for(TABLE)
    assert (plan.validation.method, plan.validation.trials, plan.scenarios_failed) == ("cross-validation", 200, 10)
    assert plan.validation.low < true_reliability(plan) < plan.validation.high < 0.95
    assert "clearly less" in plan.warnings[0]


def test_copies_of_a_scenario_are_held_out_together():
    assert plan_for(np.tile(TABLE[:60], (5, 1))).validation.high < 0.9


def test_fresh_draws():
    plan = plan_for({"values": [100] * 12, "std": 10})
    assert plan.validation.method == "fresh draws"
    assert plan.validation.reliability == pytest.approx(true_reliability(plan), abs=0.007)


def test_validate_on_takes_the_scale_of_the_series_it_stands_in_for():
    others = np.random.default_rng(1).normal(100, 10, (500, 12))
    site = firmwatt.Site(solar={"scenarios": TABLE, "scale": 2}, load=30, prices=0.1, commit={"validate_on": others})
    plan = firmwatt.commit(site, gap=0.02)
    assert plan.validation.reliability == (2 * others - 30 >= plan.promise_kw).all(axis=1).mean()


def test_fitted_scenarios_never_count_as_unseen():
    assert plan_for(TABLE[:80], validate_on=TABLE).validation.trials == 120
    assert plan_for(TABLE[:80], validate_on=TABLE[:80]).validation.method == "cross-validation"


def test_a_certain_supply_has_no_reliability():
    assert plan_for([5, 6]).summary()["validation"]["reliability"] is None


@pytest.mark.parametrize(("kept", "trials"), [(114, 120), (0, 10), (10, 10)])
def test_the_interval_is_scipys_exact_one(kept, trials):
    assert share_interval(kept, trials) == pytest.approx(tuple(stats.binomtest(kept, trials).proportion_ci()))
