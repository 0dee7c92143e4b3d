"""Runs over HTTP, on a server of the tests' own."""

import contextlib
import dataclasses
import inspect
import os
import signal
import sqlite3
import sys
from pathlib import Path

import pytest

import firmwatt
from benchmarks.server import Server
from benchmarks.service_load import lost_to_kills
from firmwatt.jobs import JOBS
from firmwatt.service import problems
from firmwatt.service.requests import COMMANDS, JobRequest, Measurement
from firmwatt.service.runs import Runs
from firmwatt.service.store import DATABASE, Store
from tests.sites import SCENARIOS, SITE

LONG = {
    "site": JOBS["dispatch"].text("start.toml").replace("std =", "# std ="),
    "from": "2000-01-01",
    "to": "2039-12-31",
}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and prlimit")


def test_a_run_gives_what_the_command_does(server, run, site_file, tmp_path):
    ended = server.ended(server.start("commit", SITE, {"solar.csv": SCENARIOS}, seed=3))
    summary = run("commit", site_file, "--seed", 3, "--json", "--out", tmp_path / "out").json
    assert (ended["status"], ended["summary"]["promise_kw"]) == ("done", summary["promise_kw"])
    path = f"/v1/runs/{ended['id']}"
    assert server.http.get(f"{path}/plan.csv").content == (tmp_path / "out/plan.csv").read_bytes()
    assert server.http.get(f"{path}/..%2F..%2F{DATABASE}").status_code == 404
    server.http.delete(path)
    assert server.http.get(path).status_code == 404


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_options_fit_its_function(name):
    job, command = COMMANDS[name]
    days = {"first_day": "2025-01-01", "last_day": "2025-01-02"} if name.startswith("backtest") else {}
    required = {option.name: "2025-01-01" for option in command.options if option.default is ...} | days
    assert inspect.signature(job.function(command)).bind("site", **JobRequest(name, "", required).arguments()[0])


def test_a_measurement_has_the_fields_of_state():
    assert list(Measurement.model_fields) == [field.name for field in dataclasses.fields(firmwatt.State)]


@pytest.mark.parametrize(
    ("job", "site", "options", "named"),
    [
        ("sing", SITE, {}, "Unknown job"),
        ("commit", "[battery", {}, "not valid TOML"),
        ("commit", "[batery]\nx = 1", {}, "batery"),
        ("commit", SITE, {"sead": 1}, "sead"),
        ("commit", SITE, {"scheduler": "somewhere"}, "scheduler"),
    ],
)
def test_bad_input_is_a_problem_at_once(server, job, site, options, named):
    answer = server.send("POST", "/v1/runs", job, site, {"solar.csv": SCENARIOS}, **options)
    assert (answer.status_code, answer.headers["content-type"]) == (422, "application/problem+json")
    assert named in answer.json()["detail"]


def test_a_site_reads_no_file_of_the_server(server, write):
    own = write(SCENARIOS, "solar.csv")
    for path in (own.as_posix(), "../solar.csv", "solar.csv"):
        assert "was not sent" in server.send("POST", "/v1/runs", "commit", SITE.replace("solar.csv", path)).text
    assert server.send("POST", "/v1/runs", "commit", SITE, {"../solar.csv": SCENARIOS}).status_code == 422
    with pytest.raises(firmwatt.InputError, match="no file"):
        JobRequest("commit", SITE.replace("solar.csv", own.as_posix())).open_site({})


@on_linux
def test_a_cancelled_run_a_dead_worker_a_full_queue_and_a_full_disk_leave_it_serving(tmp_path):
    import resource

    with Server(tmp_path) as server:
        runs = [server.start("backtest dispatch", **LONG) for _ in range(problems.QUEUED_RUNS)]
        assert server.send("POST", "/v1/runs", "commit").status_code == 429
        for run in runs[:0:-1]:
            assert server.http.delete(f"/v1/runs/{run}").json()["status"] == "cancelled"
        server.until(f"/v1/runs/{runs[0]}", lambda found: found["status"] == "running")
        for children in Path(f"/proc/{server.process.pid}/task").glob("*/children"):
            for child in children.read_text().split():
                os.kill(int(child), signal.SIGKILL)
        assert "worker process died" in server.ended(runs[0])["error"]
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, -1))
        assert server.send("POST", "/v1/runs", "commit").status_code == 507
        assert server.send("POST", "/v1/runs", "commit", SITE, {"solar.csv": SCENARIOS}).status_code == 507
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
        long = server.start("backtest dispatch", **LONG)
        server.until(f"/v1/runs/{long}", lambda found: found["status"] == "running")
        server.http.delete(f"/v1/runs/{long}")
        assert server.ended(server.start("commit"))["status"] == "done"


def test_kill_9_loses_nothing_that_was_acknowledged(tmp_path):
    lost, acknowledged = lost_to_kills(tmp_path, 2)
    assert (lost, acknowledged > 2) == ([], True)


def test_old_runs_are_pruned(tmp_path):
    store = Store(tmp_path)
    for name, status, created in (("old", "done", 0), ("new", "done", 1e10), ("open", "queued", 0)):
        store.change(
            "INSERT INTO runs (id, job, request, status, created) VALUES (?, '', '', ?, ?)", name, status, created
        )
    (runs := Runs(store, 0, None)).prune()
    assert [run["id"] for run in runs.latest()] == ["new", "open"]


def test_a_checkpoint_puts_all_in_the_database_itself_and_lets_the_log_start_again(tmp_path):
    store, sizes = Store(tmp_path / "data"), []
    for number in range(3):
        for row in range(20):
            store.change("INSERT INTO sites VALUES (?, '', '', '')", f"{number}-{row}")
        store.checkpoint()
        sizes.append((store.folder / f"{DATABASE}-wal").stat().st_size)
    (tmp_path / "copy").write_bytes((store.folder / DATABASE).read_bytes())
    with contextlib.closing(sqlite3.connect(tmp_path / "copy")) as copy:
        assert copy.execute("SELECT count(*) FROM sites").fetchone() == (60,)
    assert sizes == [sizes[0]] * 3


def test_a_database_of_a_later_version_is_refused(tmp_path):
    sqlite3.connect(tmp_path / DATABASE).execute("PRAGMA user_version=99").connection.close()
    with pytest.raises(firmwatt.InputError, match="Upgrade"):
        Store(tmp_path)
