"""EMHASS's model predictive control over the hours in a file. It runs in an environment of its own.

python emhass_peer.py INPUT.npz OUTPUT.npz
"""

import asyncio
import logging
import sys
import time
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from emhass import optimization, utils


def optimiser(battery, steps):
    folder, logger = Path(emhass.__file__).parent / "data", logging.getLogger("emhass")
    logger.setLevel(logging.ERROR)
    paths = {"associations_path": folder / "associations.csv", "data_path": Path.cwd(), "root_path": folder.parent}
    config = asyncio.run(utils.build_config(paths, logger, folder / "config_defaults.json")) | {
        "optimization_time_step": 60,
        "number_of_deferrable_loads": 0,
        "set_use_battery": True,
        "set_use_pv": True,
        "set_nodischarge_to_grid": False,
        "compute_curtailment": True,
        "maximum_power_from_grid": 30_000,
        "maximum_power_to_grid": 30_000,
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_charge_power_max": 1000 * battery["power_kw"],
        "battery_discharge_power_max": 1000 * battery["power_kw"] / 0.95,
        "battery_minimum_state_of_charge": 0,
        "battery_maximum_state_of_charge": 1,
        "weight_battery_discharge": battery["wear_per_kwh"],
    }
    confs = utils.get_yaml_parse(asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, logger)), logger)
    return optimization.Optimization(*confs, "buying", "selling", "profit", paths, logger, num_timesteps=steps)


def main(source, target):
    given = np.load(source)
    battery = {key: float(given[key]) for key in ("capacity_kwh", "power_kw", "wear_per_kwh")}
    plans, soc, powers_kw, seconds = given["plans"], 0.5, [], []
    solver, stamps = (
        optimiser(battery, plans.shape[2]),
        pd.date_range("2024-01-01", periods=plans.shape[2], freq="h", tz="UTC"),
    )
    for load_kw, supply_kw, buying, selling in plans:
        prices, started = pd.DataFrame({"buying": buying, "selling": selling}, stamps), time.perf_counter()
        series = pd.Series(1000 * supply_kw, stamps), pd.Series(1000 * load_kw, stamps)
        plan = solver.perform_naive_mpc_optim(prices, *series, len(stamps), soc_init=soc, soc_final=0.5)
        seconds.append(time.perf_counter() - started)
        powers_kw.append(plan["P_batt"].iloc[0] / 1000)
        soc = min(max(float(plan["SOC_opt"].iloc[0]), 0.0), 1.0)
    np.savez(target, battery_kw=powers_kw, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
