"""A time limit that has passed leaves only the least of each job's simulations. No test here reads a clock."""

import firmwatt
from firmwatt.solvers import deadline
from tests.live_cases import AT_B, BATTERY, HOME, PRICES, SOLAR
from tests.sites import cloudy_history, history_site

NO_TIME = {"time_limit_seconds": 1e-9}


def test_appliances():
    plan = firmwatt.appliances(firmwatt.Site(**HOME, appliances={"runs": 1_000_000}), method="index", **NO_TIME)
    assert list(plan.policies) == ["index", "unmanaged"]
    assert "allowed 50 of the 1,000,000" in " ".join(plan.warnings)


def test_peaks():
    site = firmwatt.Site(load={"values": [30, 60, 50], "std": 5}, battery=BATTERY, tariff={"demand_charge_per_kw": 1})
    assert {record.days for record in firmwatt.peaks(site, **NO_TIME).policies.values()} == {64}


def test_microgrid():
    plan = firmwatt.microgrid(firmwatt.Site(solar=SOLAR, prices=PRICES, battery=BATTERY), **NO_TIME)
    assert (len(plan._run.cost), list(plan.baselines)) == (60, ["no-battery", "perfect"])


def test_commit_with_history_a_table_and_a_feeder():
    table = cloudy_history(50, zone="UTC")["pv_kw"].to_numpy().reshape(50, 24)
    sites = (
        history_site(cloudy_history(90)),
        firmwatt.Site(solar=table, prices=1, battery=BATTERY),
        firmwatt.Site(battery=BATTERY | {"bus": "b"}, **AT_B),
    )
    assert [firmwatt.commit(site, **NO_TIME).validation.trials for site in sites] == [3, 10, 30]


def test_a_simulation_grows_to_what_the_time_allows(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(deadline.CLOCK, "now", lambda: now[0])

    def simulate(days):
        now[0] += 0.1 + days / 1000
        return days

    assert deadline.within_time(simulate, 10, 20_000, deadline.Deadline(60)) == 20_000
    now[0] = 0.0
    assert 1000 < deadline.within_time(simulate, 10, 20_000, deadline.Deadline(5)) < 5000
    assert now[0] <= 5
