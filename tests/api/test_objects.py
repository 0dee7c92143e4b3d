"""The objects that users hand in and get back."""

import dataclasses
from importlib import metadata

import pytest

import firmwatt
from tests.live_cases import BATTERY, PRICES, SOLAR
from tests.released.surface import RUNS


@pytest.mark.parametrize(
    ("key", "values"),
    [("battery.power_kw", [2, 20]), ("battery.initial_soc", [0.1, 0.9]), ("battery.min_soc", [0, 0.5])],
)
def test_a_battery_object_sweeps_as_its_dict_does(key, values):
    sites = [
        firmwatt.Site(battery=battery, solar=SOLAR["values"], prices=PRICES)
        for battery in (BATTERY, firmwatt.Battery(**BATTERY), [firmwatt.Battery(**BATTERY)])
    ]
    profits = [[row["profit"] for row in firmwatt.sweep("commit", site, key, values).rows] for site in sites]
    assert profits[0] == profits[1] == profits[2]
    assert profits[0][0] != profits[0][1]


def test_a_final_soc_follows_the_initial_one_unless_it_was_given():
    batteries = firmwatt.Battery(**BATTERY), firmwatt.Battery(**BATTERY, final_soc=0.5)
    sites = (firmwatt.Site(battery=each).replace({"battery.initial_soc": 0.2}) for each in batteries)
    assert [site._data.one_battery("").final_soc for site in sites] == [0.2, 0.5]


def test_a_copied_battery_takes_a_new_power():
    site = firmwatt.Site(battery=dataclasses.replace(firmwatt.Battery(**BATTERY), capacity_kwh=9))
    assert site.replace({"battery.power_kw": 3})._data.one_battery("").charge_kw == 3


def handed_over(value):
    if isinstance(value, dict):
        yield from (kind for item in value.values() for kind in handed_over(item))
    elif type(value).__module__.startswith("firmwatt") and not isinstance(value, firmwatt.Policy):
        yield type(value)
        yield from (kind for name in dir(value) if name[0] != "_" for kind in handed_over(getattr(value, name)))


@pytest.mark.parametrize(
    "run",
    [
        "promise",
        "peaks-dp",
        "size",
        "appliances-exact",
        "backtest-commit",
        "backtest-peaks",
        "microgrid-days",
        "scenarios",
    ],
)
def test_the_types_that_results_hand_over_are_exported(run, tmp_path):
    kinds = set(handed_over(RUNS[run](tmp_path)))
    assert kinds
    assert [kind for kind in kinds if getattr(firmwatt, kind.__name__, None) is not kind] == []


def test_the_version():
    assert firmwatt.__version__ == metadata.version("firmwatt")
