"""Damage to a stored policy is an error that says so, and a policy can be shared between threads."""

import copy
import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import firmwatt
from firmwatt.api.saving import stored_policy
from firmwatt.files import policy_file
from firmwatt.jobs import JOBS

STORED = sorted((Path(__file__).parents[1] / "stored").glob("format-*/*.npz"))
each_policy = pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewritten(tmp_path, contents):
    with zipfile.ZipFile(tmp_path / "policy.npz", "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return tmp_path


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


def damaged_arrays(array, is_cuts):
    yield array[..., None]
    yield array.astype(str) if array.size else np.zeros(7)
    for axis in range(is_cuts, array.ndim if array.size else 0):  # any number of cuts makes a valid policy
        yield np.delete(array, -1, axis)
    if array.size and array.dtype.kind != "b":
        yield np.full_like(array, -np.inf if array.dtype.kind == "f" else -1)


@each_policy
def test_every_damaged_array_is_refused(path, tmp_path):
    whole = members(path)
    for name in set(whole) - {"policy.json"}:
        array = np.load(io.BytesIO(whole[name]))
        has_free_rows = path.stem == "peaks-saa" or (path.stem == "microgrid" and array.shape[1:] == (4,))
        for damaged in damaged_arrays(array, has_free_rows and array.ndim == 2):
            if path.stem == "bid" and array.shape == (41,) and damaged.shape == (40,):
                continue  # the value at midnight, which may be on any grid
            with pytest.raises(firmwatt.InputError, match=r"is damaged: .*\w"):
                stored_policy(rewritten(tmp_path, whole | {name: npy(damaged)}))


def places(value, path=()):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield (*path, key)
        yield from places(item, (*path, key))


@each_policy
def test_a_damaged_header_is_refused_or_still_acts(path, tmp_path):
    whole = members(path)
    header, state = json.loads(whole["policy.json"]), state_of(path)
    for *above, last in places(header):
        for junk in (None, -3, "x", []):
            table = damaged = copy.deepcopy(header)
            for key in above:
                table = table[key]
            table[last] = junk
            try:
                policy = stored_policy(rewritten(tmp_path, whole | {"policy.json": json.dumps(damaged)}))
                assert "NaN" not in json.dumps(policy.act(firmwatt.State(**state)))
            except firmwatt.InputError:
                continue
            is_battery_alone = (path.stem, last) == ("bid", "roles")
            assert junk in (None, "x") or is_battery_alone or damaged == header, (
                above,
                last,
            )  # a name, or something that may be left out


@pytest.mark.parametrize(
    "path",
    [path for path in STORED if path.parent.name == f"format-{policy_file.FORMAT_VERSION}"],
    ids=lambda path: path.stem,
)
def test_the_schema_writes_what_was_released(path):
    policy = stored_policy(path)
    records = [record for job in JOBS.values() if job.policies for record in job.module("stored").RECORDS]
    assert members(io.BytesIO(policy_file.policy_bytes(policy, records))) == members(path)


def test_an_older_version_goes_through_each_migration(tmp_path, monkeypatch):
    whole = members(path := STORED[0].with_name("promise.npz"))
    older = whole | {"policy.json": whole["policy.json"].replace(b"promise_kw", b"pledge_kw")}

    def rename(stored):
        stored["fields"]["promise_kw"] = stored["fields"].pop("pledge_kw")
        return stored

    monkeypatch.setattr(policy_file, "MIGRATIONS", {2: rename})
    assert stored_policy(rewritten(tmp_path, older)).promise_kw.tolist() == np.load(path)["0"].tolist()


def state_of(path):
    return json.loads((path.parent / "set-points.json").read_text())[path.stem]["state"]


@each_policy
def test_threads_and_earlier_calls_change_no_set_point(path):
    rng, state = np.random.default_rng(0), state_of(path)
    varied = [key for key in ("soc_kwh", "load_kw", "supply_kw") if key in state]
    states = [
        firmwatt.State(**state | {key: rng.uniform(0.2, 1, np.shape(state[key])) * state[key] for key in varied})
        for _ in range(12)
    ]
    alone, policy = [stored_policy(path).act(each) for each in states], firmwatt.load_policy(path)
    order = rng.integers(len(states), size=150)
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(policy.act, [states[at] for at in order])) == [alone[at] for at in order]
