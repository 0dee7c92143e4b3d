"""No key of a site is ignored in silence, and none that counts is called unused."""

import tomllib

import pytest

import firmwatt
from firmwatt.jobs import PLANNING_JOBS
from firmwatt.model.usage import is_covered
from tests.live_cases import AT_B, BATTERY, FEW, HOME, PRICES, SOLAR
from tests.released.surface import site_facts
from tests.sites import cloudy_history, history_site

PLANT = {"solar": SOLAR, "prices": PRICES, "battery": BATTERY}
SHOP = {
    "load": {"values": [30, 60, 50, 20], "std": 5},
    "battery": BATTERY,
    "tariff": {"demand_charge_per_kw": 1},
    **FEW,
}
METERED = SHOP | {"load": 50 + cloudy_history(20)["pv_kw"].rename("load_kw"), "scenarios": {}}
ISLAND = {"load": 30, "solar": SOLAR, "battery": BATTERY, "generator": {"max_kw": 40}}
FEEDER = AT_B | FEW | {"grid": {"bus": "a", "import_limit_kw": 9}, "line": {"from": "a", "to": "b"}}
TARIFF = {"tariff.demand_charge_per_kw": 5}


def unused(result):
    return [warning for warning in result.warnings if "not used by" in warning]


@pytest.mark.parametrize(
    ("job", "tables", "changes", "named", "user"),
    [
        ("commit", PLANT, TARIFF, "[tariff]", "peaks"),
        ("microgrid", PLANT, TARIFF, "[tariff]", "peaks"),
        ("feedin", PLANT, TARIFF, "[tariff]", "peaks"),
        ("size", ISLAND, {"grid.import_limit_kw": 5}, "grid.import_limit_kw", "commit"),
        ("size", ISLAND, {"size.error_range_kw": 5}, "size.error_range_kw", "size with the method bernstein"),
        ("peaks", SHOP, {"battery.charge_cost_per_kwh": 0.1}, "battery.charge_cost_per_kwh", "with a measured load"),
        ("peaks", SHOP, {"tariff.fixed_per_month": 9}, "tariff.fixed_per_month", "peaks in a backtest"),
        ("peaks", METERED, {"battery.final_soc": 0.9}, "battery.final_soc", "peaks with no measured load"),
        ("peaks", METERED, {"steps": 12}, "steps", "commit"),
        ("commit", PLANT, {"battery.capacity_cost_per_kwh_day": 1}, "battery.capacity_cost_per_kwh_day", "size"),
        ("commit", PLANT, {"solar.bus": "a"}, "solar.bus", "on a site with lines"),
        ("commit", PLANT, {"commit.surplus_price_per_kwh": 1}, "commit.surplus_price_per_kwh", "in a backtest"),
        ("commit", PLANT, {"commit.decomposition.rho": 1}, "commit.decomposition.rho", "hedging"),
        ("commit", PLANT | {"solar": [[1, 2, 3, 4]] * 3}, {"scenarios.count": 5}, "scenarios.count", "draws"),
        ("commit", FEEDER, {"line.reactance_ohm": 1}, "line.reactance_ohm", "microgrid"),
        ("microgrid", PLANT, {"grid.voltage_kv": 10}, "grid.voltage_kv", "on a site with lines"),
        ("feedin", PLANT, {"grid.import_limit_kw": 5}, "grid.import_limit_kw", "microgrid"),
        ("feedin", PLANT, {"size.reliability": 0.9, "size.depth_cost": 1}, "[size]", "size"),
        ("appliances", HOME, {"solar.values": 3}, "[solar]", "commit"),
    ],
)  # fmt: skip
def test_an_unused_key_is_named_with_a_job_that_would_use_it(job, tables, changes, named, user):
    site = firmwatt.Site(**tables)
    before, after = (getattr(firmwatt, job)(each) for each in (site, site.replace(changes)))
    assert unused(before) == []
    (warning,) = unused(after)
    assert warning.startswith(f"{named} is not used by this run of {job}.")
    assert user in warning.partition("That is for")[2]
    assert after.to_frame().equals(before.to_frame())


@pytest.mark.parametrize("name", PLANNING_JOBS)
def test_a_starter_file_is_used_whole_and_as_declared(name):
    job, document = PLANNING_JOBS[name], tomllib.loads(PLANNING_JOBS[name].text("start.toml"))
    del document["format_version"]
    site = firmwatt.Site(**document)
    assert unused(job.function(job.plan)(site, time_limit_seconds=0.5)) == []
    declared = {*job.reads, "name", "timezone", "step_minutes"}
    assert [key for key in site._data.written_keys if not is_covered(key, declared)] == []


def test_declarations_name_only_keys_that_exist():
    assert {key for job in PLANNING_JOBS.values() for key in job.reads} - set(site_facts()) == set()


def test_keys_that_only_workers_read_count_as_used():
    site = history_site(cloudy_history(10), grid={"export_limit_kw": 90, "import_limit_kw": 5})
    runs = [firmwatt.feedin(site, day="2024-11-07", last_day="2024-11-08", workers=count) for count in (1, 2)]
    assert unused(runs[0]) == unused(runs[1])
    assert [warning.split()[0] for warning in unused(runs[1])] == ["grid.import_limit_kw"]
