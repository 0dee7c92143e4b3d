"""Money that was once wrong, each against a value by hand. The laws have the calendar and the tiny battery."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import firmwatt
from firmwatt import Site
from firmwatt.control.accounts import year_of_bills
from firmwatt.jobs.invest.finance import Earnings, Finance, Size
from firmwatt.jobs.invest.table import InvestSettings
from firmwatt.model.ageing import Ageing
from firmwatt.model.billing import months_of
from tests.loop import made
from tests.loop.home import IDEAL, ZONE, by_hour

CHEAP_NIGHTS = {"price_per_kwh": 0.1, "hours": "00:00-06:00"}
COSTS = {"battery_cost_per_kwh": 400, "discount_rate": 0.05}


def test_twelve_bills_make_a_year():
    battery = IDEAL | {"capacity_kwh": 100, "power_kw": 20, "initial_soc": 1}
    site = Site(
        timezone="UTC",
        battery=battery,
        load=by_hour(50, h11=90),
        tariff={"demand_charge_per_kw": 10},
        invest={"battery_cost_per_kwh": 230},
    )
    found = firmwatt.invest(site)
    assert (found.first_year_saving, found.npv) == pytest.approx((2400, 2400 * (1 - 1.07**-15) / 0.07 - 23_000))
    assert (found.perfect_foresight.first_year_saving, round(found.npv)) == (pytest.approx(2400, rel=1e-4), -1141)


def test_a_replay_starts_warm():
    """Each day's spike differs a little. With no history, the first one would set that month's peak."""
    hours = pd.date_range("2025-03-01", "2025-05-01", freq="h", tz="UTC", inclusive="left")
    load = pd.Series(
        50 + 40 * (hours.hour == 11) + np.random.default_rng(0).uniform(0, 0.5, len(hours)), hours, name="load_kw"
    )
    battery = IDEAL | {"capacity_kwh": 100, "power_kw": 20}
    found = firmwatt.invest(Site(battery=battery, load=load, tariff={"demand_charge_per_kw": 10}, invest=COSTS))
    assert found.first_year_saving == pytest.approx(2400, rel=0.01)


def test_curtailing_is_not_the_batterys_doing():
    """Its 9.5 Wh come at -0.05 in place of being curtailed, and are used at 0.2."""
    solar, prices = by_hour(0, h11=75, h12=80), by_hour(0.1, h11=-0.05, h12=-0.05)
    battery = IDEAL | {"capacity_kwh": 0.01, "power_kw": 0.005}
    site = Site(
        timezone="UTC",
        battery=battery,
        load=10,
        solar=solar,
        prices=prices,
        tariff={"energy_price_per_kwh": 0.1},
        invest=COSTS,
    )
    assert firmwatt.invest(site).first_year_saving == pytest.approx(365 * 0.01 * 0.2)


@pytest.mark.parametrize("capacity_kwh", [20, 400], ids=["gone in a day", "lasts for weeks"])
def test_the_first_charge_is_no_saving_and_a_usual_day_has_no_range(capacity_kwh):
    battery = IDEAL | {
        "capacity_kwh": capacity_kwh,
        "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95,
        "initial_soc": 1,
    }
    found = firmwatt.invest(
        Site(timezone=ZONE, battery=battery, load=1, tariff={"energy_price_per_kwh": 0.4}, invest=COSTS)
    )
    assert (found.first_year_saving, found.npv_low, found.npv_high) == (pytest.approx(0, abs=1e-6), None, None)
    assert "no range" in " ".join(found.warnings)


@pytest.mark.parametrize("capacity_kwh", [20, 100, 400])
def test_a_surplus_that_is_stored_and_never_used_is_no_saving(capacity_kwh):
    battery, solar = IDEAL | {"capacity_kwh": capacity_kwh, "power_kw": 10}, [0] * 9 + [7] * 6 + [0] * 9
    site = Site(timezone="UTC", battery=battery, load=1, solar=solar, prices=0.4, export_prices=0, invest=COSTS)
    assert firmwatt.invest(site).first_year_saving == pytest.approx(365 * 18 * 0.4)


@pytest.mark.parametrize(("days", "has_range"), [(31, False), (32, True)])
def test_one_month_gives_no_range(days, has_range):
    hours = pd.date_range("2025-03-20", periods=24 * days, freq="h", tz="UTC")
    load = pd.Series(np.random.default_rng(0).uniform(0, 1, len(hours)), hours, name="load_kw")
    found = firmwatt.invest(
        Site(battery=IDEAL, load=load, tariff={"energy_price_per_kwh": 0.4, "energy": CHEAP_NIGHTS}, invest=COSTS)
    )
    assert (found.npv_low is not None and found.npv_low < found.npv < found.npv_high) == has_range


def test_a_usual_day_goes_through_all_seasons():
    tariff = {"energy_price_per_kwh": 0.4, "energy": CHEAP_NIGHTS | {"months": [4, 5, 6, 7, 8, 9, 10]}}
    found = firmwatt.invest(Site(timezone=ZONE, battery=IDEAL, load=1, tariff=tariff, invest=COSTS))
    assert found.first_year_saving == pytest.approx(214 * 10 * 0.3)


@pytest.mark.parametrize("first", ["2024-10-01", "2025-01-01", "2024-08-15"])
def test_rolled_over_kwh_go_round_the_year(first):
    """The array covers the load from April to September. Half as much again covers October to December too."""
    hours = pd.date_range(first, periods=365 * 4, freq="6h", tz="UTC")
    solar = pd.Series(0.5 * hours.month.isin(range(4, 10)), hours, name="pv_kw")
    costs = {"battery_cost_per_kwh": 1, "solar_kw": 2, "max_solar_kw": 6, "solar_cost_per_kw": 100}
    tariff = {"energy_price_per_kwh": 0.3, "net_metering": True, "roll_over_kwh": True}
    battery = IDEAL | {"capacity_kwh": 1, "power_kw": 1}
    found = firmwatt.invest(Site(timezone="UTC", battery=battery, load=0.5, solar=solar, tariff=tariff, invest=costs))
    assert found.first_year_saving == pytest.approx(92 * 24 * 0.5 * 0.3, rel=0.01)


def test_no_solar_is_bought_for_rolled_over_kwh_that_would_lapse():
    """2 kW give the load from April to September, 183 days. October to December have 92 more, and then kWh lapse."""
    hours = pd.date_range("2025-01-01", periods=365 * 4, freq="6h", tz="UTC")
    solar = pd.Series(0.5 * hours.month.isin(range(4, 10)), hours, name="pv_kw")
    costs = {"battery_cost_per_kwh": 1, "solar_kw": 2, "max_solar_kw": 12, "solar_cost_per_kw": 1000}
    tariff = {"energy_price_per_kwh": 0.3, "net_metering": True, "roll_over_kwh": True}
    battery = IDEAL | {"capacity_kwh": 0.1, "power_kw": 0.1}
    found = firmwatt.invest(Site(timezone="UTC", battery=battery, load=0.5, solar=solar, tariff=tariff, invest=costs))
    assert found.added_solar_kw == pytest.approx(2 * 92 / 183, rel=0.02)


def test_rolled_over_kwh_go_round_a_year_with_a_gap():
    def saving(first):
        hours = pd.date_range(first, periods=365 * 4, freq="6h", tz="UTC")
        solar = pd.Series(0.5 * hours.month.isin(range(4, 10)), hours, name="pv_kw")
        load = pd.Series(0.5, hours, name="load_kw").mask((hours.month == 2) & (hours.day < 12))
        costs = {"battery_cost_per_kwh": 1, "solar_kw": 2, "max_solar_kw": 6, "solar_cost_per_kw": 100}
        tariff = {"energy_price_per_kwh": 0.3, "net_metering": True, "roll_over_kwh": True}
        battery = IDEAL | {"capacity_kwh": 1, "power_kw": 1}
        site = Site(timezone="UTC", battery=battery, load=load, solar=solar, tariff=tariff, invest=costs)
        return firmwatt.invest(site).first_year_saving

    assert saving("2024-10-01") == pytest.approx(92 * 24 * 0.5 * 0.3 * 365 / 354, rel=0.01)


@pytest.mark.parametrize("first", ["2025-01-01", "2024-07-01"])
def test_a_yearly_charge_is_paid_on_the_highest_peak_whenever_the_year_begins(first):
    """The first three months have the highest peak. The battery takes 20 kW off it."""
    hours = pd.date_range(first, periods=365 * 24, freq="h", tz="UTC")
    load = pd.Series(50 + (hours.hour == 12) * np.where(hours.month <= 3, 40.0, 15.0), hours, name="load_kw")
    battery, tariff = (
        IDEAL | {"capacity_kwh": 200, "power_kw": 20},
        {"demand_charge_per_kw": 100, "demand_period": "year"},
    )
    site = Site(timezone="UTC", battery=battery, load=load, tariff=tariff, invest={"battery_cost_per_kwh": 70})
    found = firmwatt.invest(site)
    assert (found.first_year_saving, found.perfect_foresight.first_year_saving) == pytest.approx((2000, 2000), rel=1e-3)


def evenings(first, days, tariff):
    """Days that are all alike by the clock."""
    last = pd.Timestamp(first) + pd.Timedelta(days=days)
    hours = pd.date_range(first, last, freq="h", tz=ZONE, inclusive="left")
    load = pd.Series(2.0 + 5 * hours.hour.isin([18, 19]), hours, name="load_kw")
    return firmwatt.invest(Site(timezone=ZONE, battery=IDEAL, load=load, tariff=tariff, invest=COSTS))


@pytest.mark.parametrize("first", ["2025-04-01", "2025-10-01", "2025-11-01"])
def test_a_clock_change_near_the_history_does_not_matter(first):
    found, in_may = (evenings(each, 30, {"demand_charge_per_kw": 10}) for each in (first, "2025-05-01"))
    assert found.first_year_saving == pytest.approx(in_may.first_year_saving, rel=0.02)


@pytest.mark.parametrize(("first", "days"), [("2025-02-01", 28), ("2025-01-31", 30), ("2025-05-17", 45)])
def test_a_minimum_bill_is_paid_twelve_times(first, days):
    """A day costs 8.60 with no battery. With one, each month costs the minimum."""
    dear_evenings = {"price_per_kwh": 0.3, "hours": "18:00-20:00"}
    found = evenings(first, days, {"energy_price_per_kwh": 0.1, "energy": dear_evenings, "minimum_per_month": 230})
    assert found.first_year_saving == pytest.approx(365 * 8.6 - 12 * 230, rel=0.01)


def test_days_that_are_alike_leave_no_doubt_of_a_yearly_charge():
    found = evenings("2025-05-01", 92, {"demand_charge_per_kw": 100, "demand_period": "year"})
    assert (found.npv_low, found.npv_high) == pytest.approx((found.npv, found.npv), abs=1)


@pytest.mark.parametrize("billing_day", [1, 15, 28])
def test_days_that_are_alike_leave_no_doubt_whenever_a_bill_begins(billing_day):
    tariff = {"energy_price_per_kwh": 0.4, "energy": CHEAP_NIGHTS, "billing_day": billing_day}
    found = evenings("2025-05-01", 92, tariff)
    assert (found.npv_low, found.npv_high) == pytest.approx((found.npv, found.npv), rel=0.01)


def test_a_market_with_no_dates_is_refused_for_that():
    site = Site(battery=IDEAL, prices=0.1, market={"imbalance_prices": {"values": 0.1}}, invest=COSTS)
    with pytest.raises(firmwatt.InputError, match="as a dated `file`"):
        firmwatt.invest(site)


def npv(life_years, replacement, saving=1095):
    settings = InvestSettings(**COSTS, replacement_cost_per_kwh=replacement)
    return Finance(settings, Ageing()).npv(Size(10, 5), Earnings(saving, 0.8 * saving, 0, 1 / life_years))


@pytest.mark.parametrize("saving", [1095, 200])
def test_the_npv_has_no_jump_as_the_life_grows_and_a_replacement_never_lowers_it(saving):
    lives = np.arange(3, 20, 0.01)
    replaced, never = (np.array([npv(life, price, saving) for life in lives]) for price in (400, None))
    assert (replaced >= never - 1e-9).all()
    assert 0 < np.diff(replaced).min() < np.diff(replaced).max() < 60
    assert (replaced > never + 1).any() == (saving == 1095)


def test_a_late_replacement_by_hand():
    """Fourteen years at their mean health, then one year of a new battery, of which 13 / 14 are left."""
    savings = [1095 * (1 - 0.2 * (year % 14 + 0.5) / 14) for year in range(15)]
    worth = sum(saving / 1.05 ** (year + 1) for year, saving in enumerate(savings))
    tariff = {"energy_price_per_kwh": 0.4, "energy": CHEAP_NIGHTS}
    battery = IDEAL | {"ageing": {"calendar_years": 14, "end_of_life": 0.8}}
    found = firmwatt.invest(
        Site(timezone=ZONE, battery=battery, load=1, tariff=tariff, invest=COSTS | {"replacement_cost_per_kwh": 400})
    )
    assert found.npv == pytest.approx(worth - 4000 - 4000 / 1.05**14 + 4000 * 13 / 14 / 1.05**15)


@pytest.mark.parametrize(
    ("name", "changes", "field", "expected"),
    [
        ("bills", {}, "npv", -1141.0),
        ("tiny-battery", {}, "first_year_saving", 0.69),
        ("free-charge", {}, "first_year_saving", 0),
        ("february", {}, "first_year_saving", 642),
        ("roll-over", {}, "first_year_saving", 658.8),
        ("roll-over", {"solar.file": "invest-roll-over-jan.csv"}, "added_solar_kw", 4),
    ],
)
def test_the_reported_sites(shared, name, changes, field, expected):
    found = firmwatt.invest(Site.read(shared / f"faults-2/invest-{name}.toml", changes))
    assert getattr(found, field) == pytest.approx(expected, abs=0.01)


def test_a_plants_battery_that_does_not_pay_is_run_as_bid_runs_it():
    """`bid` has no self-discharge. The search for the break-even price once gave it some, and failed its audit."""
    given = made.tables("bid", 1) | {"invest": {"battery_cost_per_kwh": 1e5}}
    given["battery"] |= {"self_discharge_per_day": 0.05}
    found = firmwatt.invest(made.site(given, made.long_history("bid")))
    assert found.npv < 0
    assert "self_discharge_per_day is not used" in " ".join(found.warnings)


def test_a_flat_load_is_not_charged_up_for_the_next_bill():
    """The last plan of a bill sees twelve hours of the next, whose peak a full battery seems to lower."""
    battery = {"capacity_kwh": 200, "power_kw": 100, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    tariff = {"energy_price_per_kwh": 0.1, "demand_charge_per_kw": 15}
    site = Site(timezone=ZONE, battery=battery | {"initial_soc": 0.5}, load=20, tariff=tariff, invest=COSTS)
    assert firmwatt.backtest_dispatch(site, "2025-05-25", "2025-06-05").to_frame()["grid_kw"].max() < 20 + 1e-6
    assert firmwatt.invest(site).first_year_saving == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("initial_soc", [0, 0.5, 1])
def test_the_first_charge_does_not_set_a_years_peaks(initial_soc):
    """Two hours that are 15 kW above the rest, just after midnight, can be levelled to the day's mean of 31.25."""
    battery = IDEAL | {"capacity_kwh": 60, "power_kw": 15, "initial_soc": initial_soc}
    load, tariff = by_hour(30, h1=45, h2=45), {"demand_charge_per_kw": 12}
    found = firmwatt.invest(Site(timezone=ZONE, battery=battery, load=load, tariff=tariff, invest=COSTS))
    assert found.first_year_saving == pytest.approx(12 * 12 * (45 - 31.25), rel=1e-3)


def test_a_battery_that_only_cycles_age_keeps_its_value_if_unused_and_says_so():
    battery = IDEAL | {"ageing": {"cycle_life": 6000}}

    def invest(price_per_kwh):
        tariff = {"energy_price_per_kwh": price_per_kwh, "energy": CHEAP_NIGHTS}
        return firmwatt.invest(
            Site(timezone=ZONE, battery=battery, load=by_hour(0, h19=0.001), tariff=tariff, invest=COSTS)
        )

    unused, hardly_used = invest(0.1), invest(0.4)
    assert unused.npv == pytest.approx(-4000 + 4000 / 1.05**15)
    assert hardly_used.npv == pytest.approx(unused.npv, abs=5)
    assert "Check calendar_years" in " ".join(hardly_used.warnings)


def test_a_battery_is_not_emptied_for_nothing_where_only_demand_is_charged():
    battery = IDEAL | {"capacity_kwh": 200, "power_kw": 20, "initial_soc": 1}
    site = Site(timezone=ZONE, battery=battery, load=50, tariff={"demand_charge_per_kw": 10})
    assert firmwatt.backtest_dispatch(site, "2025-05-01", "2025-05-03").to_frame()["soc_kwh"].min() == pytest.approx(
        200
    )


def test_the_residual_value_is_of_what_was_paid_after_the_incentive():
    settings = InvestSettings(years=2, battery_cost_per_kwh=100, incentive_share=0.3)
    years = Finance(settings, Ageing()).years(Size(10, 5), Earnings(200, 200, 0, 0.25))
    assert years.residual[-1] == pytest.approx(700 / 2)


def test_a_ratchet_from_before_the_history_does_not_last_the_batterys_life():
    tariff = {"demand_charge_per_kw": 10, "ratchet": {"share": 1}, "billed_peaks_kw": {"2025-02": 500}}
    hours = pd.date_range("2025-03-01", periods=24 * 31, freq="h", tz="UTC")
    load = pd.Series(50.0 + 40 * (hours.hour == 11), hours, name="load_kw")
    battery = IDEAL | {"capacity_kwh": 100, "power_kw": 20}
    site = Site(timezone="UTC", battery=battery, load=load, tariff=tariff, invest=COSTS)
    assert firmwatt.invest(site).first_year_saving == pytest.approx(12 * 20 * 10, rel=1e-3)


def test_a_daily_demand_charge_is_paid_365_times():
    tariff = Site(load=1, tariff={"demand_charge_per_kw": 1})._data.tariff
    tariff = replace(tariff, demand=tuple(replace(charge, is_daily=True) for charge in tariff.demand))
    months = months_of(tariff, pd.date_range("2025-02-01", periods=24 * 28, freq="h", tz="UTC"), 60)
    assert year_of_bills(months, np.ones(24 * 28))["demand"].sum() == pytest.approx(365)
