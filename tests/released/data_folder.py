"""A data folder of `serve` as a release left it, beside what that release answered from it.

At a release, run `python -m tests.released.data_folder COMMIT`. Never change an older folder.
"""

import json
import shutil
import sqlite3
import sys
import tempfile
from pathlib import Path

from benchmarks.server import Server
from tests.sites import home_history

STORED = Path(__file__).parents[1] / "stored"
# The pump needs 4 kWh a day. It has had 2 of them when the folder is stored, in the hour from 02:00.
PUMP_SITE = f"""
timezone = "Europe/Berlin"
[battery]
capacity_kwh = 10
power_kw = 5
charge_efficiency = 0.95
discharge_efficiency = 0.95
initial_soc = 0.5
[load]
file = "meter.csv"
[prices]
values = {[0.4, 0.4, 0.1, 0.12] + [0.4] * 20}
[[flexible]]
name = "pump"
max_kw = 2
energy_kwh = 4
earliest = "00:00"
deadline = "23:00"
"""


def filled(server):
    """The answers to reading it all back, by path."""
    server.put("home", PUMP_SITE, {"meter.csv": home_history(9, "2025-06-01")["load_kw"].round(2).to_csv()})
    prices = "time,EUR/kWh\n2025-06-11T05:00+02:00,0.01\n2025-06-11T06:00+02:00,0.02\n"
    server.http.post("/v1/sites/home/series/prices", content=prices).raise_for_status()
    for hour in range(3):
        state = {"time": f"2025-06-10T{hour:02}:00", "soc_kwh": 5, "load_kw": 0.5}
        server.http.post("/v1/sites/home/state", json=state).raise_for_status()
    server.put("plant", job="commit")
    server.http.post("/v1/sites/plant/state", json={"time": "2025-06-21T12:00", "soc_kwh": 500, "supply_kw": 25})
    run = server.ended(server.start("dispatch", at="2025-06-10T14:00"))["id"]
    paths = [f"/v1/sites/{name}{part}" for name in ("home", "plant") for part in ("", "/schedule", "/history")]
    return {path: server.http.get(path).json() for path in (*paths, "/v1/sites", f"/v1/runs/{run}")}


if __name__ == "__main__":
    target = STORED / f"service-{sys.argv[1]}"
    with tempfile.TemporaryDirectory() as folder:
        with Server(folder) as server:
            answers = filled(server)
        # A report is 5 MB of a library's script, and is only ever sent as it lies.
        shutil.copytree(folder, target / "data", ignore=shutil.ignore_patterns("report.html", "lock*", "*.sqlite*"))
        sqlite3.connect(Path(folder, "firmwatt.sqlite")).execute(f"VACUUM INTO '{target}/data/firmwatt.sqlite'")
    (target / "answers.json").write_text(json.dumps(answers) + "\n")
