"""URDB records: real ones, and made ones against PySAM and sums worked out here."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

import firmwatt
from benchmarks.urdb_agreement import HOURS, building, by_firmwatt, by_pysam, sample, verdict
from firmwatt.files.urdb import read_urdb

ALWAYS = [[0] * 24] * 12
LOAD_KW = np.random.default_rng(0).gamma(8, 5, len(HOURS))
SOLAR_KW = np.asarray(np.maximum(np.sin((HOURS.hour - 6) * np.pi / 12), 0) * 200 * np.sin(HOURS.month * np.pi / 13))
PEAKS_KW = pd.Series(LOAD_KW, HOURS).resample("MS").max().to_numpy()


def record(*tiers, **more):
    energy = [list(tiers) or [{"rate": 0}]]
    return {"energyratestructure": energy, "energyweekdayschedule": ALWAYS, "energyweekendschedule": ALWAYS} | more


def flat(rate, unit="kW", **more):
    return record(flatdemandstructure=[[{"rate": rate}]], flatdemandmonths=[0] * 12, flatdemandunit=unit, **more)


def tier(rate, end=None, unit="kWh", **more):
    return {"rate": rate, "unit": unit, **({} if end is None else {"max": end}), **more}


@pytest.fixture
def site_of(write):
    def site(rate, tariff=None, **parts):
        return firmwatt.Site(tariff={"urdb": write(json.dumps(rate), "rate.json"), **(tariff or {})}, **parts)

    return site


@pytest.mark.parametrize(
    "rate",
    [
        record(tier(0.2, 100, "kWh/kW"), tier(0.1, 250, "kWh/kW"), tier(0.05, unit="kWh/kW")),
        record(
            tier(0, 200, "kWh/kW"),
            tier(0.2, 3000),
            tier(0.15, 10**6),
            tier(0.1, 300, "kWh/kW"),
            tier(0.05, unit="kWh/kW"),
        ),
        record(tier(0.2, 5000), tier(0.1), dgrules="Net Metering"),
        record(tier(0.2, sell=0.05), dgrules="Buy All Sell All"),
        record(tier(0.2, 5000, sell=0.1), tier(0.1, sell=0.03), dgrules="Net Billing Instantaneous", source="12345"),
        flat(10, lookbackpercent=0.95, lookbackrange=0, lookbackmonths=[True] * 12),
    ],
    ids=["kWh per kW", "blocks within blocks", "roll-over", "buy all", "tiered sell", "ratchet"],
)
@pytest.mark.parametrize("solar_kw", [0 * SOLAR_KW, SOLAR_KW], ids=["no solar", "solar"])
def test_made_records_agree_with_pysam(site_of, rate, solar_kw):
    ours = by_firmwatt(site_of(rate)._data.tariff, LOAD_KW, solar_kw)
    assert ours.sum() == pytest.approx(by_pysam(rate, LOAD_KW, solar_kw).sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("rate", "keys", "per_kw"),
    [
        (flat(0.5, "kW daily"), {}, 0.5 * HOURS.to_series().resample("MS").size().to_numpy() / 24),
        (flat(8, "kVA"), {"power_factor": 0.8}, 10),
        (flat(7.457, "hp"), {}, 10),
        (flat(1, demandreactivepowercharge=2), {"power_factor": 0.8}, 1 + 2 * 0.75),
        (flat(-2), {}, -2),
        (record(coincidentratestructure=[[{"rate": 3}]], coincidentschedule=ALWAYS), {"system_peak": {}}, 3),
    ],
)
def test_demand_in_other_units(site_of, rate, keys, per_kw):
    assert by_firmwatt(site_of(rate, keys)._data.tariff, LOAD_KW, 0 * LOAD_KW) == pytest.approx(per_kw * PEAKS_KW)


def replay(site_of, rate, **tariff):
    days = HOURS[: 24 * 45]
    site = site_of(
        rate,
        tariff,
        timezone="UTC",
        load=pd.Series(10.0, days),
        solar=pd.Series(50.0 * (days.hour // 8 == 1), days),
        battery={
            "capacity_kwh": 10,
            "power_kw": 5,
            "charge_efficiency": 0.9,
            "discharge_efficiency": 0.9,
            "initial_soc": 0,
        },
    )
    result = firmwatt.backtest_dispatch(site, "2018-02-01", "2018-02-02")
    return result.policies["none"].bill, " ".join(result.warnings)


@pytest.mark.parametrize(
    ("rule", "keys", "bill", "said"),
    [
        ({}, {}, 64 - 32, "does not say what exports earn"),
        ({"dgrules": "Net Metering"}, {}, 0, "roll"),
        ({"dgrules": "Net Metering"}, {"net_metering": True}, 96 - 160, ""),
        ({}, {"roll_over_kwh": True}, 0, ""),
        ({"dgrules": "Buy All Sell All"}, {}, 96 - 40, "whole load is bought"),
        ({"dgrules": "Buy All Sell All"}, {"export_price_per_kwh": 0.1}, 96 - 80, ""),
    ],
)
def test_each_rule_for_exports_is_billed_and_named(site_of, rule, keys, bill, said):
    found, warnings = replay(site_of, record(tier(0.2, sell=0.05), **rule), **keys)
    assert (found, said in warnings) == (pytest.approx(bill), True)


@pytest.mark.parametrize(
    ("rate", "keys", "named"),
    [
        (flat(8, "kVA"), {}, "power_factor"),
        (flat(1, "kW daily"), {"ignore": ["flatdemandunit"]}, "flatdemandunit"),
        (record(tier(0.2), lookbackpercent=0.8, lookbackrange=11), {}, "ratchet out"),
        (record(tier(0.2), tier(0.1, 100, "kWh/kW")), {}, "after one that has no end"),
    ],
)
def test_what_the_bills_leave_out_is_named(site_of, rate, keys, named):
    assert named in replay(site_of, rate, **keys)[1]


def test_the_bulk_downloads_shapes_equal_the_apis(write):
    api = record(tier(0.2, 5000), tier(0.1), flatdemandstructure=[[{"rate": 9}]], flatdemandmonths=[0] * 12)
    bulk = {
        "_id": {"$oid": "1"}, "energyRateStrux": [{"energyRateTiers": api["energyratestructure"][0]}],
        "energyWeekdaySched": ALWAYS, "energyWeekendSched": ALWAYS, "flatDemandMonths": [0] * 12,
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 9}]}],
    }  # fmt: skip
    cells = {
        "label": "1", "energyratestructure/period0/tier0rate": 0.2, "energyratestructure/period0/tier0max": 5000,
        "energyratestructure/period0/tier1rate": 0.1, "energyratestructure/period1/tier0rate": "",
        "energyweekdayschedule": ALWAYS, "energyweekendschedule": ALWAYS, "flatdemandstructure/period0/tier0rate": 9,
    }  # fmt: skip
    csv.writer(table := io.StringIO()).writerows([cells, cells.values()])
    for text in (json.dumps(bulk), table.getvalue()):
        tariff = read_urdb(write(text, "rate.txt"), [])[0]
        assert by_firmwatt(tariff, LOAD_KW, 0 * LOAD_KW) == pytest.approx(by_pysam(api, LOAD_KW))


def test_nearly_all_real_records_are_read_and_a_sample_agrees_with_pysam(shared, tmp_path):
    records, site, path = sample(), building(), tmp_path / "rate.json"
    assert [verdict(each, path, None, []) for each in records].count("refused") <= 0.03 * len(records)
    verdicts = [verdict(each, path, *site) for each in records[::40]]
    assert ("differs: unexplained" in verdicts, verdicts.count("agrees") > 15) == (False, True)


def test_real_faults(shared):
    load_kw, solar_kw = pd.read_csv(shared / "faults/urdb/data_large_solar.csv").iloc[:, 1:3].to_numpy().T
    api, bulk, rolled = (
        read_urdb(shared / f"faults/urdb/{name}.json", [])[0] for name in ("api", "bulk", "net_metering")
    )
    year, bulk_year = (by_firmwatt(tariff, load_kw, 0 * solar_kw) for tariff in (api, bulk))
    assert (year.sum(), by_firmwatt(rolled, load_kw, solar_kw).sum()) == pytest.approx((105_182, 18_303), abs=1)
    assert np.maximum(bulk_year, api.minimum_per_month) == pytest.approx(year)  # the bulk file has no minimum
