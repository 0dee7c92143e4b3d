"""The service on loopback: set-points beside a long run, a warm run beside its command, and kill -9."""

import contextlib
import http.client
import itertools
import json
import random
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np

from benchmarks.measure import timed
from benchmarks.server import Server
from firmwatt.jobs import JOBS

SITES, RATE, SECONDS, CLIENTS = 100, 200, 60, 10


def megabytes(server):
    lines = server.http.get("/metrics").text.splitlines()
    return next(float(line.split()[1]) / 1e6 for line in lines if line.startswith("process_resident"))


def load(server):
    """Each delay counts from when the request was due, so that a slow answer cannot hide the next.

    Returns their 99th percentile, in seconds.
    """
    # It is 3 in the morning at the sites, whenever this is run. Their cars then charge, which makes the most work.
    zone = f"UTC{(15 - time.gmtime().tm_hour) % 24 - 12:+03}:00"
    for number in range(SITES):
        server.put(f"home-{number}", JOBS["dispatch"].text("start.toml").replace("Europe/Berlin", zone))
    server.planned(f"home-{SITES - 1}")
    site = JOBS["dispatch"].text("start.toml").replace("std =", "# std =")
    run = server.start("backtest dispatch", site, first_day="2000-01-01", last_day="2039-12-31")
    start, sizes = time.perf_counter() + 1, []

    def client(first):
        connection, found = http.client.HTTPConnection(server.url.removeprefix("http://")), []
        for number in range(first, RATE * SECONDS, CLIENTS):
            time.sleep(max((due := start + number / RATE) - time.perf_counter(), 0))
            state = {"soc_kwh": 5, "load_kw": random.random(), "supply_kw": random.random()}
            path = f"/v1/sites/home-{number % SITES}/state"
            connection.request("POST", path, json.dumps(state), {"Content-Type": "application/json"})
            is_planned = json.load(connection.getresponse()).get("is_fallback") is False
            found.append((time.perf_counter() - due, is_planned))
        return found

    with ThreadPoolExecutor(CLIENTS) as pool:
        answers = pool.map(client, range(CLIENTS))
        for _ in range(3):
            time.sleep(SECONDS / 3)
            sizes.append(round(megabytes(server)))
        delays, are_planned = np.concatenate(list(answers)).T
    status = server.http.get(f"/v1/runs/{run}").json()["status"]
    server.http.delete(f"/v1/runs/{run}")
    print(f"Median and 99th percentile: {np.round(1000 * np.percentile(delays, [50, 99]), 1)} ms.")
    print(f"Errors or fallbacks: {(are_planned == 0).sum()}. Memory: {sizes} MB. The long run is {status}.")
    return np.percentile(delays, 99)


def warm_runs(server, folder):
    for job in ("commit", "dispatch", "peaks"):
        (site := folder / "site.toml").write_text(JOBS[job].text("start.toml"), encoding="utf-8")
        command = [Path(sys.executable).with_name("firmwatt"), job, site, "--out", folder / "out"]
        served = min(timed(lambda job=job: server.ended(server.start(job)))[1] for _ in range(2))
        alone = timed(subprocess.run, command, check=True, capture_output=True)[1]
        print(f"{job}: {served:.2f} s served, {alone:.2f} s as a command, {alone / served:.1f} times.")


def lost_to_kills(folder, count):
    """What was acknowledged and is gone, and how much was acknowledged."""
    rng, seconds, times, runs = random.Random(0), itertools.count(int(time.time())), set(), []
    with Server(folder) as server:
        server.put("home")
    for _ in range(count):
        with Server(folder) as server, contextlib.suppress(httpx.TransportError):
            runs.append(server.start("commit"))
            threading.Timer(rng.uniform(0.05, 0.8), server.process.kill).start()
            for second in seconds:
                moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(second))
                server.http.post("/v1/sites/home/state", json={"time": moment, "load_kw": second}).raise_for_status()
                times.add(second)
    with Server(folder) as server:
        kept = {row["load_kw"] for row in server.http.get("/v1/sites/home/history").json()["rows"]}
        return [*(times - kept), *(run for run in runs if server.ended(run)["status"] != "done")], len(times) + len(
            runs
        )


def main():
    with tempfile.TemporaryDirectory() as folder:
        with Server(Path(folder, "load")) as server:
            warm_runs(server, Path(folder))
            load(server)
        print("After 20 kills, lost {} of {} that were acknowledged.".format(*lost_to_kills(Path(folder, "kills"), 20)))


if __name__ == "__main__":
    main()
