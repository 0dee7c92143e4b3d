"""The bill calculator, against PySAM and against sums worked out here."""

import json

import numpy as np
import pandas as pd
import pytest

import firmwatt
from benchmarks.urdb_agreement import by_pysam
from firmwatt.files.urdb import read_urdb
from firmwatt.model.billing import bills_of, months_of

RECORDS = ["entergy_ar_lps_tou", "peco_gs_ht_flat", "pge_e19_tou", "sce_gs2_tou_b"]
YEAR = pd.date_range("2018-01-01", periods=35040, freq="15min", tz="UTC")  # starts on a Monday, as PySAM assumes


def bills(tariff, load_kw, stamps=YEAR, step_minutes=15):
    return bills_of(months_of(tariff, stamps, step_minutes), np.asarray(load_kw, float), {})


def written(**tariff):
    return firmwatt.Site(tariff=tariff)._data.tariff


@pytest.mark.parametrize("name", RECORDS)
def test_bills_agree_with_pysam(shared, name):
    path = shared / f"data/tariffs/urdb_{name}.json"
    load_kw = (
        pd.read_csv(shared / "data/series/load_ucsd_geisel_library_15min.csv")["load_kw"]
        .ffill()
        .to_numpy()[: len(YEAR)]
    )
    ours = [bill.total for bill in bills(read_urdb(path, [])[0], load_kw)]
    assert ours == pytest.approx(by_pysam(json.loads(path.read_text()), load_kw), rel=1e-3)


def small_record(**more):
    afternoons = [[int(12 <= hour < 18) for hour in range(24)]] * 12
    return {
        "energyratestructure": [
            [{"rate": 0.1, "max": 20000, "unit": "kWh"}, {"rate": 0.07, "adj": 0.01, "unit": "kWh"}],
            [{"rate": 0.2, "max": 20000, "unit": "kWh"}, {"rate": 0.15, "unit": "kWh"}],
        ],
        "energyweekdayschedule": afternoons,
        "energyweekendschedule": [[0] * 24] * 12,
        "flatdemandstructure": [[{"rate": 12, "max": 60}, {"rate": 8}]],
        "flatdemandmonths": [0] * 12,
        "demandratestructure": [[{"rate": 0, "max": 40}, {"rate": 0}], [{"rate": 3, "max": 40}, {"rate": 5, "adj": 1}]],
        "demandweekdayschedule": afternoons,
        "demandweekendschedule": [[0] * 24] * 12,
        "fixedchargefirstmeter": 30,
        "fixedchargeunits": "$/month",
    } | more


SEASONS = [[[int(month in (5, 6, 7)) * (1 + (13 <= hour < 19)) for hour in range(24)] for month in range(12)]]


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"flatdemandstructure": [[{"rate": 4}], [{"rate": 19, "adj": 2}]], "flatdemandmonths": [0] * 5 + [1] * 7},
        {
            "energyratestructure": [[{"rate": rate, "unit": "kWh"}] for rate in (0.08, 0.11, 0.3)],
            "demandratestructure": [[{"rate": rate}] for rate in (0, 4, 17)],
            **dict.fromkeys(("energyweekdayschedule", "demandweekdayschedule"), *SEASONS),
        },
        {"mincharge": 4400, "minchargeunits": "$/month"},
    ],
    ids=["tiers", "flat by season", "periods by season", "minimum"],
)
def test_made_records_agree_with_pysam(write, more):
    load_kw, record = np.random.default_rng(0).gamma(8, 5, len(YEAR)), small_record(**more)
    ours = [bill.total for bill in bills(read_urdb(write(json.dumps(record), "rate.json"), [])[0], load_kw)]
    assert ours == pytest.approx(by_pysam(record, load_kw), rel=1e-3)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("somenewcharge", 0.4),
        ("demandratchetpercentage", [0.5] * 12),
    ],
)
def test_an_unsupported_field_is_named_and_can_be_waived(write, field, value):
    path = write(json.dumps({"items": [small_record(**{field: value})]}), "rate.json")
    with pytest.raises(firmwatt.InputError, match=field):
        read_urdb(path, [])
    assert read_urdb(path, [field])[0].fixed_per_month == 30


def test_a_coincident_charge_is_an_error_if_it_has_a_schedule_and_a_warning_if_not(write):
    record = small_record(coincidentratestructure=[[{"rate": 20}]])
    assert "coincidentratestructure" in read_urdb(write(json.dumps(record), "rate.json"), [])[2][0]
    with pytest.raises(firmwatt.InputError, match="coincidentratestructure"):
        read_urdb(write(json.dumps(record | {"coincidentrateschedule": [[0] * 24] * 12}), "rate.json"), [])


def test_a_ratchet_bills_a_share_of_an_earlier_peak():
    load_kw = np.where(YEAR.month == 2, 100, 10)
    found = bills(written(demand_charge_per_kw=2, ratchet={"share": 0.8, "months": 3}), load_kw)
    assert [bill.total for bill in found[:7]] == [20, 200, 160, 160, 160, 20, 20]


def test_demand_is_the_mean_over_the_billing_interval():
    stamps, load_kw = YEAR[:8], [10, 50, 90, 10, 10, 10, 10, 10]
    totals = [
        bills(written(demand_charge_per_kw=1, billing_interval_minutes=minutes), load_kw, stamps)[0].total
        for minutes in (15, 30, 60)
    ]
    assert totals == [90, 50, 40]


def test_periods_follow_the_local_clock_across_a_change_and_holidays_count_as_sundays():
    stamps = pd.date_range("2019-03-08", "2019-03-13", freq="h", tz="America/Los_Angeles", inclusive="left")
    evening = {"price_per_kwh": 1, "hours": "22:00-01:00", "days": "weekdays"}
    tariff = written(energy_price_per_kwh=0, energy=[evening], holidays=["2019-03-12"], fixed_per_month=31)
    (bill,) = bills(tariff, stamps.hour, stamps, 60)
    assert (bill.energy, bill.fixed) == pytest.approx((2 * (22 + 23), 31 * 119 / 743))


def test_exports_earn_their_price_and_a_minimum_tops_the_bill_up():
    stamps = YEAR[: 31 * 96]
    load_kw = np.where(stamps.hour < 12, 1, -1)
    assert bills(written(energy_price_per_kwh=0.3, export_price_per_kwh=0.1), load_kw, stamps)[
        0
    ].total == pytest.approx(372 * 0.2)
    assert bills(written(energy_price_per_kwh=0.3, net_metering=True, minimum_per_month=9), load_kw, stamps)[
        0
    ].total == pytest.approx(9)


@pytest.mark.parametrize(
    ("tariff", "words"),
    [
        ({"demand": {"price_per_kw": 1, "hours": "noon"}}, "hours holds 'noon'"),
        ({"demand": {"price_per_kw": [1, 2]}}, "one for each tier"),
        ({"demand": {"price_per_kw": 1, "month": 3}}, "Did you mean 'months'"),
        ({"energy": [{"price_per_kwh": 1}, {"price_per_kwh": 2, "days": "sat"}]}, "overlaps"),
        ({"energy": {"price_per_kwh": 1, "hours": "0-12"}}, "covers mon 12:00"),
        ({"urdb": "rate.json", "demand_charge_per_kw": 3}, "both urdb"),
        ({"ratchet": {"share": 80}}, "write 0.8"),
    ],
)
def test_bad_tariffs(tariff, words):
    with pytest.raises(firmwatt.InputError, match=words):
        written(**tariff)
