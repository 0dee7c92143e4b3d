"""A real home with a car and a dishwasher, live over HTTP each minute, beside its backtest.

The service is killed and started again at random, prices are sent again each hour, and 3 % of the measurements are
lost. The car's need is sent once, on its arrival.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

import firmwatt
from benchmarks.server import Server
from tests.loop import made
from tests.loop.home import Home, asker, every, feed, site_text

DAY = pd.Timedelta(days=1)


class Lived(NamedTuple):
    saving: float
    backtests_saving: float
    car_errors_kwh: list  # what each session got, less its need
    dishwasher_errors_kwh: list
    dishwasher_starts: int


def lived(shared, folder, days, restarts):
    table = pd.read_csv(shared / "data/homes/home_2_hourly.csv", index_col=0, parse_dates=True)
    table = table.rename(columns={"price_eur_per_kwh": "price"}).rename_axis("time")
    first, rng = pd.Timestamp("2024-03-04", tz=table.index.tz), np.random.default_rng(0)
    cars = pd.read_csv(shared / "data/homes/car_sessions.csv", parse_dates=["arrival", "departure"])
    cars = cars[(cars["arrival"] >= first) & (cars["departure"] <= first + days * DAY)]
    given = made.tables("home with needs", 0) | {"timezone": "UTC+01:00", "export_prices": {"values": 0.08}}
    car, dishwasher = given["flexible"]
    dishwasher |= {"earliest": "00:00", "deadline": "07:00"}
    del car["sessions"]
    site = made.site(given | {"flexible": [car | {"sessions": cars}, dishwasher]}, table)
    replayed = firmwatt.backtest_dispatch(site, first, first + (days - 1) * DAY, compare=[]).policies

    known = table[table.index < first + DAY].copy()
    known.loc[first:, ["load_kw", "pv_kw"]] = np.nan
    home, moments, waiting = Home(given["battery"]), every(1, first, days * 24), list(cars.itertuples())
    lost = {moment for moment in moments if rng.random() < 0.03} - {first}
    ends = [0, *np.sort(rng.integers(len(moments), size=restarts)), len(moments) - 1]
    for start, end in pairwise(ends):
        with Server(folder) as server:
            server.put("home", site_text(**given), {"history.csv": known.to_csv()})
            usual = feed(server, "home", given, table, resends=True)

            def readings(moment, usual=usual):
                if not (waiting and waiting[0].arrival <= moment) or moment in lost:
                    return usual(moment)
                session = waiting.pop(0)
                return usual(moment) | {
                    "needs_kwh": {"car": session.energy_kwh},
                    "deadlines": {"car": session.departure.isoformat()},
                }

            home.live(asker(server, "home"), moments[start : end + 1], readings, lost.__contains__)
    kwh = home.kwh
    prices = np.where(kwh["grid"] > 0, table["price"].reindex(kwh.index, method="ffill") + 0.1, 0.08)
    car_kwh = [kwh["car"][each.arrival : each.departure].sum() for each in cars.itertuples()]
    assert abs(kwh["car"].sum() - sum(car_kwh)) < 1e-6
    return Lived(
        replayed["none"].bill - prices @ kwh["grid"],
        replayed["none"].bill - replayed["firmwatt"].bill,
        (car_kwh - cars["energy_kwh"]).tolist(),
        (kwh["dishwasher"].resample("D").sum() - 2).tolist(),
        home.starts("dishwasher"),
    )
