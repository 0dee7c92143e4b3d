"""`invest` on real sites: beside a fine grid, beside perfect foresight, and on a year that it did not see."""

import sys

import numpy as np

import firmwatt
from benchmarks.dispatch_record import home
from benchmarks.instances import SHARED, case
from benchmarks.measure import header, row, timed
from firmwatt.jobs.invest.finance import Finance, Size
from firmwatt.jobs.invest.job import trials_of
from firmwatt.jobs.invest.search import Search
from firmwatt.solvers.executor import open_executor

AGEING = {"cycle_life": 6000, "calendar_years": 20}
SIZED = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "initial_soc": 0.5, "ageing": AGEING}
CHEAP = {"battery": SIZED, "invest": {"battery_cost_per_kwh": 150, "battery_cost_per_kw": 100, "discount_rate": 0.04}}
BUILDINGS = {"office": "east_campus_office", "library": "geisel_library", "social science": "social_science"}


def building(name, year, **changes):
    load = firmwatt.read_series(SHARED / f"data/series/load_ucsd_{BUILDINGS[name]}_15min.csv", unit="kW").series
    return firmwatt.Site.read(
        case("invest-office"), {"load.file": load.tz_convert("America/Los_Angeles")[year:year], **changes}
    )


def best_on_a_grid(site, found):
    """Of 16 sizes around the answer, in steps of 15 %."""
    data, shares = site._data, 1.15 ** np.array([-1.5, -0.5, 0.5, 1.5])
    sizes = [Size(found.capacity_kwh * across, found.power_kw * up) for across in shares for up in shares]
    with open_executor(2) as executor:
        trials = trials_of(data, data.tables("invest"), 0, executor, 2)[0]
        trials.run([*sizes, *(size._replace(capacity_kwh=0.7 * size.capacity_kwh) for size in sizes)], lambda _: None)
    return max(map(Search(trials, Finance(data.tables("invest"), data.ageing), np.zeros((2, 3))).npv, sizes))


def without_ageing(site, size):
    """What foresight claims for that size, and what the controller gets, if the battery never ages in either."""
    battery = {key: value for key, value in site._document["battery"].items() if key != "ageing"}
    ageless = site.replace({"battery": battery | {"capacity_kwh": size.capacity_kwh, "power_kw": size.power_kw}})
    rival = firmwatt.invest(ageless, workers=2).perfect_foresight
    return f"{rival.npv:,.0f}", f"{rival.npv_with_controller:,.0f}", f"{rival.npv / rival.npv_with_controller:.2f}"


def report(name, site, has_grid=False, next_year=None):
    found, seconds = timed(firmwatt.invest, site, workers=2)
    rival, fixed = (
        found.perfect_foresight,
        {"battery.capacity_kwh": found.capacity_kwh, "battery.power_kw": found.power_kw},
    )
    later = firmwatt.invest(building(name, next_year, **fixed), workers=2) if next_year and found.capacity_kwh else None
    row(
        name, f"{found.capacity_kwh:g} kWh, {found.power_kw:g} kW", f"{found.npv:,.0f}",
        f"{best_on_a_grid(site, found):,.0f}" if has_grid and found.capacity_kwh else "",
        f"{rival.capacity_kwh:g} kWh, {rival.power_kw:g} kW", *without_ageing(site, rival),
        f"{rival.npv_with_controller:,.0f}",
        f"{later.npv:,.0f}" if later else "",
        f"{seconds:.0f}",
    )  # fmt: skip
    sys.stdout.flush()


def main():
    header(
        "site",
        "ours",
        "NPV",
        "best on a grid",
        "foresight buys",
        "claims, no ageing",
        "gets, no ageing",
        "times",
        "gets, with ageing",
        "our NPV next year",
        "seconds",
    )
    for number in (1, 2, 3):
        report(f"home {number}", home(number, **CHEAP), has_grid=number == 1)
    report("Dutch plant", firmwatt.Site.read(case("bid-solar-netherlands"), CHEAP), has_grid=True)
    for name in BUILDINGS:
        report(name, building(name, "2018"), has_grid=name == "office", next_year="2019")


if __name__ == "__main__":
    main()
