from dataclasses import replace

import numpy as np
import pytest

from firmwatt import Battery, SolverError
from firmwatt.jobs.commit.audit import audit, audit_claim
from firmwatt.jobs.commit.problem import CommitProblem, Solution
from firmwatt.jobs.commit.replay import first_failures, replay
from firmwatt.model.timegrid import TimeGrid

BATTERY = Battery(
    capacity_kwh=10,
    power_kw=4,
    charge_efficiency=0.5,
    discharge_efficiency=0.8,
    initial_soc=0.5,
    final_soc=0.4,
    charge_cost_per_kwh=0.1,
    discharge_cost_per_kwh=0.2,
)
PROBLEM = CommitProblem(
    np.array([[9.0, 0], [9, 2], [0, 0]]),
    np.array([1.0, 3]),
    np.zeros(2),
    np.full(2, 5.0),
    BATTERY,
    TimeGrid(2, 60),
    0.6,
)
PROMISE = np.array([5.0, 2])


def test_a_promise_priced_by_hand():
    # Scenario 1 discharges 2 kWh, which drains 2.5, of which 1.5 must be stored again by charging 3.
    account = audit(PROBLEM, PROMISE)
    assert (account.revenue, account.scenarios_failed) == (11, 1)
    assert account.battery_cost == pytest.approx((2 * 0.2 + 3 * 0.1) / 3)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"promise_kw": np.array([5, 2.401])}, "2 scenarios fail"),
        ({"promise_kw": np.array([5.001, 2])}, "grid limit"),
        ({"profit": 10.77}, "claims a profit"),
        ({"upper_bound": 10.7}, "above its bound"),
    ],
)
def test_a_false_claim_is_an_error(change, complaint):
    honest = Solution(PROMISE, 11 - 0.7 / 3, 12)
    audit_claim(PROBLEM, honest)
    with pytest.raises(SolverError, match=complaint):
        audit_claim(PROBLEM, replace(honest, **change))


def test_failures_are_told_apart():
    supply_kw = np.array([[2.0, 2], [0, 5], [5, 4], [5, 5]])
    run = replay(np.array([5.0, 5]), supply_kw, BATTERY, 1.0)
    assert run.kept.tolist() == [False, False, False, True]
    assert first_failures(run, BATTERY).tolist() == [[0, 1], [1, 0], [0, 1]]
