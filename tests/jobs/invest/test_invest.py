"""`invest`, against sums worked out here, `numpy-financial`, a separate backtest and a fine grid."""

import numpy as np
import numpy_financial
import pandas as pd
import pytest

import firmwatt
from firmwatt.jobs.invest.finance import Earnings, Finance, Size, internal_rate, payback_years
from firmwatt.jobs.invest.table import InvestSettings
from firmwatt.model.ageing import Ageing, rainflow_counts, use_of

HOURS = pd.date_range("2025-03-01", periods=24 * 35, freq="h", tz="UTC")
CELLS = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "initial_soc": 0.0}
AGEING = {"cycle_life": 6000, "calendar_years": 20}
COSTS = {"battery_cost_per_kwh": 200, "battery_cost_per_kw": 100}


def home(lead_days=0, **changes):
    """With `lead_days`, its last days also come before its first."""
    rng, sun = np.random.default_rng(0), np.maximum(np.sin((HOURS.hour - 6) * np.pi / 12), 0).to_numpy()
    table = pd.DataFrame(
        {"load": rng.gamma(6, 0.1, len(HOURS)), "solar": 4 * sun * rng.beta(2, 1, 35).repeat(24)}, HOURS
    )
    table = pd.concat([table.tail(24 * lead_days).shift(-35, freq="D"), table])
    site = firmwatt.Site(
        timezone="UTC",
        battery=CELLS | {"ageing": AGEING},
        load=table["load"],
        solar=table["solar"],
        tariff={"energy_price_per_kwh": 0.35, "export_price_per_kwh": 0.05},
        invest=COSTS,
    )
    return site.replace(changes)


def plant():
    rng = np.random.default_rng(1)
    prices = pd.Series(0.1 + 0.12 * np.sin(HOURS.hour * np.pi / 12) + rng.normal(0, 0.01, len(HOURS)), HOURS)
    return firmwatt.Site(
        timezone="UTC", battery=CELLS | {"ageing": AGEING}, prices=prices, invest=COSTS, scenarios={"count": 20},
        grid=firmwatt.Grid(import_limit_kw=50, export_limit_kw=50),
        market={"long_prices": prices - 0.02, "short_prices": prices + 0.02},
    )  # fmt: skip


def at_size(site, capacity_kwh, power_kw):
    return site.replace({"battery.capacity_kwh": capacity_kwh, "battery.power_kw": power_kw})


@pytest.fixture(scope="module")
def found():
    return firmwatt.invest(home())


def test_rainflow_counts_match_the_example_of_astm_e1049():
    ranges, counts = rainflow_counts(np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2.0]))
    assert pd.Series(counts).groupby(ranges).sum().to_dict() == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


def test_shallow_cycles_and_time_each_use_life():
    battery = firmwatt.Battery(capacity_kwh=8, power_kw=1, **CELLS)
    use = use_of(battery, np.array([2, 2, 0.0] * 100), 73, Ageing(1000, 10))
    assert (use.cycles, use.life_used) == pytest.approx((25, 100 * 0.25**1.5 / 1000 + 0.02))


@pytest.mark.parametrize(
    ("replacement", "flows"),
    [
        (None, [-900, 188 - 10, 164 - 10, (146 - 10) / 2, 0]),
        (30, [-900, 178, 154, (146 + 194) / 2 - 10 - 300 * 1.07**0.5, 176 - 10 + 0.4 * 300]),
        (50, [-900, 178, 154, 68, 0]),  # a new one would not pay
    ],
)
def test_cash_flows_through_the_end_of_a_life(replacement, flows):
    settings = InvestSettings(
        years=4, battery_cost_per_kwh=100, upkeep_share=0.01, incentive_share=0.1, replacement_cost_per_kwh=replacement
    )
    assert Finance(settings, Ageing()).years(Size(10, 5), Earnings(200, 140, 0, 0.4)).cash_flows == pytest.approx(flows)


def test_prices_grow_from_the_second_year_and_added_solar_has_no_residual_value():
    settings = InvestSettings(
        years=2, battery_cost_per_kwh=100, solar_cost_per_kw=500, solar_kw=1, price_escalation=0.1
    )
    years = Finance(settings, Ageing()).years(Size(10, 5, 2), Earnings(200, 200, 50, 0.25))
    assert years.cash_flows == pytest.approx([-2000, 200, 220 + 1000 / 2])


@pytest.mark.parametrize("seed", range(5))
def test_npv_and_irr_agree_with_numpy_financial(seed):
    flows = np.append(-10, np.random.default_rng(seed).normal(1.2, 1, 15))
    assert Finance(InvestSettings(), None).present_value(flows) == pytest.approx(numpy_financial.npv(0.07, flows))
    assert internal_rate(flows) == pytest.approx(numpy_financial.irr(flows))


def test_payback_counts_for_good():
    assert [payback_years(np.array(flows)) for flows in ([-3, 2, 2.0], [-1, 2, -2, 2.0], [-3, 1.0])] == [1.5, 2.5, None]


def test_the_saving_is_that_of_a_separate_backtest(found):
    """It starts as warm: with a quarter of the days as history, and the charge that two days end with."""
    site = at_size(home(lead_days=8), found.capacity_kwh, found.power_kw)
    warm_kwh = firmwatt.backtest_dispatch(site, "2025-03-01", "2025-03-02").to_frame()["soc_kwh"].iloc[-1]
    site = site.replace({"battery.initial_soc": warm_kwh / found.capacity_kwh})
    replay = firmwatt.backtest_dispatch(site, found.first_day, found.last_day)
    lacking_kwh = warm_kwh - replay.to_frame()["soc_kwh"].iloc[-1]
    refill_cost = lacking_kwh * 0.95 * (0.35 if lacking_kwh > 0 else 0.05)
    saving = replay.policies["no-battery"].bill - replay.policies["firmwatt"].bill - refill_cost
    assert (found.first_year_saving, found.cycles_per_year) == pytest.approx(
        np.array([saving, replay.cycles]) * 365 / 35
    )
    assert found.health[1] == pytest.approx(1 - 0.3 * replay.life_used * 365 / 35)
    assert found.npv_low < found.npv < min(found.npv_high, found.perfect_foresight.npv)
    assert any("scaled up" in warning for warning in found.warnings)


def test_and_so_is_a_plants():
    site = at_size(plant(), 200, 50)
    found = firmwatt.invest(site)
    first = firmwatt.backtest_bid(site, found.first_day, found.last_day, compare=[]).to_frame()
    warm_soc = first["soc_kwh"].iloc[47] / found.capacity_kwh  # invest starts with what two days end with
    site = site.replace({"battery.initial_soc": warm_soc})
    replay = firmwatt.backtest_bid(site, found.first_day, found.last_day, compare=[])
    earned = replay.summary()["battery_earned"] + replay.policies["firmwatt"].wear
    assert found.first_year_saving == pytest.approx(earned * 365 / (35 - replay.days_skipped))


def test_no_size_nearby_is_much_better(found):
    shares = ((0.8, 0.8), (0.8, 1.1), (1.25, 1), (1.2, 1.3))
    rivals = [firmwatt.invest(at_size(home(), kwh * found.capacity_kwh, kw * found.power_kw)) for kwh, kw in shares]
    assert found.npv > 0.98 * max(rival.npv for rival in rivals) > 0


def test_the_lp_buys_what_a_usual_day_needs():
    site = firmwatt.Site(
        battery={"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}, timezone="UTC",
        load=[1] * 20 + [5, 5, 1, 1], tariff={"demand_charge_per_kw": 20}, invest=COSTS | {"discount_rate": 0},
    )  # fmt: skip
    rival, cut_kw = firmwatt.invest(site).perfect_foresight, 5 - 32 / 24
    assert (rival.capacity_kwh, rival.power_kw) == pytest.approx((2 * cut_kw, cut_kw), rel=0.005)
    assert rival.npv == pytest.approx(cut_kw * (15 * 20 * 12 - 500), rel=0.002)


def test_more_solar_is_bought_up_to_its_limit():
    solar = {"invest.solar_kw": 4, "invest.solar_cost_per_kw": 100, "invest.max_solar_kw": 6}
    found = firmwatt.invest(home(**solar, **{"invest.battery_cost_per_kwh": 5000}))
    assert (found.capacity_kwh, found.solar_kw, found.capital_cost) == (0, 6, 200)
    small, large = (
        firmwatt.backtest_dispatch(at_size(home(**{"solar.scale": scale}), 0, 0), "2025-03-01", "2025-04-04")
        .policies["none"]
        .bill
        for scale in (1, 1.5)
    )
    assert found.first_year_saving == pytest.approx((small - large) * 365 / 35)


def test_no_battery_pays_and_the_price_at_which_one_would():
    found = firmwatt.invest(home(**{"invest.battery_cost_per_kwh": 3000}))
    assert (found.capacity_kwh, found.npv, found.irr, found.payback_years) == (0, 0, None, None)
    cheaper = home(**{"invest.battery_cost_per_kwh": 0.9 * found.break_even_cost_per_kwh})
    assert firmwatt.invest(cheaper).npv > 0


def test_the_controller_does_not_trade_for_less_than_the_life_that_it_uses():
    def cycles(cost_per_kwh):
        battery = CELLS | {"capacity_kwh": 4, "power_kw": 2, "ageing": AGEING | {"cost_per_kwh": cost_per_kwh}}
        site = firmwatt.Site(battery=battery, timezone="UTC", load=2, prices=[0.1] * 12 + [0.2] * 12)
        return firmwatt.backtest_dispatch(site, "2025-03-01", "2025-03-02").cycles

    assert (cycles(300), cycles(900)) == pytest.approx((2, 0), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"invest.discount_rate": 7}, "for 7 %, write 0.07"),
        ({"invest": {"years": 10}}, "battery_cost_per_kwh"),
        ({"load.file": pd.Series(1.0, HOURS[:240])}, "too short"),
        ({"invest.solar_cost_per_kw": 900}, "solar_kw"),
        ({"battery.ageing": {"end_of_life": 0.8}}, "cycle_life"),
    ],
)
def test_bad_input_is_named(changes, named):
    with pytest.raises(firmwatt.InputError, match=named):
        firmwatt.invest(home(**changes))


def test_other_jobs_need_the_size():
    with pytest.raises(firmwatt.InputError, match="capacity_kwh and power_kw for dispatch"):
        firmwatt.dispatch(home(), at="2025-04-01T12:00")
