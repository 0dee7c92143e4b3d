"""The controller's time for a year and for one decision, beside re-solving the `saa` LP at each step."""

import datetime as dt

import numpy as np

import firmwatt
from benchmarks.instances import case
from benchmarks.measure import header, row, timed
from benchmarks.peaks_record import building
from firmwatt.control.building.planner import Planner
from firmwatt.control.operator import Operator
from firmwatt.jobs.peaks.building import measured_building
from firmwatt.jobs.peaks.rivals import RivalPlanning

DAY = dt.date(2019, 9, 4)
STEPS_IN_A_YEAR = 35_040


def decision_seconds(site, name):
    """Through `act`, at every step of a day. With half a charge and no peak so far, no step is an easy one."""
    measured, battery = measured_building(site._data, DAY, DAY)
    load_kw = measured.real_kw[0, measured.calendar.steps_of(DAY)]
    if name == "saa":
        planning = RivalPlanning(Planner(measured, 0), battery, {}, name)
        policy = planning(Operator(measured.premises(battery)), measured.calendar.seconds[0])
    else:
        policy = firmwatt.peaks(site.replace({"peaks.peak_so_far_kw": 0}), day=DAY, time_limit_seconds=1e-3).policy
    policy._warm_up()
    states = (
        firmwatt.State(step=step, soc_kwh=113, load_kw=kw, peak_kw=0, recent_load_kw=load_kw[:step])
        for step, kw in enumerate(load_kw)
    )
    return np.array([timed(policy.act, state)[1] for state in states])


def main():
    flat, by_period = building("library", 0.15), building("library", 0.15, "PG&E E-19")
    firmwatt.backtest_peaks(by_period, DAY, DAY, compare=[])
    saa = decision_seconds(flat, "saa")
    header("policy", "mean decision, ms", "slowest, ms", "a year, s", "times faster than `saa`")
    for name, site in (("controller, flat charge", flat), ("controller, PG&E E-19", by_period)):
        seconds, year = (
            decision_seconds(site, "firmwatt"),
            timed(firmwatt.backtest_peaks, site, "2019-01-01", "2019-12-31", compare=[])[1],
        )
        row(
            name,
            f"{1e3 * seconds.mean():.2f}",
            f"{1e3 * seconds.max():.1f}",
            f"{year:.0f}",
            f"{saa.mean() / seconds.mean():.0f}",
        )
    row(
        "`saa`, 30 futures",
        f"{1e3 * saa.mean():.2f}",
        f"{1e3 * saa.max():.1f}",
        f"{STEPS_IN_A_YEAR * saa.mean():.0f}, scaled from the day",
        1,
    )
    day = firmwatt.peaks(case("peaks-day"))
    print(
        f"\npeaks-day: dp in {day.solve_seconds:.2f} s;",
        {name: round(each.mean_peak_kw, 2) for name, each in day.policies.items()},
    )


if __name__ == "__main__":
    main()
