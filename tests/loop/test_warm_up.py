"""A kernel's first use compiles it, which would hold up a live site's first set-point for seconds."""

import contextlib
import json
import sys
from pathlib import Path

import numba
import pandas as pd
import pytest

import firmwatt
from firmwatt import Site, State
from firmwatt.control.building.operator import BuildingOperator
from firmwatt.control.building.site import premises_of
from firmwatt.solvers import jit
from tests.loop.home import CAR, DAY, IDEAL, ZONE, by_hour

STORED = Path(__file__).parents[1] / "stored/format-2"


@contextlib.contextmanager
def kernels_called():
    """Yields the set of those that Python calls, each with the types that it is compiled for."""
    called = set()

    def note(frame, event, _):
        if event == "call" and frame.f_code.co_name == "entry" and frame.f_code.co_filename == jit.__file__:
            name = frame.f_locals["kernel"]().py_func.__name__
            called.add((name, *map(numba.typeof, frame.f_locals["args"])))

    sys.setprofile(note)
    try:
        yield called
    finally:
        sys.setprofile(None)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.npz")), ids=lambda path: path.stem)
def test_loading_a_policy_calls_every_kernel_that_it_acts_with(path):
    state = json.loads((STORED / "set-points.json").read_text())[path.stem]["state"]
    with kernels_called() as warm:
        policy = firmwatt.load_policy(path)
    with kernels_called() as used:
        policy.act(State(**state))
    assert used <= warm


def test_loading_a_homes_policy_calls_every_kernel_that_its_operator_needs(tmp_path):
    car = CAR | {"energy_kwh": 10, "earliest": "00:00", "deadline": "07:00"}
    load = {"values": 1, "std": 0.3}
    site = Site(timezone=ZONE, battery=IDEAL, load=load, prices=by_hour(0.3, h2=0.1), flexible=[car])
    firmwatt.save(firmwatt.dispatch(site, at=DAY.isoformat()), tmp_path)
    operator = BuildingOperator(premises_of(site._data, site._data._batteries[0], site._data.flexible))
    with kernels_called() as warm:
        operator.adopt(firmwatt.load_policy(tmp_path))
    with kernels_called() as used:
        for minutes in (0, 20, 130):
            moment = DAY + pd.Timedelta(minutes=minutes)
            operator.observe(moment.timestamp(), State(soc_kwh=3, load_kw=2, price_per_kwh=0.2))
            assert operator.saving_per_hour() is not None
    assert used
    assert used <= warm
