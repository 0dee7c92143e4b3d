"""Numbers and model objects in words, the same way in every report."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery, battery_names
from firmwatt.model.result import Result
from firmwatt.model.site import Context
from firmwatt.model.timegrid import TimeGrid
from firmwatt.report.page import Figure, Table


def amount(value: float, like: float | None = None) -> str:
    """About four significant figures of `like`, which keeps a column's decimals even."""
    size = abs(value if like is None else like)
    decimals = min(max(3 - math.floor(math.log10(size)), 0), 6) if size > 1e-9 else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def money(value: float, currency: str) -> str:
    if abs(value) >= 1e6:
        return f"{value:,.0f} {currency}".strip()
    return (
        f"{round(value, 2) + 0.0:,.2f} {currency}".strip()
        if abs(value) >= 0.1 or abs(value) < 1e-9
        else f"{value:.3g} {currency}".strip()
    )


def percent(share: float, decimals: int = 1) -> str:
    """Never 100 % for less than all."""
    text = f"{100 * share:.{decimals}f}"
    return percent(share, decimals + 1) if float(text) == 100 and share < 1 - 1e-9 else f"{text} %"


def target(share: float) -> str:
    return f"{100 * share:.6g} %"


def describe_battery(battery: Battery, has_final_soc: bool = True) -> str:
    if battery.capacity_kwh == 0:
        return "None."
    ending = f" and must end at {target(battery.final_kwh / battery.capacity_kwh)} or more" * has_final_soc
    return (
        f"{battery.capacity_kwh:,.7g} kWh{'' if battery.bus is None else f' at bus {battery.bus}'}, "
        f"used between {target(battery.min_soc)} and {target(battery.max_soc)}. "
        f"Charges at up to {battery.charge_kw:,.10g} kW ({target(battery.charge_efficiency)} efficient, "
        f"{battery.charge_cost_per_kwh:.4g} per kWh) and discharges at up to {battery.discharge_kw:,.10g} kW "
        f"({target(battery.discharge_efficiency)}, {battery.discharge_cost_per_kwh:.4g} per kWh). "
        f"Starts at {target(battery.initial_soc)}{ending}."
    )


def describe_site(
    result: Result, time: TimeGrid, batteries: Sequence[Battery], has_final_soc: bool = True
) -> list[tuple[str, str]]:
    """The inputs that every job lists."""
    start = "" if time.start is None else f" from {time.start.isoformat()} ({time.start.tz})"
    names = battery_names(len(batteries))
    return [
        ("steps", f"{time.steps:,} of {time.step_minutes:g} minutes{start}."),
        *((name, describe_battery(battery, has_final_soc)) for name, battery in zip(names, batteries, strict=True)),
        *result._context.inputs,
        ("seed", str(result.seed)),
    ]


def horizon_figure(time: TimeGrid) -> Figure:
    span = f"{time.days:,.4g} days" if time.days > 4 else f"{24 * time.days:.4g} hour{'s' * (24 * time.days != 1)}"
    start = "" if time.start is None else f" from {time.start:%Y-%m-%d %H:%M}"
    return Figure(
        "Horizon", span, f"{time.steps:,} step{'s' * (time.steps > 1)} of {time.step_minutes:g} minutes{start}"
    )


def solved_in(result: Result, detail: str = "") -> Figure:
    return Figure("Solved in", f"{result.solve_seconds:.2f} s", f"{detail}{', ' * bool(detail)}method {result.method}")


def describe_limit(limit_kw: ArrayLike) -> str:
    low, high = np.min(limit_kw), np.max(limit_kw)
    text = "unlimited" if math.isinf(low) else "none" if high == 0 else f"up to {low:,.10g} kW"
    return text if low == high else f"limited by step, to as little as {low:,.10g} kW"


def interval(low: float, high: float) -> str:
    return f"{percent(low).removesuffix(' %')} to {percent(high)}"


def titled(context: Context, subject: str) -> str:
    return f"{context.name}: {subject}" if context.name else subject[0].upper() + subject[1:]


def for_day(time: TimeGrid) -> str:
    return "" if time.start is None else f" for {time.start:%A} {time.start.day} {time.start:%B %Y}"


def describe_grid(import_limit_kw: ArrayLike, export_limit_kw: ArrayLike) -> tuple[str, str]:
    return "grid", f"Sales: {describe_limit(export_limit_kw)}. Purchases: {describe_limit(import_limit_kw)}."


def step_table(time: TimeGrid, columns: dict[str, tuple[FloatArray, float]], most_rows: int | None = None) -> Table:
    """Each column is its values and the size that sets their decimals. Past `most_rows`, steps are averaged."""
    group = 1 if most_rows is None else -(-time.steps // most_rows)
    rows = [
        [label, *(amount(values[step : step + group].mean(), like) for values, like in columns.values())]
        for step, label in enumerate(time.labels())
        if step % group == 0
    ]
    return Table(["From" if group == 1 else f"Mean of {group} steps from", *columns], rows)
