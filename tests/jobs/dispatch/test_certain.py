"""With a certain future, the plan is that of a MILP which is written here from the model's equations."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import firmwatt

STEPS = 24
AT = "2025-06-10T00:00"


def random_site(seed):
    rng, hours = np.random.default_rng(seed), np.arange(STEPS)
    buying = rng.uniform(-0.15 if seed % 2 else 0.05, 0.4, STEPS)
    site = {
        "timezone": "UTC",
        "load": rng.uniform(0.2, 2.5, STEPS),
        "solar": rng.uniform(4, 9) * np.maximum(np.sin((hours - 6) / 13 * np.pi), 0),
        "prices": buying,
        "export_prices": rng.uniform(-0.1, 0.2, STEPS) if seed % 3 else buying - 0.1,
        "inverter": {"limit_kw": rng.choice([3.0, 20.0])},
        "grid": {"import_limit_kw": rng.choice([7.0, 30.0]), "export_limit_kw": rng.choice([2.0, 30.0])},
        "tariff": {"demand_charge_per_kw": 0.3 * (seed % 5 == 0)},
        "battery": {
            "capacity_kwh": rng.uniform(4, 14), "power_kw": rng.uniform(2, 6), "initial_soc": 0.4, "final_soc": 0.4,
            "charge_efficiency": 0.93, "discharge_efficiency": 0.9, "min_soc": 0.1, "discharge_cost_per_kwh": 0.01,
            "self_discharge_per_day": 0.05 * (seed % 4 == 1),
        },
    }  # fmt: skip
    car = {
        "name": "car",
        "max_kw": 5,
        "min_kw": 1.5,
        "energy_kwh": rng.uniform(6, 16),
        "earliest": "08:00",
        "deadline": "20:00",
    }
    washer = {
        "name": "washer",
        "max_kw": 2,
        "energy_kwh": 6,
        "earliest": "03:00",
        "deadline": "15:00",
        "interruptible": False,
    }
    return site | {"flexible": [car, washer] if seed % 4 > 1 else []}


def lowest_cost(site, has_battery=True):
    names = [
        "charge",
        "discharge",
        "soc",
        "curtailed",
        "bought",
        "sold",
        "car",
        "is_charging",
        "is_buying",
        "is_on",
        "starts",
    ]
    eye = np.eye(STEPS * len(names) + 1)
    x = {name: eye[STEPS * at : STEPS * (at + 1)] for at, name in enumerate(names)} | {"peak": eye[-1:]}
    battery, hours, rows = site["battery"], np.arange(STEPS), []
    capacity, power, kept = (
        battery["capacity_kwh"],
        battery["power_kw"] * has_battery,
        (1 - battery["self_discharge_per_day"] * has_battery) ** (1 / 24),
    )

    def add(matrix, low=-np.inf, high=np.inf):
        rows.append(LinearConstraint(np.atleast_2d(matrix), low, high))

    start = kept * 0.4 * capacity * (hours == 0)
    add(x["soc"] - kept * np.eye(STEPS, k=-1) @ x["soc"] - 0.93 * x["charge"] + x["discharge"] / 0.9, start, start)
    add(x["soc"], np.where(hours == STEPS - 1, 0.4, 0.1) * capacity, capacity)
    add(x["charge"] - power * x["is_charging"], high=0)
    add(x["discharge"] + power * x["is_charging"], high=power)
    add(x["curtailed"], high=site["solar"])
    inverter, limit = x["discharge"] - x["charge"] - x["curtailed"], site["inverter"]["limit_kw"]
    add(inverter, -limit - site["solar"], limit - site["solar"])
    washing, net = 2 * sum(np.eye(STEPS, k=-lag) for lag in range(3)) @ x["starts"], site["load"] - site["solar"]
    add(x["bought"] - x["sold"] + inverter - x["car"] - washing, net, net)
    add(x["bought"] - site["grid"]["import_limit_kw"] * x["is_buying"], high=0)
    add(x["sold"] + site["grid"]["export_limit_kw"] * x["is_buying"], high=site["grid"]["export_limit_kw"])
    add(x["bought"] - x["peak"], high=0)
    add(x["car"] - 5 * x["is_on"], high=0)
    add(x["car"] - 1.5 * x["is_on"], low=0)
    add(x["is_on"], high=(hours >= 8) & (hours < 20))
    add(x["starts"], high=(hours >= 3) & (hours <= 12))
    needs = (site["flexible"][0]["energy_kwh"], 1) if site["flexible"] else (0, 0)
    add([x["car"].sum(axis=0), x["starts"].sum(axis=0)], needs, needs)
    cost = site["prices"] @ x["bought"] - site["export_prices"] @ x["sold"] + 0.01 * x["discharge"].sum(axis=0)
    is_whole = sum(x[name].sum(axis=0) for name in names[-4:])
    bounds, cost = (
        Bounds(0, np.where(is_whole, 1, np.inf)),
        cost + site["tariff"]["demand_charge_per_kw"] * x["peak"][0],
    )
    return milp(cost, constraints=rows, integrality=is_whole, bounds=bounds, options={"mip_rel_gap": 1e-7}).fun


@pytest.mark.parametrize("seed", range(24))
def test_a_certain_future_costs_what_a_separate_milp_does(seed):
    site = random_site(seed)
    plan, best = firmwatt.dispatch(firmwatt.Site(**site), at=AT, hours=24), lowest_cost(site)
    table = plan.to_frame()
    grid = table["grid_kw"].to_numpy()
    cost = (
        np.where(grid > 0, site["prices"], site["export_prices"]) @ grid
        + 0.01 * table["battery_kw"].clip(lower=0).sum()
    )
    cost += site["tariff"]["demand_charge_per_kw"] * grid.max()
    assert cost == pytest.approx(best, abs=1e-3 * abs(lowest_cost(site, has_battery=False) - best) + 1e-4)
    assert plan.expected_cost == pytest.approx(cost)
    assert plan.setpoint["battery_kw"] == pytest.approx(table["battery_kw"].iloc[0])
    assert table["flexible_kw"].sum() == pytest.approx(sum(load["energy_kwh"] for load in site["flexible"]))


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 8, 9])
def test_the_dynamic_program_alone_comes_as_close(seed):
    """A reading that is a hair off the certain future makes the controller leave its schedule for its values."""
    site = random_site(seed) | {"tariff": {"demand_charge_per_kw": 0}, "flexible": []}
    policy, soc_kwh, cost = (
        firmwatt.dispatch(firmwatt.Site(**site), at=AT, hours=24).policy,
        0.4 * site["battery"]["capacity_kwh"],
        0.0,
    )
    for step in range(STEPS):
        found = policy.act(
            firmwatt.State(step=step, soc_kwh=soc_kwh, load_kw=site["load"][step] + 1e-4, supply_kw=site["solar"][step])
        )
        soc_kwh, grid = found["soc_kwh"], found["grid_kw"]
        cost += grid * site["prices" if grid > 0 else "export_prices"][step] + 0.01 * max(found["battery_kw"], 0)
    best = lowest_cost(site)
    assert best - 1e-3 < cost < best + 0.005 * (lowest_cost(site, has_battery=False) - best) + 1e-3
    assert soc_kwh >= 0.4 * site["battery"]["capacity_kwh"] - 1e-6


def test_a_need_that_no_whole_steps_give_ends_with_part_of_one():
    heater = {"name": "heater", "min_kw": 3, "max_kw": 3, "energy_kwh": 7.5, "earliest": "00:00", "deadline": "06:00"}
    site = firmwatt.Site(load=1, prices=[0.3, 0.1, 0.4, 0.2, 0.15, 0.5] * 4, flexible=[heater], timezone="UTC")
    assert firmwatt.dispatch(site, at=AT, hours=6).summary()["flexible_kw"]["heater"] == pytest.approx(
        [0, 3, 0, 1.5, 3, 0]
    )
