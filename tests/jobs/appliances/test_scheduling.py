"""Appliance scheduling, against the reference value and a plain recursion."""

import functools
import itertools
import math

import numpy as np
import pandas as pd
import pytest

import firmwatt
from firmwatt.jobs.appliances.bound import lower_bound
from firmwatt.jobs.appliances.choice import knapsack
from firmwatt.jobs.appliances.job import _solve
from firmwatt.jobs.appliances.policy import RULES, rule_of_thumb
from firmwatt.jobs.appliances.simulation import simulate
from firmwatt.solvers.deadline import Deadline
from tests.jobs.appliances.homes import random_home

HEADER = "name,power_kw,delay_cost,late_cost,max_delay_steps,request_probability,finish_probability\n"


def solved(home, method):
    return _solve(home, method, 0, Deadline(100))


def by_recursion(home):
    """States are "idle", "on", or the steps waited, which is never cut short here."""

    def moves(step, each, state):
        request, finish = home.request_probability[step, each], home.finish_probability[step, each]
        return {"idle": [(0, request), ("idle", 1 - request)], "on": [("idle", finish), ("on", 1 - finish)]}.get(
            state
        ) or [(state + 1, 1)]

    @functools.cache
    def value(step, states):
        costs = []
        for after in (
            itertools.product(*([state] if isinstance(state, str) else [state, "on"] for state in states))
            if step < home.time.steps
            else ()
        ):
            load_kw = sum(kw for kw, state in zip(home.power_kw, after, strict=True) if state == "on")
            if after == states or load_kw <= home.limit_kw[step] + 1e-9:
                waits = [
                    (home.delay_cost if state < home.max_delay_steps[each] else home.late_cost)[step, each]
                    for each, state in enumerate(after)
                    if not isinstance(state, str)
                ]
                outcomes = itertools.product(*(moves(step, each, state) for each, state in enumerate(after)))
                later = sum(
                    math.prod(chance for _, chance in each) * value(step + 1, tuple(state for state, _ in each))
                    for each in outcomes
                )
                costs.append(home.price_per_kwh[step] * load_kw + sum(waits) + later)
        return min(costs, default=0)

    return value(0, ("idle",) * len(home.names))


def test_the_reference_case(run, shared):
    found = run("appliances", shared / "cases/appliances-five.toml", "--json").json
    assert found["expected_cost"] == pytest.approx(6.053714, abs=1e-6)
    exact = found["policies"]["exact"]
    assert abs(exact["mean_cost"] - 6.053714) < exact["high"] - exact["low"]
    assert found["lower_bound"] < exact["mean_cost"] == min(each["mean_cost"] for each in found["policies"].values())
    assert len(found["policies"]) == 11


@pytest.mark.parametrize("seed", range(12))
def test_the_exact_dp_matches_the_recursion_and_the_bound_lies_below(seed):
    home = random_home(seed, counts=(2, 4), steps=6, longest_delay=2)
    if seed % 4 == 1:  # a limit that collapses under appliances that run on
        home.limit_kw[3:], home.finish_probability[:], home.request_probability[:] = 0.1, 0.05, 0.9
    optimum = by_recursion(home)
    assert solved(home, "exact")[1] == pytest.approx(optimum)
    assert lower_bound(home, Deadline(100))[0] <= optimum + 1e-9


def test_with_no_limit_the_bound_is_exact():
    home = random_home(0)
    home.limit_kw[:] = np.inf
    assert lower_bound(home, Deadline(100))[0] == pytest.approx(solved(home, "exact")[1])


def test_exact_beats_every_policy_and_index_is_close():
    excesses = []
    for seed in range(100, 106):
        home = random_home(seed)
        policy, optimum = solved(home, "exact")
        costs = simulate(policy, 10_000, 1).cost
        assert abs(costs.mean() - optimum) < 4 * costs.std() / 100
        for name in ("index", *["adp"] * (seed < 102), *RULES):
            runs = simulate(solved(home, name)[0], 10_000, 1)
            assert runs.starts_past_limit.any() == (name == "unmanaged")
            assert name == "unmanaged" or (runs.cost - costs).mean() > -3 * (runs.cost - costs).std() / 100
            excesses += [runs.cost.mean() / costs.mean() - 1] * (name == "index")
    assert np.mean(excesses) < 0.02


def test_index_beats_the_thesis_on_a_generated_instance():
    result = firmwatt.appliances(firmwatt.Site(appliances={"generate": 40, "limit_share": 1 / 3, "runs": 1000}), seed=3)
    assert result.method == "index"
    assert all(result.policies[name].extra_cost.low > 0 for name in RULES[:-1])
    assert result.lower_bound < result.policies["index"].high


@pytest.mark.parametrize("seed", range(20))
def test_the_knapsack_is_exact_on_few_items(seed):
    rng = np.random.default_rng(seed)
    gains, weights = rng.random((2, 7))
    order, taken = np.argsort(-gains / weights), np.zeros((2, 7), np.int64)
    sets = np.array(list(itertools.product([0, 1], repeat=7)))
    best = knapsack(gains[order], weights[order], 7, 1.5, taken, 400)
    assert (best, taken[1] @ gains[order]) == pytest.approx([(sets @ gains)[sets @ weights <= 1.5].max()] * 2)


def test_the_rules_of_thumb_sort_as_the_thesis_says():
    home = random_home(0, counts=(3, 4))
    home.power_kw[:], home.limit_kw[:], home.delay_cost[:], home.max_delay_steps[:] = 1, 1, [0.01, 0.05, 0.03], 9
    home.price_per_kwh[:3] = 0.1, 0.2, 0.16

    def started(name, step):
        return rule_of_thumb(home, name).act(firmwatt.State(step=step, waiting={"a0": 3, "a1": 0, "a2": 2}))[
            "start_now"
        ]

    assert [started(f"delay-{letter}", 1) for letter in "abc"] == [["a0"], ["a1"], ["a2"]]
    assert (started("price-a", 0), started("price-a", 1), started("unmanaged", 0)) == (
        ["a0"],
        ["a1"],
        ["a0", "a1", "a2"],
    )


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "oven,2.5,0.1,1,2,0.3,0.5\n",
        (HEADER + "oven,2.5,0.1,1,2,0.3,0.5\n").replace(",", ";").replace(".", ","),
    ],
)
def test_a_table_gives_the_same_as_the_site_file(write, text):
    oven = {
        "name": "oven",
        "power_kw": 2.5,
        "delay_cost": 0.1,
        "late_cost": 1,
        "max_delay_steps": 2,
        "request_probability": 0.3,
        "finish_probability": 0.5,
    }
    sites = ({"appliance": [oven], "appliances": {"days": 2}}, {"appliances": {"file": write(text), "days": 2}})
    results = [
        firmwatt.appliances(firmwatt.Site(prices=np.linspace(0.3, 0.1, 24), **tables), time_limit_seconds=0.2)
        for tables in sites
    ]
    assert results[0].expected_cost == results[1].expected_cost
    assert len(results[0].to_frame()) == 48


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--set", "appliance.5.power_kw=9"), "'car' can never start"),
        (("--set", "appliance.3.request_probability=1.2"), "request_probability (of 'dryer') is 1.2"),
        (("--set", "appliance.3.finish_probability=[0.5,-1]"), "(of 'dryer') is -1"),
        (("--set", "appliances.generate=3"), "Keep one of the two"),
        (("--set", "grid.import_limit_kw=limit.csv"), "set grid.import_limit_kw.file"),
        (("--set", "appliance.2.name=dryer"), "Two appliances are named"),
        (("--set", "appliance=[]", "--set", "appliances.generate=30", "--method", "exact"), "Use --method index"),
    ],
)
def test_errors_name_the_appliance(run, template, arguments, words):
    outcome = run("appliances", template("appliances"), *arguments)
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_a_bad_row_is_named(write):
    with pytest.raises(firmwatt.InputError, match=r"line 3, appliance 'kiln': finish_probability is '7'"):
        firmwatt.Site(appliances={"file": write(HEADER + "oven,2,0.1,1,2,0.3,0.5\nkiln,2,0.1,1,2,0.3,7\n")})


def test_notes_are_skipped_and_other_columns_refused(write):
    row = "\noven,2,0.1,1,2,0.3,0.5,3\n"
    assert (
        firmwatt.Site(appliances={"file": write(HEADER.strip() + ",Notes" + row)})._data.tables("appliance")[0].power_kw
        == 2
    )
    with pytest.raises(firmwatt.InputError, match="the column count is unknown"):
        firmwatt.Site(appliances={"file": write(HEADER.strip() + ",count" + row)})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"step_minutes": 15, "prices": [0.1] * 24}, "set appliances.days = 1"),
        (
            {"prices": pd.Series(0.1, pd.date_range("2024-05-01", periods=96, freq="30min", tz="UTC"))},
            "step_minutes = 60",
        ),
    ],
)
def test_a_step_that_may_not_be_meant_is_flagged(write, changes, words):
    site = firmwatt.Site(appliances={"file": write(HEADER + "oven,2,0.1,1,2,0.3,0.5\n"), "runs": 10}, **changes)
    assert any(words in warning for warning in firmwatt.appliances(site).warnings)
