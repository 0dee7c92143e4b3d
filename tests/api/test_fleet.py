"""Sweeps and batches, serially, on local processes, and on a Dask cluster that the test starts on loopback."""

import contextlib
import functools
import json
import os
import pickle
import signal
import subprocess
import sys
import time
import types
from pathlib import Path

import pandas as pd
import pytest

import firmwatt
from benchmarks.server import Server
from firmwatt.files.carried import carrying, portable
from firmwatt.solvers import executor
from firmwatt.solvers.executor import InlineExecutor
from tests.sites import SCENARIOS, SITE, cloudy_history, history_site

BIN = Path(sys.executable).parent


def fleet(folder, count):
    folder.mkdir()
    (folder / "solar.csv").write_text(SCENARIOS)
    for number in range(count):
        (folder / f"site-{number:02}.toml").write_text(
            SITE.replace("capacity_kwh = 100", f"capacity_kwh = {20 + number}")
        )
    return folder


def figures(result):
    return [{key: value for key, value in row.items() if key != "solve_seconds"} for row in result.rows]


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_sweep_gives_what_single_runs_do(run, site_file, tmp_path):
    found = run(
        "sweep", "commit", site_file, "battery.capacity_kwh=10,40,100", "--workers", 1, "--json", "--out", tmp_path
    ).json
    alone = [
        run("commit", site_file, "--set", f"battery.capacity_kwh={kwh}", "--json").json["profit"]
        for kwh in (10, 40, 100)
    ]
    assert [row["profit"] for row in found["rows"]] == alone == sorted(set(alone))
    assert pd.read_csv(tmp_path / "sweep.csv")["battery.capacity_kwh"].tolist() == [10, 40, 100]


def test_a_sweep_keeps_an_infeasible_value_and_takes_methods(run, template):
    rows = run(
        "sweep", "size", template("size"), "generator.max_kw=1,160", "--set", "steps=48", "--workers", 1, "--json"
    ).json["rows"]
    assert [row["status"] for row in rows] == ["infeasible", "done"]
    rows = run(
        "sweep",
        "size",
        template("size"),
        "method=deterministic,bernstein",
        "--set",
        "steps=48",
        "--workers",
        1,
        "--json",
    ).json["rows"]
    assert rows[0]["capacity_kwh"] < rows[1]["capacity_kwh"]


@pytest.mark.parametrize(
    ("job", "setting", "words"),
    [
        ("commit", "battery.capacity=1,2", "capacity_kwh"),
        ("commit", "battery.capacity_kwh", "KEY=V1,V2"),
        ("plan", "a=1", "Unknown job"),
    ],
)
def test_bad_sweeps(run, site_file, job, setting, words):
    outcome = run("sweep", job, site_file, setting)
    assert (outcome.status, words in outcome.err) == (2, True)


def test_a_bad_site_stops_no_other_and_only_changed_sites_run_again(run, tmp_path):
    sites, out = fleet(tmp_path / "sites", 4), tmp_path / "out"
    (sites / "site-01.toml").write_text(SITE.replace("solar.csv", "lost.csv"))
    (sites / "=site.toml").write_text("[battery")
    outcome = run("batch", "commit", sites, "--out", out, "--workers", 1, "--json")
    assert (outcome.status, json.loads(outcome.out)["failed"]) == (2, 2)
    table = pd.read_csv(out / "summary.csv")
    assert table["status"].tolist() == ["bad input", "done", "bad input", "done", "done"]
    assert "lost.csv" in table["message"][2]
    assert table["profit"][1] == pytest.approx(firmwatt.commit(sites / "site-00.toml").profit)
    assert firmwatt.load_policy(out / table["folder"][1]).act(firmwatt.State(step=0, soc_kwh=10, supply_kw=5))
    assert firmwatt.batch("commit", [sites], out).resumed == 3
    (out / "sites/site-00/plan.csv").write_text("damaged")
    assert firmwatt.batch("commit", [sites], out).resumed == 2
    assert firmwatt.batch("commit", [sites], out, seed=1).resumed == 0
    (sites / "solar.csv").write_text(SCENARIOS + SCENARIOS.splitlines()[-1])
    assert firmwatt.batch("commit", [sites], out, seed=1).resumed == 0


@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGKILL, 1), (signal.SIGINT, 2)])
def test_a_killed_batch_resumes(tmp_path, stop, workers):
    sites, out = fleet(tmp_path / "sites", 30), tmp_path / "out"
    with subprocess.Popen(
        [BIN / "firmwatt", "batch", "commit", sites, "--out", out, "--workers", str(workers)]
    ) as process:
        until(lambda: len(list(out.glob("sites/*/done.json"))) >= 3)
        process.send_signal(stop)
    assert process.returncode == -stop
    assert stop == signal.SIGKILL or not list(out.rglob("*.tmp"))
    before = {path: path.stat().st_mtime_ns for mark in out.glob("sites/*/done.json") for path in mark.parent.iterdir()}
    resumed = firmwatt.batch("commit", [sites], out)
    assert 3 <= resumed.resumed < 30
    assert {path: path.stat().st_mtime_ns for path in before} == before
    assert figures(resumed) == figures(firmwatt.batch("commit", [sites], tmp_path / "fresh"))
    assert not list(out.rglob("*.tmp"))


@pytest.fixture
def cluster(tmp_path):
    """Its workers run in an empty folder, where the sites' relative paths lead nowhere."""
    home, record = tmp_path / "cluster", tmp_path / "scheduler.json"
    home.mkdir()
    with contextlib.ExitStack() as stack:

        def start(*arguments, **environment):
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            options = {"cwd": home, "stderr": subprocess.DEVNULL, "env": os.environ | environment}
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        scheduler = start(
            "scheduler", "--port", "0", "--scheduler-file", record, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="1"
        )
        until(lambda: record.exists() and record.read_text().rstrip().endswith("}"))
        address = json.loads(record.read_text())["address"]
        yield address, scheduler, functools.partial(start, "worker", address, "--nthreads", "1", "--no-nanny")


def test_the_service_sends_its_runs_to_a_cluster(cluster, tmp_path):
    address, _, start_worker = cluster
    start_worker()
    with Server(tmp_path / "data", "", "--scheduler", address) as server:
        ended = server.ended(server.start("commit", SITE, {"solar.csv": SCENARIOS}))
        assert (ended["error"], server.http.get(f"/v1/runs/{ended['id']}/report.html").status_code) == (None, 200)


def test_a_cluster_gives_the_serial_results_also_when_a_worker_is_killed(cluster, tmp_path, monkeypatch):
    (address, _, start_worker), _ = cluster, fleet(tmp_path / "sites", 20)
    workers = [start_worker() for _ in range(2)]
    monkeypatch.chdir(tmp_path)

    def kill_midway(done, total):
        if done == 8:
            os.kill(workers[0].pid, signal.SIGKILL)

    spread = firmwatt.batch("commit", ["sites"], "spread", scheduler=address, progress=kill_midway)
    assert (workers[0].wait(), spread.failed) == (-signal.SIGKILL, 0)
    assert figures(spread) == figures(firmwatt.batch("commit", ["sites"], "serial"))
    assert Path("spread/sites/site-11/plan.csv").read_bytes() == Path("serial/sites/site-11/plan.csv").read_bytes()
    sweeps = (
        firmwatt.sweep("commit", "sites/site-00.toml", "commit.reliability", [0.5, 1], scheduler=each)
        for each in (address, None)
    )
    assert figures(next(sweeps)) == figures(next(sweeps))
    site = history_site(cloudy_history(40))
    backtests = (
        firmwatt.backtest_commit(site, "2024-11-06", "2024-11-08", compare=["perfect"], scheduler=each)
        for each in (address, None)
    )
    spread, serial = ([vars(record) for record in each.policies.values()] for each in backtests)
    assert spread == [pytest.approx(record, rel=1e-9) for record in serial]


def test_each_way_that_a_cluster_fails_gets_one_line_and_finished_work_is_kept(cluster, run, tmp_path, monkeypatch):
    (address, scheduler, start_worker), sites = cluster, fleet(tmp_path / "sites", 12)
    batch = ("batch", "commit", sites, "--out", tmp_path / "out", "--scheduler", address)
    with monkeypatch.context() as patch:
        patch.setattr("firmwatt.solvers.cluster._WAIT_FOR_WORKERS_SECONDS", 0.5)
        outcome = run(*batch)
    assert (outcome.status, "has had no worker" in outcome.err) == (2, True)

    (tmp_path / "older/firmwatt").mkdir(parents=True)
    (tmp_path / "older/firmwatt/__init__.py").write_text("__version__ = '0.0.1'")
    older = start_worker(PYTHONPATH=str(tmp_path / "older"))
    outcome = run(*batch)
    assert (outcome.status, "has firmwatt 0.0.1" in outcome.err) == (2, True)
    older.kill()
    older.wait()

    start_worker()
    result = firmwatt.batch(
        "commit", [sites], tmp_path / "out", scheduler=address, progress=lambda done, _: done == 3 and scheduler.kill()
    )
    (warning,) = (warning for warning in result.warnings if "Dask" in warning)
    assert ("stopped answering" in warning, 0 < result.failed <= 9) == (True, True)
    assert firmwatt.batch("commit", [sites], tmp_path / "out").resumed == 12 - result.failed


class Fatal(float):
    """It ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_sweep_keeps_its_rows_when_a_worker_dies():
    site = firmwatt.Site(solar=[5, 6], prices=1)
    sweep = firmwatt.sweep("feedin", site, "solar.scale", [1, 2, 3, 4, 5, 6, Fatal(7)], workers=2)
    kept = {scale: row["revenue"] for scale, row in enumerate(sweep.rows, start=1) if "revenue" in row}
    assert kept == {scale: 11 * scale for scale in kept}
    assert (len(kept) >= 4, sweep.rows[-1]["status"]) == (True, "failed")
    assert "worker process died" in sweep.warnings[0]


def test_a_task_holds_no_path_of_this_system(tmp_path, monkeypatch):
    sites, sent, submit = fleet(tmp_path / "sites", 1), [], InlineExecutor.submit
    monkeypatch.setattr(
        InlineExecutor, "submit", lambda self, *task: sent.append(pickle.dumps(task)) or submit(self, *task)
    )
    changes = {"solar.scenarios": sites / "solar.csv"}
    assert firmwatt.batch("commit", [sites], tmp_path / "out", overrides=changes).failed == 0
    firmwatt.sweep("commit", firmwatt.Site.read(sites / "site-00.toml", changes), "solar.scale", [1])
    assert [b"pathlib" in task for task in sent] == [False, False]


def test_a_worker_finds_files_that_were_named_on_windows():
    files = {
        "C:/sites/a.toml": SITE.replace("solar.csv", r"data\\solar.csv").encode(),
        "C:/sites/data/solar.csv": SCENARIOS.encode(),
    }
    with carrying(files):
        assert firmwatt.Site.read(portable(r"C:\sites\a.toml"))._data.supply[0].source.table.shape == (40, 4)


def test_a_pool_on_windows_has_at_most_61_workers(monkeypatch):
    monkeypatch.setattr(executor, "ProcessPoolExecutor", lambda count, *_, **__: count)
    monkeypatch.setattr(executor, "sys", types.SimpleNamespace(platform="win32"))
    assert executor.process_pool(128) == 61


def test_older_results_are_not_passed_off_as_new(tmp_path):
    sites, out = fleet(tmp_path / "sites", 1), tmp_path / "out"
    folder = out / firmwatt.batch("commit", [sites], out, reports=True).rows[0]["folder"]
    assert (folder / "report.html").exists()
    firmwatt.batch("commit", [sites], out, overrides={"battery.capacity_kwh": 70})
    assert not (folder / "report.html").exists()
    failed = firmwatt.batch("commit", [sites], out, overrides={"battery.capacity_kwh": -1})
    assert ("an earlier run" in failed.warnings[0], (folder / "policy.npz").exists()) == (True, True)
    firmwatt.save(failed, folder)
    assert not (folder / "policy.npz").exists()


def test_a_site_keeps_its_folder_when_a_namesake_comes_or_goes(tmp_path):
    north, south = (fleet(tmp_path / name, 1) for name in ("north", "south"))
    first, both, last = (
        firmwatt.batch("commit", each, tmp_path / "out") for each in ([north], [north, south], [south])
    )
    folders = [row["folder"] for row in both.rows]
    assert [first.rows[0]["folder"], last.rows[0]["folder"]] == folders
    assert (len(set(folders)), both.resumed, last.resumed) == (2, 1, 1)


def test_a_sweep_passes_warnings_on_and_fails_if_no_value_works(run, template):
    site = template("size")
    outcome = run("sweep", "size", site, "commit.reliability=0.9,0.99", "--set", "steps=48", "--workers", 1)
    warnings = " ".join(outcome.err.split())
    assert ("= 0.9, 0.99: Nothing was measured" in warnings, "may not use commit" in warnings) == (True, True)
    assert run("sweep", "size", site, "generator.max_kw=10,20", "--workers", 1).status == 3
