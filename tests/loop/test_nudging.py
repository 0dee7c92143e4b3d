"""A need that is only a little off its schedule is made up for with no LP, and is still met exactly."""

import pandas as pd
import pytest

import firmwatt
from firmwatt import Site, State
from firmwatt.control.building.controller import Controller
from firmwatt.control.building.operator import BuildingOperator
from firmwatt.control.building.site import premises_of
from tests.loop.home import CAR, DAY, DISHWASHER, IDEAL, ZONE, Home, by_hour, every

PLANNED_AT = DAY + pd.Timedelta(hours=2, minutes=10)


def lived(first_seconds, monkeypatch):
    """With its first measurement so long after its plan. Returns the home, and how often it was scheduled again."""
    car = CAR | {"energy_kwh": 10, "earliest": "00:00", "deadline": "07:00"}
    load, prices = {"values": 0.5, "std": 0.1}, by_hour(0.4, h2=0.1, h3=0.15, h4=0.2)
    site = Site(timezone=ZONE, battery=IDEAL, load=load, prices=prices, flexible=[car, DISHWASHER])
    operator = BuildingOperator(premises_of(site._data, site._data._batteries[0], site._data.flexible))
    operator.adopt(firmwatt.dispatch(site, at=PLANNED_AT.isoformat()).policy)
    calls, rescheduled = [], Controller.rescheduled
    monkeypatch.setattr(Controller, "rescheduled", lambda *given: calls.append(1) or rescheduled(*given))

    def ask(state):
        return operator.observe(pd.Timestamp(state.pop("time")).timestamp(), State(**state))

    moments = [
        PLANNED_AT + pd.Timedelta(seconds=first_seconds),
        *every(1, PLANNED_AT, hours=5)[first_seconds // 60 + 1 :],
    ]
    return Home(IDEAL).live(ask, moments, lambda _: {"load_kw": 0.5}), len(calls)


@pytest.mark.parametrize(("first_seconds", "schedules"), [(20, 0), (90, 0), (630, 1)])
def test_needs_are_met_however_late_the_first_measurement_is(first_seconds, schedules, monkeypatch):
    home, calls = lived(first_seconds, monkeypatch)
    assert calls == schedules
    assert home.kwh[["car", "dishwasher"]].sum().tolist() == pytest.approx([10, 2], abs=1e-6)
    assert home.starts("dishwasher") == 1
    assert home.kwh_by_hour()["car"].iloc[0] == pytest.approx(7 * (3000 - first_seconds) / 3600)
