"""A year's backtest of each job, and the service's delays, beside those of the last release, in one run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import firmwatt
from benchmarks import service_load
from benchmarks.instances import case
from benchmarks.measure import header, row, unpack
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
SERVICE_ROUNDS = 4


def compile_kernels(name):
    backtest, site, first, _ = YEARS[name]
    backtest(case(site), first, pd.Timestamp(first) + pd.Timedelta(days=2))


def measured(name):
    """Processor seconds for a year with the default rivals; or the service's milliseconds."""
    if name == SERVICE:
        with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
            return 1000 * service_load.load(server)
    backtest, site, first, last = YEARS[name]
    compile_kernels(name)
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    started = time.process_time()
    backtest(case(site), first, last)
    return time.process_time() - started


def run_on(source, *arguments):
    command = [sys.executable, "-m", "benchmarks.loop_speed", *arguments]
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(source)}, text=True)


def measured_on(source, name):
    return json.loads(run_on(source, "--one", name).splitlines()[-1])


def service_round(sources, number):
    """Each goes first in every other round, since the machine's speed drifts."""
    found = {source: measured_on(source, SERVICE) for source in (sources[::-1] if number % 2 else sources)}
    return [found[source] for source in sources]


def compare(name, before, now):
    row(name, f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}")


def main():
    with tempfile.TemporaryDirectory() as folder:
        release = unpack(RELEASE, Path(folder))
        header("a year's backtest, s", "the release", "now", "times as long")
        sources = release, ROOT / "src"
        for name in YEARS:
            for source in sources:
                run_on(source, "--compile", name)
            # At once and on one core, both meet the same noise. Two cores of a shared host can differ by half.
            with ThreadPoolExecutor(2) as pool:
                compare(name, *pool.map(measured_on, sources, (name, name)))
        # The service needs both cores, so they take turns. One stall of the machine moves a percentile.
        rounds = [service_round(sources, number) for number in range(SERVICE_ROUNDS)]
        print("Rounds of the service, in ms:", np.round(rounds, 1).tolist(), file=sys.stderr)
        compare(SERVICE, *np.median(rounds, axis=0))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(measured(sys.argv[2]))
    elif sys.argv[1:2] == ["--compile"]:
        compile_kernels(sys.argv[2])
    else:
        main()
