"""The sizing LP beside the same model in PyPSA, on a home's year."""

import logging

import numpy as np
import pandas as pd
import pypsa

from benchmarks.dispatch_record import home
from benchmarks.invest_record import CHEAP
from benchmarks.measure import header, row, timed
from firmwatt.jobs.invest.finance import Earnings, Finance
from firmwatt.jobs.invest.job import bounds_of, trials_of
from firmwatt.jobs.invest.sizing import size_with_foresight
from firmwatt.solvers.executor import InlineExecutor


def by_pypsa(year, battery, finance):
    """Capacity, power and NPV."""
    network, efficiency = pypsa.Network(), battery.discharge_efficiency
    network.set_snapshots(pd.RangeIndex(len(year.load_kw)))
    network.snapshot_weightings.loc[:, :] = year.step_hours
    worth, most_kw = finance.annuity * year.weight, 1e3
    network.add("Bus", ["site", "cells"])
    network.add("Load", "load", bus="site", p_set=year.load_kw)
    network.add("Generator", "solar", bus="site", p_nom=most_kw, p_max_pu=year.supply_kw / most_kw)
    network.add("Generator", "buy", bus="site", p_nom=most_kw, marginal_cost=worth * year.buying)
    selling = worth * np.minimum(year.selling, year.buying)
    network.add("Generator", "sell", bus="site", p_nom=most_kw, p_min_pu=-1, p_max_pu=0, marginal_cost=selling)
    per_kwh, per_kw, _ = finance.unit_costs
    network.add("Store", "battery", bus="cells", e_nom_extendable=True, e_cyclic=True, capital_cost=per_kwh)
    sized = {"p_nom_extendable": True, "efficiency": battery.charge_efficiency, "capital_cost": per_kw}
    network.add("Link", "in", bus0="site", bus1="cells", **sized)
    network.add("Link", "out", bus0="cells", bus1="site", p_nom_extendable=True, efficiency=efficiency)

    def one_power(network, _):
        power = network.model["Link-p_nom"]
        network.model.add_constraints(power.loc["in"] == efficiency * power.loc["out"])

    network.optimize(extra_functionality=one_power, solver_options={"output_flag": False})
    npv = finance.annuity * year.cost(year.idle_grid_kw) - network.objective
    return network.stores.e_nom_opt["battery"], network.links.p_nom_opt["in"], npv


def by_firmwatt(year, battery, finance, bounds):
    size, saving = size_with_foresight(year, battery, finance, bounds)
    return size.capacity_kwh, size.power_kw, finance.npv(size, Earnings(saving, saving, saving, 0.0))


def main():
    logging.disable(logging.WARNING)
    site = home(1, **CHEAP)._data
    trials, battery, _ = trials_of(site, site.tables("invest"), 0, InlineExecutor(), 1)
    problem = trials.year, battery, Finance(site.tables("invest"), None)
    bounds = bounds_of(site, battery, site.tables("invest"), trials.year)
    header("model", "kWh", "kW", "NPV", "seconds")
    for name, (found, seconds) in (
        ("firmwatt", timed(by_firmwatt, *problem, bounds)),
        ("PyPSA", timed(by_pypsa, *problem)),
    ):
        row(name, *(f"{figure:,.3f}" for figure in found), f"{seconds:.1f}")


if __name__ == "__main__":
    main()
