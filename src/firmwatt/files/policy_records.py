"""The parts of the policy format that jobs share. Each job's `stored` module has its own."""

import math

import numpy as np

from firmwatt.files.policy_schema import Array, Items, Maybe, Moment, Number, Record, Size, Text, Whole, demand
from firmwatt.model import limits
from firmwatt.model.arrays import IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.network import Line, Network
from firmwatt.model.timegrid import TimeGrid, find_zone

AMOUNT, LIMIT, SHARE = Number(0), Number(0, math.inf), Number(0, 1)
BY_STEP = Array("steps")
LIMITS_BY_STEP = Array("steps", lowest=0, highest=math.inf)
ROLES = Items(Text(("solar", "wind", "load")), "series", least=1)


def indexes(*shape: Size) -> Array:
    return Array(*shape, dtype=np.int64, lowest=0)


def _check_time(time: TimeGrid) -> None:
    find_zone(time.zone_name or "UTC")


TIME = Record(
    "time",
    TimeGrid,
    {
        "steps": Whole(1, limits.ROWS, size="steps"),
        "step_minutes": Number(1 / 61, 10**6),
        "start": Maybe(Moment()),
        "zone_name": Maybe(Text()),
    },
    check=_check_time,
)
BATTERY = Record(
    "battery",
    Battery,
    {
        **dict.fromkeys(("capacity_kwh", "charge_kw", "discharge_kw"), AMOUNT),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), SHARE),
        **dict.fromkeys(("initial_soc", "final_soc", "min_soc", "max_soc"), SHARE),
        **dict.fromkeys(("charge_cost_per_kwh", "discharge_cost_per_kwh", "capacity_cost_per_kwh_day"), AMOUNT),
        "max_capacity_kwh": LIMIT,
        "bus": Maybe(Text()),
    },
)
_LINE = Record(
    "line",
    Line,
    {
        **dict.fromkeys(("start", "end"), Text()),
        **dict.fromkeys(("limit_kw", "limit_kvar"), LIMIT),
        **dict.fromkeys(("resistance_ohm", "reactance_ohm"), AMOUNT),
    },
)


def _check_network(network: Network) -> None:
    buses = network.buses
    is_ordered = all(line.start in buses[: number + 1] for number, line in enumerate(network.lines))
    demand(is_ordered and len(set(buses)) == len(buses), "the lines form no tree")


NETWORK = Record(
    "network",
    Network,
    {
        "grid_bus": Text(),
        "lines": Items(_LINE, "lines"),
        "voltage_kv": Maybe(Number(1e-300)),
        "voltage_tolerance": SHARE,
    },
    check=_check_network,
)
ON_A_NETWORK = {
    "time": TIME,
    "network": NETWORK,
    "batteries": Items(BATTERY, "batteries"),
    "battery_buses": indexes("batteries"),
    "roles": ROLES,
    "series_buses": indexes("series"),
}


def check_buses(network: Network, *buses: IntArray) -> None:
    demand(np.concatenate(buses).max(initial=0) <= len(network.lines), "a battery or a series is at no bus")
