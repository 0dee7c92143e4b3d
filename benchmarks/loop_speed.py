"""A year's backtest of each job, and the service's delays, beside those of the last release, in one run."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

import firmwatt
from benchmarks import service_load
from benchmarks.instances import case
from benchmarks.measure import header, row, timed, unpack
from benchmarks.server import Server

RELEASE = "78d9ed9"
ROOT = Path(__file__).resolve().parents[1]
YEARS = {
    "`dispatch`, a home": (firmwatt.backtest_dispatch, "dispatch-home", "2023-09-01", "2024-07-26"),
    "`dispatch`, with a car": (firmwatt.backtest_dispatch, "dispatch-home-car", "2023-09-01", "2024-07-26"),
    "`peaks`": (firmwatt.backtest_peaks, "peaks-library", "2019-01-01", "2019-12-31"),
    "`bid`": (firmwatt.backtest_bid, "bid-solar-netherlands", "2024-01-01", "2024-12-30"),
    "`commit`": (firmwatt.backtest_commit, "commit-san-diego", "2019-02-01", "2019-12-31"),
}
SERVICE = "the service's 99th percentile, ms"


def measured(name):
    """Seconds for a year with the default rivals; or the service's milliseconds."""
    if name == SERVICE:
        with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
            return 1000 * service_load.load(server)
    backtest, site, first, last = YEARS[name]
    backtest(case(site), first, pd.Timestamp(first) + pd.Timedelta(days=2))  # compiles the kernels
    return timed(backtest, case(site), first, last)[1]


def measured_on(source, name):
    command = [sys.executable, "-m", "benchmarks.loop_speed", "--one", name]
    printed = subprocess.check_output(command, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(source)}, text=True)
    return json.loads(printed.splitlines()[-1])


def main():
    with tempfile.TemporaryDirectory() as folder:
        release = unpack(RELEASE, Path(folder))
        header("a year's backtest, s", "the release", "now", "times as long")
        for name in (*YEARS, SERVICE):
            # Side by side, both meet the same noise of the machine. The service needs both cores.
            with ThreadPoolExecutor(1 if name == SERVICE else 2) as pool:
                before, now = pool.map(measured_on, (release, ROOT / "src"), (name, name))
            row(name, f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(measured(sys.argv[2]))
    else:
        main()
