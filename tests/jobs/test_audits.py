"""Each job's audit catches a fault that is planted in its solver."""

from dataclasses import replace

import numpy as np
import pytest

import firmwatt
from firmwatt.control import simulator
from firmwatt.jobs.appliances import job as appliances_job
from firmwatt.jobs.commit import big_m, dispatch
from firmwatt.jobs.commit import job as commit_job
from firmwatt.jobs.feedin import day as feedin_day
from firmwatt.jobs.feedin import known
from firmwatt.jobs.microgrid import job as microgrid_job
from firmwatt.jobs.microgrid import problem as microgrid_problem
from firmwatt.jobs.microgrid.stages import StepModel
from firmwatt.jobs.peaks import terms as peaks_terms
from firmwatt.jobs.size import job as size_job
from tests.live_cases import BATTERY, FEW, HOME, PRICES, SOLAR
from tests.sites import cloudy_history

PLANT = {"solar": SOLAR, "prices": PRICES, "battery": BATTERY, **FEW}
ISLAND = {"load": 30, "solar": SOLAR, "battery": BATTERY, "generator": {"max_kw": 40, "cost_per_kwh": 0.3}}


@pytest.fixture
def plant(monkeypatch):
    """Pass what a function returns through `spoil`."""

    def plant(owner, name, spoil):
        sound = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments, **more: spoil(sound(*arguments, **more)))

    return plant


def caught(words):
    return pytest.raises(firmwatt.SolverError, match=f"failed its audit: .*{words}")


def test_commit_with_too_high_a_promise(plant):
    plant(commit_job, "solve", lambda found: (replace(found[0], promise_kw=found[0].promise_kw + 5), found[1]))
    with caught("scenarios fail"):
        firmwatt.commit(firmwatt.Site(**PLANT))


@pytest.mark.parametrize("method", ["fast", "big-m"])
def test_a_feeder_whose_model_forgets_a_line(monkeypatch, method):
    site = firmwatt.Site(
        grid={"bus": "a"},
        line={"from": "a", "to": "b", "limit_kw": 10},
        solar={"values": [20, 20], "bus": "b"},
        battery=BATTERY | {"bus": "b"},
        prices=1,
    )
    assert firmwatt.commit(site, method=method).promise_kw == pytest.approx([10, 10])
    sound = dispatch.add_dispatch
    for module in (dispatch, big_m):
        monkeypatch.setattr(
            module,
            "add_dispatch",
            lambda model, feeder, *more: sound(model, replace(feeder, limits_kw=9 * feeder.limits_kw), *more),
        )
    with caught("does not reach the grid"):
        firmwatt.commit(site, method=method)


@pytest.mark.parametrize("is_backtest", [False, True])
def test_peaks_with_a_battery_that_never_drains(plant, is_backtest):
    physics = (simulator, "step_one_battery") if is_backtest else (peaks_terms, "_step_each")
    plant(*physics, lambda step: (step[0], np.maximum(step[1], 20)))
    load = 50 + cloudy_history(20)["pv_kw"].rename("load_kw") if is_backtest else [30, 90, 90, 20]
    site = firmwatt.Site(load=load, battery=BATTERY | {"final_soc": 0}, tariff={"demand_charge_per_kw": 1})
    with caught("state of charge|energy"):
        _ = firmwatt.backtest_peaks(site, "2024-11-01", "2024-11-09") if is_backtest else firmwatt.peaks(site)


def test_a_microgrid_whose_model_makes_up_solar(plant):
    plant(StepModel, "bounds", lambda bounds: (bounds[0], 2 * bounds[1]))
    with caught("supply"):
        firmwatt.microgrid(firmwatt.Site(**PLANT))


def test_a_microgrid_with_too_high_a_bound(plant):
    plant(microgrid_job, "solve", lambda found: replace(found, lower_bound=found.lower_bound + 1))
    with caught("lower bound"):
        firmwatt.microgrid(firmwatt.Site(**PLANT | {"solar": SOLAR["values"]}))


def test_a_microgrid_with_a_lossless_battery_in_its_physics(plant):
    plant(microgrid_problem, "storage_of_each", lambda storage: storage._replace(charge_efficiency=np.ones(1)))
    with caught("state of charge|energy"):
        firmwatt.microgrid(firmwatt.Site(**PLANT))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda plan: replace(plan, generator_kw=plan.generator_kw + 1), "energy does not balance"),
        (
            lambda plan: replace(plan, generator_kw=plan.generator_kw + 50, curtailed_kw=plan.curtailed_kw + 50),
            "generator leaves its range",
        ),
        (lambda plan: replace(plan, costs=plan.costs | {"fuel": 0.0}), "cost is not what it claims"),
    ],
)
def test_size(plant, spoil, words):
    plant(size_job, "size_by_qp", spoil)
    with caught(words):
        firmwatt.size(firmwatt.Site(**ISLAND))


def test_feedin_with_a_plan_that_sells_too_much(plant):
    plant(known, "_physical", lambda run: run._replace(delivered_kw=run.delivered_kw + 1))
    with caught("more solar than there is"):
        firmwatt.feedin(firmwatt.Site(**PLANT | {"solar": SOLAR["values"]}))


@pytest.mark.parametrize(
    ("solar", "name", "spoil"),
    [
        (SOLAR, "relaxed_revenues", lambda revenues: 0.5 * revenues),
        (SOLAR["values"], "plan_known", lambda plan: replace(plan, upper_bound=0.5 * plan.upper_bound)),
    ],
)
def test_feedin_with_too_low_a_bound(plant, solar, name, spoil):
    plant(feedin_day, name, spoil)
    with caught("above its bound"):
        firmwatt.feedin(firmwatt.Site(**PLANT | {"solar": solar}), method="dp")


@pytest.mark.parametrize("method", ["exact", "index"])
def test_appliances_with_too_high_a_bound(plant, method):
    plant(appliances_job, "lower_bound", lambda found: (found[0] + 1, found[1]))
    with caught("bound"):
        firmwatt.appliances(firmwatt.Site(**HOME), method=method)


def test_appliances_with_a_rule_that_ignores_the_limit(plant):
    plant(appliances_job, "rule_of_thumb", lambda policy: replace(policy, kind=2))
    with caught("beyond the limit"):
        firmwatt.appliances(firmwatt.Site(**HOME))
