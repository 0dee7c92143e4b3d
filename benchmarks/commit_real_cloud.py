"""On ten real days of San Diego: how steady the calibrated plan is over seeds, and how far 10 s prove a large one."""

import datetime as dt
from dataclasses import replace

import numpy as np

import firmwatt
from benchmarks.instances import case
from benchmarks.measure import header, row
from firmwatt.jobs.commit import job
from firmwatt.jobs.commit.calibration import calibrate
from firmwatt.jobs.commit.methods import solve
from firmwatt.jobs.commit.problem import relative_gap
from firmwatt.jobs.commit.setup import problem_of
from firmwatt.model.horizon import horizon_of
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.outlook import outlook_of

DAYS = [dt.date(2019, 3, 5) + dt.timedelta(days=29 * number) for number in range(10)]


def figures(site, day):
    replays = []  # the replay does not depend on the seed, so one serves all

    def calibrate_once(*given):
        replays.append(replays[0] if replays else calibrate(*given))
        return replays[0]

    job.calibrate = calibrate_once
    profits = [firmwatt.commit(site, day=day, seed=seed).profit for seed in range(6)]
    horizon = horizon_of(site._data, day)
    supply_kw = outlook_of(site._data, horizon, np.random.default_rng(0), 10_000).supply_kw
    solution, seconds = solve(
        replace(problem_of(site._data, horizon, supply_kw), reliability=0.95), SolveOptions(time_limit_seconds=10)
    )
    return np.std(profits, ddof=1) / np.mean(profits), relative_gap(solution.profit, solution.upper_bound), seconds


def main():
    site = firmwatt.Site.read(case("commit-san-diego"))
    found = np.array([figures(site, day) for day in DAYS])
    header("", "standard deviation of the profit", "gap", "seconds")
    for name, (spread, gap, seconds) in (("mean", found.mean(axis=0)), ("worst", found.max(axis=0))):
        row(name, f"{spread:.1%}", f"{gap:.2%}", f"{seconds:.1f}")


if __name__ == "__main__":
    main()
