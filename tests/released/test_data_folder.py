"""What a release's service stored opens whole, and its sites go on from where they were."""

import contextlib
import json
import shutil
import sqlite3
import time

import pytest

from benchmarks.server import Server
from tests.released.data_folder import STORED


@pytest.fixture(scope="module", params=sorted(STORED.glob("service-*")), ids=lambda path: path.name)
def upgraded(request, tmp_path_factory):
    """The server on a copy of the folder, and what the release answered."""
    folder = shutil.copytree(request.param / "data", tmp_path_factory.mktemp("upgraded") / "data")
    with contextlib.closing(sqlite3.connect(folder / "firmwatt.sqlite")) as database, database:
        database.execute("UPDATE runs SET created = ?", (time.time(),))  # or they would be pruned for their age
    with Server(folder) as server:
        answers = json.loads((request.param / "answers.json").read_text())
        found = {path: server.http.get(path).json() for path in answers}
        yield server, request.param, answers, found


def test_it_answers_as_the_release_did(upgraded):
    server, stored, answers, found = upgraded
    assert found == answers
    files = list(stored.glob("data/runs/*/*"))
    assert len(files) == 3
    for path in files:
        assert server.http.get(f"/v1/runs/{path.parent.name}/{path.name}").content == path.read_bytes()


def test_a_need_that_was_half_met_gets_its_other_half(upgraded):
    server = upgraded[0]
    pump_kwh = 0.0
    for hour in range(3, 24):
        state = {"time": f"2025-06-10T{hour:02}:00", "soc_kwh": 5, "load_kw": 0.5}
        pump_kwh += server.http.post("/v1/sites/home/state", json=state).json()["flexible_kw"]["pump"]
    assert pump_kwh == pytest.approx(2)
