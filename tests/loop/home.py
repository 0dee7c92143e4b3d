"""A home that obeys its set-points. It has its own physics and its own books, and uses nothing of the product's."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd
import tomli_w

ZONE = "Europe/Amsterdam"
DAY = pd.Timestamp("2025-06-10", tz=ZONE)
MINUTE = pd.Timedelta(minutes=1)
IDEAL = {"capacity_kwh": 10, "power_kw": 5, "charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}
CAR = {"name": "car", "max_kw": 7, "min_kw": 1.4}
DISHWASHER = {
    "name": "dishwasher",
    "max_kw": 1,
    "energy_kwh": 2,
    "earliest": "20:00",
    "deadline": "07:00",
    "interruptible": False,
}


def by_hour(usual, **others):
    """A day's prices, as in `by_hour(0.3, h2=0.05)`."""
    return [others.get(f"h{hour}", usual) for hour in range(24)]


def site_text(**tables):
    """With `values` written out for each series that is a number or a list."""
    series = ("load", "solar", "prices", "export_prices")
    whole = {
        key: {"values": table} if key in series and not isinstance(table, dict) else table
        for key, table in tables.items()
    }
    return tomli_w.dumps({"timezone": ZONE} | whole)


def every(minutes, start=DAY, hours=24):
    return list(pd.date_range(start, start + pd.Timedelta(hours=hours), freq=minutes * MINUTE))


def asker(server, name):
    def ask(state):
        answer = server.http.post(f"/v1/sites/{name}/state", json=state)
        assert answer.status_code == 200, answer.text
        assert not answer.json()["is_fallback"], answer.text
        return answer.json()

    return ask


def feed(server, name, given, table, resends=False):
    """The readings at each moment. From 13:00 it sends tomorrow's prices: once, or with `resends` each hour."""
    rows = {hour.timestamp() // 3600: row for hour, row in table.to_dict("index").items()}

    def readings(moment):
        if moment.minute == 0 and (moment.hour == 13 or (resends and moment.hour > 13)):
            tomorrow = table.loc[str((moment + pd.Timedelta(days=1)).date()), ["price"]]
            server.http.post(f"/v1/sites/{name}/series/prices", content=tomorrow.to_csv()).raise_for_status()
        row = rows[moment.timestamp() // 3600]
        return {"load_kw": row["load_kw"], **({"supply_kw": row["pv_kw"]} if "solar" in given else {})}

    return readings


@dataclass
class Home:
    battery: dict | None = None
    rows: list = field(default_factory=list)
    set_point: dict = field(default_factory=dict)

    def __post_init__(self):
        self.soc_kwh = self.battery["initial_soc"] * self.battery["capacity_kwh"] if self.battery else 0.0

    def live(self, ask, moments, readings, is_lost=lambda moment: False):
        """Ask at each moment but the last. If a measurement is lost, the last set-point holds."""
        for moment, following in pairwise(moments):
            state = readings(moment)
            if not is_lost(moment):
                charge = {"soc_kwh": self.soc_kwh} if self.battery else {}
                self.set_point = ask({"time": moment.isoformat(), **charge, **state})
            self._obey(moment, (following - moment).total_seconds() / 3600, state)
        return self

    def _obey(self, moment, hours, state):
        given_kwh = self._move(hours * self.set_point["battery_kw"])
        flexible_kwh = {name: hours * kw for name, kw in self.set_point.get("flexible_kw", {}).items()}
        net_kw = state.get("load_kw", 0) - state.get("supply_kw", 0) + self.set_point.get("curtailed_kw", 0)
        grid_kwh = hours * net_kw + sum(flexible_kwh.values()) - given_kwh
        self.rows.append({"time": moment, "battery": given_kwh, "grid": grid_kwh, **flexible_kwh})

    def _move(self, wanted_kwh):
        if not self.battery:
            return 0.0
        into, out = self.battery["charge_efficiency"], self.battery["discharge_efficiency"]
        given_kwh = min(max(wanted_kwh, (self.soc_kwh - self.battery["capacity_kwh"]) / into), self.soc_kwh * out)
        self.soc_kwh = max(self.soc_kwh - (given_kwh / out if given_kwh > 0 else given_kwh * into), 0.0)
        return given_kwh

    @property
    def kwh(self):
        """What each part moved between one moment and the next."""
        return pd.DataFrame(self.rows).set_index("time")

    def kwh_by_hour(self):
        return self.kwh.resample("h").sum()

    def starts(self, name):
        return int((np.diff((self.kwh[name] > 0).astype(int), prepend=0) > 0).sum())
