"""What a job declares about itself. It imports nothing heavy, so that `firmwatt --help` answers at once."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import resources
from types import ModuleType
from typing import Any

REQUIRED: Any = ...


class Unasked(float):
    """A default that can be told from the same number when a user gives it."""


@dataclass(frozen=True)
class Option:
    """A flag. Its value is the function's argument `name`, or with `site_key` an override of the site."""

    name: str
    flag: str
    kind: Any  # list[str] for one that may be repeated
    default: Any
    help: str
    metavar: str | None = None
    site_key: str | None = None
    is_list: bool = False  # written with commas, and "none" for an empty one

    def but(self, **changes: Any) -> "Option":
        return replace(self, **changes)


@dataclass(frozen=True)
class Command:
    """A public function of the job's `api` module, as a command. `report` is the module that has its `page`."""

    function: str
    question: str
    options: tuple[Option, ...]
    report: str = "report"
    activity: str = "Planning"
    shows_bound: bool = False  # its progress is an iteration and a bound
    days_worth_a_process: int | None = None  # with no --workers, a period this long gets a process for each core
    arguments: Callable[[dict[str, Any]], dict[str, Any]] = dict  # from the options' values to the function's


@dataclass(frozen=True)
class Job:
    """`reads` has each table or key of a site that it can use, and the condition if it does not always.

    `headlines` are the columns of a sweep or a batch, and where the summary has them; the first is the one to look at.
    `policies` are the stored names of its policies. `tables` says whether it adds tables to the site file.
    One that `runs_a_building` has a building's operator as a live site, and a `live` module that makes its plans.
    """

    name: str
    plan: Command
    reads: Mapping[str, str]
    backtest: Command | None = None
    headlines: Mapping[str, str] = field(default_factory=dict)
    policies: tuple[str, ...] = ()
    runs_a_building: bool = False
    has_tables: bool = True
    has_own_demo: bool = False
    day_argument: str = "day"  # that takes the day of a sweep or a batch

    def module(self, name: str) -> ModuleType:
        return importlib.import_module(f"firmwatt.jobs.{self.name}.{name}")

    def function(self, command: Command) -> Callable[..., Any]:
        found: Callable[..., Any] = getattr(self.module("api"), command.function)
        return found

    def text(self, file: str) -> str:
        return resources.files(f"firmwatt.jobs.{self.name}").joinpath(file).read_text(encoding="utf-8")


def always(*keys: str) -> dict[str, str]:
    return dict.fromkeys(keys, "")


def when(condition: str, *keys: str) -> dict[str, str]:
    return dict.fromkeys(keys, condition)


def of_supply(*keys: str) -> tuple[str, ...]:
    return tuple(f"{table}.{key}" for table in SUPPLY for key in keys)


SUPPLY = ("solar", "wind", "load")
WEAR = ("battery.charge_cost_per_kwh", "battery.discharge_cost_per_kwh")
GRID_LIMITS = ("grid.import_limit_kw", "grid.export_limit_kw")
BUSES = ("line", "grid.bus", "battery.bus", *of_supply("bus"))
DAY_AHEAD = {
    **always("steps", *SUPPLY, *of_supply("std")),
    **when(
        "with measured history",
        *of_supply("forecast_column", "p10_column", "p90_column"),
        "scenarios.model",
        "commit.gate_closure",
    ),
}
AGEING = when("in a backtest, or with a cost_per_kwh", "battery.ageing")
DRAWS = when("where it draws scenarios", "scenarios.count")
PRICES = always("prices", "prices.forecast_column")
HOME_PRICES = (
    *("prices.published_at", "export_prices", "export_prices.forecast_column", "export_prices.published_at"),
)
BILL = tuple(
    f"tariff.{key}"
    for key in (
        *("energy", "energy_price_per_kwh", "export_price_per_kwh", "net_metering", "billing_interval_minutes"),
        *("ratchet", "holidays", "minimum_demand_kw", "billing_day", "demand_period", "billed_peaks_kw"),
        *("roll_over_kwh", "buy_all_sell_all"),
    )
)
HOME = {
    **always(*SUPPLY, *of_supply("std", "forecast_column", "p10_column", "p90_column"), *GRID_LIMITS, *PRICES),
    **always("battery", "battery.self_discharge_per_day", *WEAR, "inverter", "flexible", *HOME_PRICES, "tariff", *BILL),
    **AGEING,
}

DAY = Option("day", "--day", str, None, "Default: the day after the history ends.", "YYYY-MM-DD")
FIRST_DAY = Option("first_day", "--from", str, REQUIRED, "The first day.", "YYYY-MM-DD")
LAST_DAY = Option("last_day", "--to", str, REQUIRED, "The last day, which is included.", "YYYY-MM-DD")
METHOD = Option("method", "--method", str, None, "Default: the job's.", "NAME")
GAP = Option("gap", "--gap", float, 0.001, "Stop once the answer is proved within this share of the best.")
COMPARE = Option(
    "compare", "--compare", str, "none", "The policies to run beside ours, or none.", "NAMES", is_list=True
)
WORKERS = Option("workers", "--workers", int, None, "Local processes to work in. Default: one for each core.")
SCHEDULER = Option("scheduler", "--scheduler", str, None, "Work on this Dask cluster instead.", "ADDRESS")
SEED = Option("seed", "--seed", int, 0, "Seeds all sampling.")
TIME_LIMIT = Option(
    "time_limit_seconds",
    "--time-limit",
    float,
    60.0,
    "Stop solving then, with the best plan and its gap. Simulations get the time left, or half as long again.",
    "SECONDS",
)


def _state(name: str, flag: str, kind: Any, metavar: str | None, text: str, default: Any = None) -> tuple[str, Option]:
    return name, Option(name, flag, kind, default, text, metavar)


# By the field of `State` that each fills.
STATE = dict([
    _state("soc_kwh", "--soc-kwh", list[str], "KWH", "The state of charge. Repeat for several."),
    _state("load_kw", "--load-kw", list[str], "KW", "The measured load. Repeat for several."),
    _state("supply_kw", "--supply-kw", list[str], "KW", "Solar, then wind. Repeat for several."),
    _state("price_per_kwh", "--price-per-kwh", float, None, "dispatch, microgrid, bid: [prices] now."),
    _state("day_prices_per_kwh", "--day-prices-per-kwh", list[str], "P,P,...", "bid: the day's cleared prices."),
    _state("imbalance_price_per_kwh", "--imbalance-price-per-kwh", list[str], "P", "bid: the latest; or long,short."),
    _state("peak_kw", "--peak-kw", float, None, "The highest demand so far in this bill."),
    _state("period_peaks_kw", "--period-peak-kw", list[str], "NAME=KW", "The same in a tariff period. Repeatable."),
    _state("recent_load_kw", "--recent-load-kw", list[str], "KW,KW,...", "The earlier steps' net load, latest last."),
    _state("interval_kw", "--interval-kw", float, None, "The mean draw so far in this billing interval."),
    _state("needs_kwh", "--need-kwh", list[str], "NAME=KWH", "What a flexible load still needs. Repeatable."),
    _state("deadlines", "--deadline", list[str], "NAME=TIME", "And by when, such as car=07:00. Repeatable."),
    _state("running", "--running", list[str], "NAME", "An appliance or a fixed run that is under way. Repeatable."),
    _state("waiting", "--waiting", list[str], "NAME[=STEPS]", "appliances: one that has waited so long. Repeatable."),
    _state("previous_kw", "--previous-kw", float, None, "feedin: the last set-point's profile_kw."),
    _state("forfeit_steps", "--forfeit-steps", int, None, "feedin: as the last set-point gave it.", 0),
    _state("owed_kwh", "--owed-kwh", float, None, "size: as the last set-point gave it.", 0.0),
])  # fmt: skip


def with_state(values: dict[str, Any]) -> dict[str, Any]:
    """The state's flags become the one argument `state`."""
    from firmwatt.model.state_text import state_of

    given = {name: (STATE[name].flag, value) for name, value in values.items() if name in STATE and value is not None}
    return {name: value for name, value in values.items() if name not in STATE} | {"state": state_of(given)}


def backtest(function: str, question: str, rivals: Option, time_limit: Option, **more: Any) -> Command:
    options = (FIRST_DAY, LAST_DAY, rivals, WORKERS, SCHEDULER, time_limit, SEED)
    return Command(function, question, options, "backtest_report", "Replaying", days_worth_a_process=30, **more)


def without(name: str) -> Callable[[dict[str, Any]], dict[str, Any]]:
    """For a flag that every job takes, and this function has no use for."""
    return lambda values: {key: value for key, value in values.items() if key != name}
