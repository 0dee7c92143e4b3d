"""The controller over many days, and the whole bill."""

import numpy as np
import pandas as pd
import pytest

import firmwatt
from tests.sites import HOME_BATTERY, home_history

HOME, ZONE = home_history(60, "2025-03-01"), "Europe/Berlin"
SPOT = [0.2, 0.18, 0.17, 0.17, 0.18, 0.22, 0.28, 0.32, 0.28, 0.22, -0.05, -0.1, -0.2, -0.2, -0.1, -0.05] + [0.35] * 8


def home(**tables):
    given = {
        "load": HOME["load_kw"],
        "solar": HOME["pv_kw"],
        "prices": {"file": HOME["price"], "published_at": "13:00"},
    }
    return firmwatt.Site(**given | {"battery": HOME_BATTERY, "timezone": ZONE} | tables)


def test_the_trace_is_billed_as_stated_and_beats_the_usual_rule():
    arrivals = pd.date_range("2025-03-26 17:40", periods=8, freq="31h", tz=ZONE)
    sessions = pd.DataFrame({"arrival": arrivals, "departure": arrivals + pd.Timedelta(minutes=650), "energy_kwh": 35})
    washer = {
        "name": "washer",
        "max_kw": 1,
        "energy_kwh": 2,
        "earliest": "20:00",
        "deadline": "07:00",
        "interruptible": False,
    }
    site = home(
        export_prices=0.08, inverter={"limit_kw": 4}, grid={"import_limit_kw": 8}, tariff={"energy_price_per_kwh": 0.1},
        flexible=[{"name": "car", "max_kw": 7, "min_kw": 1.4, "sessions": sessions}, washer],
        battery=HOME_BATTERY | {"self_discharge_per_day": 0.02},
    )  # fmt: skip
    result = firmwatt.backtest_dispatch(site, "2025-03-26", "2025-04-08")
    trace, costs = result.to_frame(), {name: each.cost for name, each in result.policies.items()}
    inverter = trace["supply_kw"] - trace["curtailed_kw"] + trace["battery_kw"]
    np.testing.assert_allclose(trace["grid_kw"], trace["load_kw"] + trace["flexible_kw"] - inverter, atol=1e-8)
    assert (inverter.abs().max() <= 4 + 1e-9, trace["grid_kw"].max() <= 8 + 1e-9) == (True, True)
    bill = (trace["grid_kw"] * np.where(trace["grid_kw"] > 0, HOME["price"][trace.index] + 0.1, 0.08)).sum()
    assert result.policies["firmwatt"].bill == pytest.approx(bill)
    assert [
        trace["flexible_car_kw"][each.arrival : each.departure].sum() for each in sessions.itertuples()
    ] == pytest.approx([35] * 8)
    assert (
        costs["perfect"]
        < costs["firmwatt"]
        < min(costs["cheapest-hours"], costs["on-arrival"])
        < costs["self-consumption"]
    )


@pytest.mark.parametrize("backtest", [firmwatt.backtest_dispatch, firmwatt.backtest_peaks])
def test_it_curtails_at_negative_prices(backtest):
    result = backtest(home(prices=SPOT, tariff={"energy_price_per_kwh": 0.1}), "2025-04-10", "2025-04-16", compare=[])
    trace = result.to_frame()
    assert trace["grid_kw"].between_time("10:00", "15:00").min() >= -1e-9
    assert trace["grid_kw"].between_time("12:00", "13:00").min() > 0  # paid to import
    assert result.captured_share > 0.95


def test_a_free_first_tier_is_not_shaved():
    tariff = {"energy_price_per_kwh": 0.3, "demand": {"price_per_kw": [0, 4.5], "up_to_kw": 1.9}}
    trace = firmwatt.backtest_peaks(
        home(solar=None, prices=None, tariff=tariff), "2025-04-01", "2025-04-20", compare=[]
    ).to_frame()
    assert trace["grid_kw"].max() == pytest.approx(1.9)
    np.testing.assert_allclose(trace["battery_kw"].clip(lower=0), (trace["load_kw"] - 1.9).clip(lower=0), atol=1e-9)


STAMPS = pd.date_range("2024-12-01", "2025-03-01", freq="h", tz=ZONE, inclusive="left")
OFFICE = {
    "load": pd.Series(150 + 250.0 * (STAMPS.hour == 11), STAMPS, name="load_kw"),
    "battery": HOME_BATTERY | {"capacity_kwh": 250, "power_kw": 100, "initial_soc": 1},
    "timezone": ZONE,
}


def demand_charges(first, last, **tariff):
    months = firmwatt.backtest_peaks(
        firmwatt.Site(**OFFICE, tariff={"demand_charge_per_kw": 10} | tariff), first, last, compare=[]
    ).summary()["months"]
    return [[month[kind]["flat_demand"] for month in months] for kind in ("without_battery", "with_battery")]


@pytest.mark.parametrize(
    ("tariff", "expected"),
    [
        ({"ratchet": {"share": 1}}, [[4000, 4000], [4000, 4000]]),
        ({"ratchet": {"share": 1}, "billed_peaks_kw": {"2024-12": 300}}, [[4000, 4000], [3000, 3000]]),
        ({"minimum_demand_kw": 350}, [[4000, 4000], [3500, 3500]]),
        ({"demand_period": "year"}, [[4000, 0], [3000, 0]]),
        ({"billing_day": 28}, [[4000, 4000], [3000, 3000]]),
    ],
)
def test_demand_rules(tariff, expected):
    np.testing.assert_allclose(demand_charges("2025-01-25", "2025-02-05", **tariff), expected, atol=1e-6)


def test_a_yearly_charge_bills_only_what_passes_the_years_earlier_bills():
    found = demand_charges(
        "2025-02-01", "2025-02-05", demand_period="year", billed_peaks_kw={"2024-12": 999, "2025-01": 320}
    )
    np.testing.assert_allclose(found, [[800], [0]], atol=1e-6)


def test_a_bill_that_starts_mid_month_has_one_peak():
    assert len(demand_charges("2025-01-25", "2025-02-05", billing_day=15)[0]) == 1


def test_public_holidays_are_billed_as_sundays():
    workdays = {"energy_price_per_kwh": 0, "energy": {"price_per_kwh": 1, "days": "weekdays"}}
    bills = [
        firmwatt.backtest_dispatch(
            firmwatt.Site(load=1, timezone=ZONE, tariff=workdays | {"holidays": days}), "2025-01-01", "2025-01-07"
        )
        .policies["none"]
        .bill
        for days in ([], "DE", ["de-by", "2025-01-02"])
    ]
    assert bills == [5 * 24, 4 * 24, 2 * 24]
    with pytest.raises(firmwatt.InputError, match="known region"):
        firmwatt.Site(tariff={"holidays": "Atlantis"})


def test_the_audit_finds_a_planted_fault(monkeypatch):
    from firmwatt.control.building import controller

    honest = controller.best_setting
    monkeypatch.setattr(controller, "best_setting", lambda *given: np.add(honest(*given), (0, -0.01, 0)))
    with pytest.raises(firmwatt.SolverError, match="does not balance"):
        firmwatt.backtest_dispatch(home(), "2025-04-10", "2025-04-10")


def test_a_real_home(shared):
    result = firmwatt.backtest_dispatch(shared / "cases/dispatch-home.toml", "2023-09-01", "2024-07-26")
    costs = [result.policies[name].cost for name in ("none", "self-consumption", "perfect")]
    assert costs == pytest.approx([1146.6, 718.6, 624.9], rel=2e-3)  # from a separate program
    assert result.captured_share > 0.94


def test_the_reported_faults(shared):
    def site(name, **changes):
        return firmwatt.Site.read(shared / f"faults/{name}/site.toml", changes)

    assert (
        firmwatt.backtest_peaks(site("negative-export"), "2025-06-01", "2025-06-30", compare=[])
        .policies["firmwatt"]
        .bill
        < -76
    )
    fixed = site("fixed-feed-in", **{"tariff.export_price_per_kwh": 0, "export_prices.values": 0.08})
    assert firmwatt.backtest_peaks(fixed, "2025-06-01", "2025-06-07", compare=[]).policies[
        "perfect"
    ].bill == pytest.approx(-11.89, abs=0.01)
    billed = site(
        "ratchet", **{"peaks.peak_so_far_kw": 300, "tariff.billed_peaks_kw": {"2024-12": 300, "2025-01": 300}}
    )
    state = firmwatt.State(time="2025-02-12T11:10", soc_kwh=250, load_kw=400, peak_kw=300)
    assert firmwatt.peaks(billed, day="2025-02-12", time_limit_seconds=1e-3).policy.act(state)[
        "grid_kw"
    ] == pytest.approx(300)
    trace = firmwatt.backtest_peaks(site("free-first-tier"), "2025-11-01", "2025-11-30", compare=[]).to_frame()
    assert (trace["grid_kw"].max(), trace["battery_kw"].clip(lower=0).sum() / 4) == pytest.approx((2.5, 5.5), rel=0.03)
    assert firmwatt.dispatch(site("from-two-pm"), at="2025-06-10T14:00").summary()["steps"] == 36
    ending_half_full = site("unused-tariff", **{"battery.final_soc": 0.5})
    assert firmwatt.dispatch(ending_half_full, at="2025-06-10", hours=24).expected_cost == pytest.approx(8.44, abs=0.01)
