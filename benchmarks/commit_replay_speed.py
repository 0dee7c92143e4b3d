"""A year of backtest and one calibrated day, as whole commands, beside one day of the paper's method."""

import subprocess
import sys
import time

import firmwatt
from benchmarks.instances import SHARED, paper_site
from benchmarks.measure import header, row

SAN_DIEGO, GERMANY = (SHARED / f"cases/commit-{name}.toml" for name in ("san-diego", "germany"))
COMMANDS = {
    "one calibrated day, San Diego": ("commit", SAN_DIEGO, "--day", "2019-06-21"),
    "one calibrated day, Germany": ("commit", GERMANY, "--day", "2024-05-12"),
    "a year, our policy alone": (
        "backtest",
        "commit",
        GERMANY,
        "--from",
        "2024-01-01",
        "--to",
        "2024-12-31",
        "--compare",
        "none",
    ),
    "a year, all six policies": ("backtest", "commit", GERMANY, "--from", "2024-01-01", "--to", "2024-12-31"),
}


def main():
    paper_site()
    plain = {"scenarios.model": "arma", "scenarios.count": 150}
    scenarios = firmwatt.scenarios(firmwatt.Site.read(SAN_DIEGO, plain), day="2019-06-21").supply_kw
    site = firmwatt.Site.read(SAN_DIEGO, {"solar.scenarios": scenarios, "solar.scale": 1})
    peer_seconds = firmwatt.commit(site, day="2019-06-21", method="big-m").solve_seconds
    header("command", "seconds", "times the last row")
    for name, arguments in COMMANDS.items():
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "firmwatt", *arguments], check=True, capture_output=True)
        seconds = time.perf_counter() - started
        row(name, f"{seconds:.1f}", f"{seconds / peer_seconds:.2f}")
    row("one uncalibrated day by `big-m` on 150 ARMA scenarios, solving alone", f"{peer_seconds:.1f}", 1)


if __name__ == "__main__":
    main()
