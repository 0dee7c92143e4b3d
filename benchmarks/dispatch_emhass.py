"""The controller beside EMHASS, on the same days and with the same knowledge.

EMHASS gets an environment of its own, unless EMHASS_PYTHON names one. It re-plans 36 hours at every step, for our own
expected load and supply, with that step's real ones and the prices that we knew.
"""

import datetime as dt
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import firmwatt
from benchmarks.dispatch_record import home
from benchmarks.measure import header, row, timed
from firmwatt.control.building.planner import Planner, Position
from firmwatt.control.building.planning import BuildingPlanning
from firmwatt.control.trace import Trace

PERIODS = [(1, dt.date(2023, 11, 6)), (2, dt.date(2024, 1, 8)), (3, dt.date(2024, 4, 8))]
DAYS = 14


def peer_python():
    if given := os.environ.get("EMHASS_PYTHON"):
        return given
    folder = Path(sys.prefix) / "emhass"
    if not folder.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", "emhass"], check=True)
    return folder / "bin/python"


def compare(number, first):
    ours = firmwatt.backtest_dispatch(home(number), first, first + dt.timedelta(days=DAYS - 1))
    period, battery, plans, seconds = ours._record, ours._accounts["firmwatt"].battery, [], []
    planning, position = BuildingPlanning(Planner(period.building, 0), battery, {}), Position(battery.initial_kwh, {})
    for step, real_kw in zip(period.steps, period.real_kw.T, strict=True):
        controller, first_seconds = timed(planning.controller, period.building.calendar.seconds[step], position, ())
        seconds.append(first_seconds + timed(lambda controller=controller: controller.worth)[1])
        plans.append(np.vstack([controller.paths.mean_kw, controller.terms.links[:, :2].T]))
        plans[-1][:2, 0] = real_kw
    with tempfile.TemporaryDirectory() as folder:
        sizes = {"capacity_kwh": battery.capacity_kwh, "power_kw": battery.discharge_kw}
        np.savez(f"{folder}/in.npz", plans=plans, wear_per_kwh=battery.discharge_cost_per_kwh, **sizes)
        subprocess.run(
            [peer_python(), Path(__file__).with_name("emhass_peer.py"), "in.npz", "out.npz"], cwd=folder, check=True
        )
        peer = dict(np.load(f"{folder}/out.npz"))
    terms, caps_kw = period.terms(battery, slice(None)), np.full(len(period.steps), np.inf)
    run = terms.follow(period.real_kw, peer["battery_kw"], caps_kw)
    accounts = ours._accounts["firmwatt"], period.billed(Trace.of(run, np.zeros((0, len(caps_kw)))), battery)
    costs = [account.cost + period.refill_cost(account) for account in accounts]
    return [ours.policies["none"].cost, *costs], [np.median(seconds), np.median(peer["seconds"])]


def main():
    header("home", "from", "no battery", "firmwatt", "EMHASS", "our re-plan, ms", "its re-plan, ms", "times faster")
    for number, first in PERIODS:
        costs, (ours, peer) = compare(number, first)
        row(
            number,
            first,
            *(f"{cost:.2f}" for cost in costs),
            f"{1e3 * ours:.1f}",
            f"{1e3 * peer:.0f}",
            f"{peer / ours:.0f}",
        )


if __name__ == "__main__":
    main()
