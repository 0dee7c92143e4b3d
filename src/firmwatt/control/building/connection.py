"""One step behind the meter: the inverter, curtailment, the grid's limits and the price of energy.

    inverter = supply - curtailed + battery, within its limit        grid = load - inverter

A `link` is a row with the columns below. A cap is the most that the step should draw from the grid.
"""

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.model.storage import Storage, step_battery
from firmwatt.solvers.jit import compiled, compiled_leaf

BUYING, SELLING, IMPORT_LIMIT, EXPORT_LIMIT, INVERTER = range(5)
KINKS = 11


@compiled_leaf
def energy_cost(link: FloatArray, grid_kw: float) -> float:
    """For an hour."""
    return float(grid_kw * (link[BUYING] if grid_kw > 0 else link[SELLING]))


@compiled_leaf
def grid_draw_kw(link: FloatArray, load_kw: float, supply_kw: float, battery_kw: float, cap_kw: float) -> float:
    """After the curtailment that the limits force, and any more that pays."""
    lowest_kw = max(load_kw - min(supply_kw + battery_kw, link[INVERTER]), -link[EXPORT_LIMIT])
    if link[BUYING] >= 0 and link[SELLING] >= 0:
        return float(lowest_kw)
    highest_kw = max(min(load_kw - max(min(supply_kw, 0.0) + battery_kw, -link[INVERTER]), cap_kw), lowest_kw)
    best_kw = lowest_kw
    for grid_kw in (min(max(0.0, lowest_kw), highest_kw), highest_kw):
        if energy_cost(link, grid_kw) < energy_cost(link, best_kw):
            best_kw = grid_kw
    return float(best_kw)


@compiled_leaf
def span_kw(link: FloatArray, load_kw: float, supply_kw: float, cap_kw: float) -> tuple[float, float]:
    """The least battery power that holds the cap, and the most that has somewhere to go."""
    least_kw = max(min(load_kw - cap_kw, link[INVERTER]), -link[INVERTER]) - supply_kw
    most_kw = min(max(load_kw + link[EXPORT_LIMIT], 0.0), link[INVERTER]) - min(supply_kw, 0.0)
    return min(least_kw, most_kw), most_kw


@compiled_leaf
def fill_rewards(
    storage: Storage, link: FloatArray, load_kw: float, supply_kw: float, cap_kw: float, rewards: FloatArray
) -> int:
    """Write the breakpoints of what a battery power earns into the rows (power, amount). Returns how many there are."""
    net_kw, inverter_kw, powers_kw = load_kw - supply_kw, link[INVERTER], rewards[0]
    kinks_kw = (0.0, net_kw, net_kw + link[EXPORT_LIMIT], inverter_kw - supply_kw,
                load_kw, load_kw - cap_kw, net_kw - cap_kw, -inverter_kw)  # fmt: skip
    powers_kw[0], count = -storage.charge_kw, 1
    for kink in range(4 if link[BUYING] >= 0 and link[SELLING] >= 0 else len(kinks_kw)):
        if -storage.charge_kw < kinks_kw[kink] < storage.discharge_kw:
            at = count
            while powers_kw[at - 1] > kinks_kw[kink]:
                powers_kw[at] = powers_kw[at - 1]
                at -= 1
            powers_kw[at], count = kinks_kw[kink], count + 1
    powers_kw[count] = storage.discharge_kw
    for at in range(count + 1):
        grid_kw = grid_draw_kw(link, load_kw, supply_kw, powers_kw[at], cap_kw)
        rewards[1, at] = -storage.step_hours * energy_cost(link, grid_kw)
    return count + 1


@compiled
def follow_powers(
    storage: Storage,
    retention: float,
    soc_kwh: float,
    shares: FloatArray,
    links: FloatArray,
    real_kw: FloatArray,
    wanted_kw: FloatArray,
    caps_kw: FloatArray,
) -> FloatArray:
    """Rows of the battery's power, the grid draw and the state of charge, for rows of load and supply.

    `shares` say how much of each step is run. It curtails for the price only up to the caps, so never where
    they are minus infinity.
    """
    found = np.empty((3, len(wanted_kw)))
    for step, link in enumerate(links):
        load_kw, supply_kw = real_kw[0, step], real_kw[1, step]
        least_kw, most_kw = span_kw(link, load_kw, supply_kw, link[IMPORT_LIMIT])
        found[0, step], soc_kwh = step_battery(
            Storage(*storage[:-1], shares[step] * storage.step_hours),
            retention ** shares[step] * soc_kwh,
            min(max(wanted_kw[step], least_kw), most_kw),
        )
        found[1, step] = grid_draw_kw(link, load_kw, supply_kw, found[0, step], min(caps_kw[step], link[IMPORT_LIMIT]))
        found[2, step] = soc_kwh
    return found
