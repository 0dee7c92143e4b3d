"""The month-long controller on made-up and on measured buildings."""

import numpy as np
import pandas as pd
import pytest

import firmwatt

ZONE = "Europe/Berlin"
BATTERY = {
    "capacity_kwh": 60,
    "power_kw": 30,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "initial_soc": 1,
}
FLAT = {"demand_charge_per_kw": 10}
TIMED = FLAT | {
    "energy_price_per_kwh": 0.1,
    "energy": [{"price_per_kwh": 0.3, "hours": "17-21"}],
    "demand": [{"name": "day", "price_per_kw": [9, 5], "up_to_kw": 100, "hours": "9-15", "days": "weekdays"}],
}


def office(minutes=60, days=100):
    stamps = pd.date_range("2024-01-01", periods=days * 1440 // minutes, freq=f"{minutes}min", tz=ZONE)
    rng, hours = np.random.default_rng(0), stamps.hour + stamps.minute / 60
    busy = (
        (stamps.weekday < 5) * np.exp(-(((hours - 13) / 3) ** 2)) * rng.uniform(50, 80, days + 1)[stamps.dayofyear - 1]
    )
    return pd.Series(70 + busy + rng.normal(0, 2, len(stamps)), stamps, name="load_kw")


def backtest(load, tariff=FLAT, period=("2024-03-01", "2024-03-31"), compare=(), **tables):
    site = firmwatt.Site(load=load, battery=BATTERY, tariff=tariff, timezone=ZONE, **tables)
    return firmwatt.backtest_peaks(site, *period, compare=compare)


@pytest.mark.parametrize("tariff", [FLAT, TIMED], ids=["flat", "timed"])
def test_it_comes_close_to_perfect_foresight(tariff):
    result = backtest(office(), tariff, compare=["last-month", "threshold-replan"])
    shares = {name: record.captured_share for name, record in result.policies.items()}
    assert max(shares.values()) == shares["perfect"] == 1
    assert result.captured_share > (0.9 if tariff is FLAT else max(shares["last-month"], shares["threshold-replan"]))
    trace = result.to_frame()
    assert len(trace) == 31 * 24 - 1
    assert "clocks change on 2024-03-31" in " ".join(result.warnings)
    assert trace["grid_kw"].to_numpy() == pytest.approx(trace["load_kw"] - trace["battery_kw"])
    assert result.summary()["months"][0]["with_battery"]["peak_kw"] == trace["grid_kw"].max()


def test_the_share_is_the_designs_formula_for_a_flat_charge():
    result = backtest(office(), period=("2024-02-01", "2024-03-31"))
    none, ours, perfect = (result.policies[name].mean_peak_kw for name in ("none", "firmwatt", "perfect"))
    assert result.captured_share == pytest.approx((none - ours) / (none - perfect))


def test_the_lp_of_a_full_tariff_agrees_with_the_minimax():
    period = ("2024-03-04", "2024-03-10")
    peaks_kw = [
        backtest(office(), FLAT | more, period).policies["perfect"].mean_peak_kw
        for more in ({}, {"energy_price_per_kwh": 1e-6})
    ]
    assert peaks_kw[0] == pytest.approx(peaks_kw[1])


@pytest.mark.parametrize("tariff", [FLAT, TIMED | {"ratchet": {"share": 0.7}}], ids=["flat", "timed"])
@pytest.mark.parametrize("has_gap", [False, True])
def test_the_controller_cannot_see_the_future(tariff, has_gap):
    load, cut = office(), pd.Timestamp("2024-03-06 12:00", tz=ZONE)
    if has_gap:  # the reader would fill this from the value after it
        load[cut - pd.Timedelta(hours=1)] = np.nan
    traces = [
        backtest(each, tariff, ("2024-03-01", "2024-03-09")).to_frame()
        for each in (load, load.where(load.index < cut, 1.5 * load))
    ]
    pd.testing.assert_frame_equal(*(trace[trace.index < cut] for trace in traces), check_exact=True)
    assert not traces[0]["battery_kw"].equals(traces[1]["battery_kw"])


def test_gaps_and_a_part_month_are_reported():
    load = office()
    load["2024-03-05 10:00":"2024-03-05 10:00"] = load["2024-03-07 05:00":"2024-03-09 04:00"] = np.nan
    result = backtest(load, period=("2024-03-04", "2024-03-12"))
    assert (result.steps_held, result.steps_left_out, len(result.to_frame())) == (3, 46, 9 * 24 - 46)
    assert all(
        words in " ".join(result.warnings) for words in ("3 steps lie in gaps", "46 steps have no load", "Part months")
    )


def test_a_cold_start_still_shaves():
    result = backtest(office(), period=("2024-01-01", "2024-01-31"))
    assert result.captured_share > 0
    assert "Only 0 whole days" in " ".join(result.warnings)


def test_five_minute_steps_are_billed_on_their_quarter_hours():
    result = backtest(office(5, 45), FLAT | {"billing_interval_minutes": 15}, ("2024-02-05", "2024-02-08"))
    assert result.policies["firmwatt"].mean_peak_kw == pytest.approx(
        result.to_frame()["grid_kw"].resample("15min").mean().max()
    )
    assert 0.5 < result.captured_share <= 1


def test_it_trades_on_energy_alone_and_keeps_the_export_limit():
    solar = 150 * np.maximum(np.sin((np.arange(24) - 6) / 12 * np.pi), 0)
    tariff = {key: TIMED[key] for key in ("energy", "energy_price_per_kwh")}
    result = backtest(office(), tariff, ("2024-03-04", "2024-03-17"), solar=solar, grid={"export_limit_kw": 10})
    trace = result.to_frame()
    assert 0.9 < result.captured_share <= 1
    assert trace["grid_kw"].min() == -10
    assert trace["curtailed_kw"].max() > 0


def test_the_stored_policy_repeats_the_backtest(tmp_path):
    site = firmwatt.Site(load=office(), battery=BATTERY, tariff=FLAT, timezone=ZONE)
    trace = firmwatt.backtest_peaks(site, "2024-03-01", "2024-03-05", compare=[]).to_frame()
    firmwatt.save(firmwatt.peaks(site, day="2024-03-05", time_limit_seconds=1e-3), tmp_path)
    policy, first = firmwatt.load_policy(tmp_path), 4 * 24
    for at in range(first, len(trace)):
        state = firmwatt.State(
            time=trace.index[at], soc_kwh=trace["soc_kwh"].iloc[at - 1], load_kw=trace["load_kw"].iloc[at],
            peak_kw=trace["grid_kw"].iloc[:at].max(), recent_load_kw=trace["load_kw"].iloc[first:at],
        )  # fmt: skip
        assert policy.act(state)["battery_kw"] == pytest.approx(trace["battery_kw"].iloc[at], abs=1e-6)
    assert trace["battery_kw"].iloc[first:].max() > 0


def test_a_measured_building(run, shared):
    arguments = ("--from", "2018-09-01", "--to", "2018-10-31", "--workers", 1, "--compare", "last-month", "--json")
    found = run("backtest", "peaks", shared / "cases/peaks-library.toml", *arguments).json
    assert found["policies"]["last-month"]["captured_share"] < found["captured_share"] < 1


def test_perfect_is_not_beaten_where_exports_earn_more_than_imports_cost():
    tariff = {"energy_price_per_kwh": 0.1, "export_price_per_kwh": 0.3}
    assert 0.5 < backtest(office(), tariff, ("2024-03-04", "2024-03-07"), solar=75).captured_share <= 1


def test_a_free_top_tier_does_not_stop_the_shaving():
    tariff = {"demand": {"price_per_kw": [30, 0], "up_to_kw": 140}}
    assert backtest(office(), tariff, ("2024-03-01", "2024-03-15")).captured_share > 0.5


def test_no_battery_saves_nothing():
    site = firmwatt.Site(load=office(), battery=BATTERY | {"capacity_kwh": 0}, tariff=FLAT, timezone=ZONE)
    result = firmwatt.peaks(site, day="2024-03-01", time_limit_seconds=1e-3)
    assert result.expected_peak_kw == pytest.approx(result.policies["none"].mean_peak_kw)


def test_wear_comes_off_the_saving_and_stops_trades_that_do_not_pay_for_it():
    tariff, period = {key: TIMED[key] for key in ("energy", "energy_price_per_kwh")}, ("2024-03-04", "2024-03-10")
    site = firmwatt.Site(load=office(), battery=BATTERY | {"initial_soc": 0}, tariff=tariff, timezone=ZONE)
    cheap, dear = (
        firmwatt.backtest_peaks(
            site.replace({"battery.discharge_cost_per_kwh": cost, "battery.charge_cost_per_kwh": 0.01}), *period
        )
        for cost in (0.05, 0.25)
    )
    battery_kw, (ours, idle) = cheap.to_frame()["battery_kw"], (cheap.policies[name] for name in ("firmwatt", "none"))
    wear = 0.05 * battery_kw.clip(lower=0).sum() - 0.01 * battery_kw.clip(upper=0).sum()
    assert wear > 20
    assert ours.saving == pytest.approx(idle.bill - ours.bill - wear)
    assert dear.to_frame()["battery_kw"].max() == 0
