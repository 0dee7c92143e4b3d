"""Who the service answers, and what it does with odd requests. Each test has only a server of its own to ask."""

import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from benchmarks.server import Server
from firmwatt.jobs import JOBS
from firmwatt.service import problems


def test_a_token_guards_all_but_health(tmp_path):
    with Server(tmp_path, "secret") as server, httpx.Client(base_url=server.url, trust_env=False) as stranger:
        for path in ("/", "/v1/runs", "/metrics", "/openapi.json", "/static/page.js"):
            wrong = stranger.get(path, headers={"Authorization": "Bearer other"})
            assert [each.status_code for each in (stranger.get(path), wrong, server.http.get(path))] == [401, 401, 200]
        assert stranger.get("/healthz").status_code == 200
        assert stranger.get("/", headers={"Accept": "text/html"}).headers["location"] == "/login"
        for token, status in (("other", 401), ("secret", 200)):
            stranger.post("/login", data={"token": token})
            assert stranger.get("/v1/runs").status_code == status


def test_no_other_address_without_a_token(run, tmp_path, monkeypatch):
    monkeypatch.delenv("FIRMWATT_TOKEN", raising=False)
    outcome = run("serve", "--host", "0.0.0.0", "--data", tmp_path)
    assert (outcome.status, "FIRMWATT_TOKEN" in outcome.err) == (2, True)


@pytest.mark.parametrize("headers", [{"Host": "other.example"}, {"Origin": "http://other.example"}, {"Origin": "null"}])
def test_another_page_cannot_use_it(server, headers):
    assert server.http.get("/v1/runs", headers=headers).status_code == 403
    assert server.http.get("/v1/runs", headers={"Origin": server.url}).status_code == 200


def test_uploads_past_their_limits(server):
    large = b" " * (problems.JSON_BYTES + 1)
    for content in (large, iter([large])):  # with a length, and without
        assert server.http.post("/v1/sites/any/state", content=content).status_code == 413
    many = {f"{number}.csv": "1" for number in range(problems.FILES + 1)}
    assert server.send("POST", "/v1/runs", "commit", files=many).status_code == 413


def test_markup_in_names_stays_text(server):
    markup = "<img src=x onerror=alert(1)>"
    assert server.send("PUT", f"/v1/sites/{markup}", "dispatch").status_code == 422
    page = server.http.post(
        "/ask/dispatch", data={"name": markup}, files={"load.upload": (markup, f"time,{markup}\n2024-01-01 00:00,1\n")}
    )
    run = server.ended(server.start("commit", JOBS["commit"].text("start.toml"), set={"name": markup}))
    for text in (page.text, server.http.get(f"/v1/runs/{run['id']}/report.html").text):
        assert (markup in text, "&lt;img" in text) == (False, True)


def test_schemathesis_finds_no_server_error(server, tmp_path):
    program = Path(sys.executable).with_name("schemathesis")
    arguments = (
        "--checks not_a_server_error --phases coverage,fuzzing --max-examples 15 --seed 0 --exclude-method DELETE"
    )
    command = [program, "run", f"{server.url}/openapi.json", *arguments.split()]
    outcome = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stdout[-3000:]
