"""Stored policies: they act as they did in memory, and those of every released format still open."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import firmwatt
from firmwatt.api.saving import files_of
from firmwatt.jobs import JOBS
from tests.live_cases import CASES

STORED = Path(__file__).parent / "stored"


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        assert found[key] == (
            value if key in ("start", "start_now", "keep_waiting") else pytest.approx(value, abs=1e-6)
        ), key


@pytest.mark.parametrize("name", CASES)
def test_a_stored_policy_acts_as_it_did(name, tmp_path):
    plan, state = CASES[name]
    result = plan()
    (tmp_path / "policy.npz").write_bytes(files_of(result, has_report=False)["policy.npz"])
    found = firmwatt.load_policy(tmp_path).act(firmwatt.State(**state))
    assert_same(json.loads(json.dumps(found)), result.policy.act(firmwatt.State(**state)))
    assert all(
        array.dtype != object
        for array in np.load(tmp_path / "policy.npz", allow_pickle=False).values()
        if isinstance(array, np.ndarray)
    )


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("format-*/*.npz")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_policies_of_released_formats_still_act_the_same(path):
    expected = json.loads((path.parent / "set-points.json").read_text())[path.stem]
    if path == STORED / "format-1/promise.npz":  # asked at half past, it gave the charge after a whole step more
        expected["set_point"]["soc_kwh"] = (expected["state"]["soc_kwh"] + expected["set_point"]["soc_kwh"]) / 2
    assert_same(firmwatt.load_policy(path).act(firmwatt.State(**expected["state"])), expected["set_point"])


def test_every_stored_class_has_a_released_example():
    headers = "".join(zipfile.ZipFile(path).read("policy.json").decode() for path in STORED.glob("format-*/*.npz"))
    names = [name for job in JOBS.values() for name in job.policies]
    assert names == [each.name for job in JOBS.values() if job.policies for each in job.module("stored").RECORDS]
    assert [name for name in names if f'"type": "{name}"' not in headers] == []


def test_act_delivers_the_promise(run, site_file, tmp_path):
    promise_kw = run("commit", site_file, "--out", tmp_path, "--json").json["promise_kw"]
    found = run("act", tmp_path, "--time", "03:20", "--soc-kwh", 50, "--supply-kw", promise_kw[3] - 4).json
    assert (found["step"], found["battery_kw"], found["delivered_kw"]) == pytest.approx((3, 4, promise_kw[3]))


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("promise", "--time 2024-06-02T00:00 --soc-kwh 5 --supply-kw 1", "stale"),
        ("promise", "--soc-kwh 5 --supply-kw 1", "stale"),
        ("promise", "--time 2024-05-31T21:59Z --soc-kwh 5 --supply-kw 1", "not yet in force"),
        ("promise", "--time noon --soc-kwh 5 --supply-kw 1", "not understood"),
        ("promise", "--step 1 --soc-kwh 41 --supply-kw 1", "soc_kwh is 41, which is out of range"),
        ("promise", "--step 1 --soc-kwh nan --supply-kw 1", "is nan"),
        ("promise", "--step 9 --soc-kwh 5 --supply-kw 1", "step is 9"),
        ("promise", "--step 1 --supply-kw 1", "needs soc_kwh"),
        ("size", "--step 1 --soc-kwh 5 --supply-kw 1", "needs load_kw"),
        ("feeder", "--step 1 --soc-kwh 5 --supply-kw 1 --load-kw 1", "needs 2"),
        ("peaks-dp", "--step 1 --soc-kwh 5 --load-kw 1", "needs peak_kw"),
        ("peaks-dp", "--step 1 --soc-kwh 5 --load-kw 1 --peak-kw -1", "out of range"),
        ("feedin-dp", "--step 3 --soc-kwh 5 --supply-kw 1 --previous-kw 900", "previous_kw is 900"),
        ("appliances-exact", "--step 1 --waiting kettle", "no appliance 'kettle'"),
        ("appliances-exact", "--step 1 --waiting oven --running oven", "named twice"),
    ],
)
def test_a_stale_policy_or_a_bad_state_is_an_error(run, name, arguments, words):
    outcome = run("act", STORED / f"format-1/{name}.npz", *arguments.split())
    assert (outcome.status, outcome.out, words in outcome.err) == (2, "", True), outcome.err


def test_a_damaged_or_newer_file_is_an_error(write, tmp_path):
    whole = (STORED / "format-1/promise.npz").read_bytes()
    with zipfile.ZipFile(newer := io.BytesIO(), "w") as archive:
        archive.writestr("policy.json", '{"format_version": 99}')
    for content, words in (
        (whole[:-40], "damaged"),
        (whole[:90] + b"x" + whole[91:], "damaged"),
        (newer.getvalue(), "Upgrade"),
    ):
        with pytest.raises(firmwatt.InputError, match=words):
            firmwatt.load_policy(write(content, "policy.npz"))


def test_a_policy_with_no_date_reads_the_clock_in_the_sites_zone():
    policy = firmwatt.feedin(firmwatt.Site(solar=[5] * 24, prices=1, timezone="Asia/Tokyo")).policy
    assert [policy.act(firmwatt.State(time=time, supply_kw=5))["step"] for time in ("2024-06-10T05:00Z", "14:30")] == [
        14,
        14,
    ]


def test_the_load_is_taken_from_the_feed_in():
    policy = firmwatt.feedin(firmwatt.Site(solar=[100] * 24, load=60, prices=1)).policy
    assert policy.act(firmwatt.State(time="9:00", supply_kw=100, load_kw=60))["delivered_kw"] == 40


@pytest.mark.parametrize(("supply_kw", "expected_kw"), [(200, (95, 0, 95, 40)), (0, (0, 95, 0, 50))])
def test_load_that_a_line_cannot_carry_is_no_missed_promise(supply_kw, expected_kw):
    site = firmwatt.Site(
        grid={"bus": "grid"},
        line=[{"from": "grid", "to": "far", "limit_kw": 10}],
        solar={"bus": "grid", "values": [100, 100]},
        load={"bus": "far", "values": [5, 5]},
        prices=1,
    )
    found = firmwatt.commit(site).policy.act(firmwatt.State(step=0, supply_kw=supply_kw, load_kw=50))
    keys = ("delivered_kw", "shortfall_kw", "surplus_kw", "unserved_kw")
    assert [found[key] for key in keys] == pytest.approx(expected_kw, abs=1e-3)
