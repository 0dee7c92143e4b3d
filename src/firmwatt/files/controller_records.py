"""The building controller in the policy format."""

import math

import numpy as np

from firmwatt.control.building.charges import Charges
from firmwatt.control.building.controller import Controller
from firmwatt.control.building.guard import Guard
from firmwatt.control.building.outlook import Paths
from firmwatt.control.building.policy import Dispatching
from firmwatt.control.building.terms import Terms
from firmwatt.files.policy_records import AMOUNT, BATTERY, ROLES, SHARE, TIME, indexes
from firmwatt.files.policy_schema import Array, Flag, Items, Maybe, Number, Record, Text, Whole, demand
from firmwatt.model.flexible import Device, Need
from firmwatt.uncertainty.intraday import DayForecast

FORECAST = Record(
    "load forecast",
    DayForecast,
    {
        "baseline_kw": Array("3*slots"),
        "yesterday_kw": Array("slots", has_gaps=True),
        "errors_kw": Array("days", "3*slots"),
        "weights": Array("days", lowest=0),
    },
)
_DEVICE = Record(
    "device", Device, {"name": Text(), "min_kw": AMOUNT, "max_kw": Number(1e-300), "is_interruptible": Flag()}
)
_NEED = Record(
    "need",
    Need,
    {
        "device": Whole(),
        "start_seconds": Number(0, 1e10),
        "end_seconds": Number(0, 1e10),
        "energy_kwh": AMOUNT,
        "is_running": Flag(),
    },
)
_TERMS = Record(
    "building terms",
    Terms,
    {
        "time": TIME,
        "battery": BATTERY,
        "retention": SHARE,
        "links": Array("steps", 5, highest=math.inf),
        "closing_per_kwh": AMOUNT,
        "devices": Items(_DEVICE, "devices"),
        "elapsed": Number(0, 1 - 1e-12),
        "market_per_kwh": Maybe(Array("steps")),
        "exports_earn_market": Flag(),
    },
)
_BY_PATH = Array("steps", "paths")
_PATHS = Record(
    "paths", Paths, {"load_kw": _BY_PATH, "supply_kw": _BY_PATH, "weights": Array("steps", "paths", lowest=1e-300)}
)
_CHARGES = Record(
    "charges",
    Charges,
    {
        "names": Items(Text(), "charges", least=1),
        "own": Whole(1, size="own"),
        "applies": Array("steps", "charges", dtype=np.bool_, lowest=0, highest=1),
        **dict.fromkeys(("prices_per_kw", "opening_kw", "floors_kw", "planned_kw"), Array("charges", lowest=0)),
        "places": indexes("steps"),
        "interval_steps": Whole(1),
    },
)
_GUARD = Record(
    "guard",
    Guard,
    {
        "forecast": FORECAST,
        "masks": indexes("2*slots"),
        "prices_per_kw": Array("own", lowest=0),
        "later_kw": Array(64, "own"),
        "stretch": Number(0, 10),
        "blind_share": SHARE,
    },
)


def _check_controller(controller: Controller) -> None:
    terms, charges, guard = controller.terms, controller.charges, controller.guard
    demand(terms.time.start is not None and controller.paths.weights.size > 0, "it has no date, or no path")
    demand(
        np.isfinite(terms.links[:, :2]).all() and (terms.links[:, 2:] >= 0).all(), "a price or a limit is out of range"
    )
    demand(
        charges.own <= len(charges.names) < 60 and charges.places.max() < charges.interval_steps,
        "its charges do not fit",
    )
    demand(charges.applies[:, 0].all() or charges.own < len(charges.names), "a step lies in no bill")
    demand(all(need.device < len(terms.devices) for need in controller.needs), "a need has no device")
    if guard is not None:
        demand(guard.forecast.weights.sum() > 0 and guard.masks.max() < 2**charges.own, "its guard does not fit")


_CONTROLLER = Record(
    "controller",
    Controller,
    {
        "terms": _TERMS,
        "paths": _PATHS,
        "charges": _CHARGES,
        "trades": Flag(),
        "guard": Maybe(_GUARD),
        "slots": Array("since_midnight", dtype=np.int64, lowest=0, highest=1e6),
        "needs": Items(_NEED, "needs"),
        "flexible_kw": Array("needs", "steps", lowest=0),
        "intended": Maybe(Array(2, "steps")),
    },
    check=_check_controller,
)


def policy_record(name: str, holder: type[Dispatching]) -> Record:
    fields = {
        "controller": _CONTROLLER,
        "roles": ROLES,
        "earlier_kw": Array("lead", has_gaps=True),
        "expected": Array(2, "steps"),
    }
    return Record(
        name,
        holder,
        fields,
        check=lambda policy: demand(len(policy.earlier_kw) == policy.controller.lead, "its steps do not fit"),
    )
