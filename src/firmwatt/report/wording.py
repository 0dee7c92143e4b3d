"""Numbers and model objects in words, the same way in every report."""

import math

import numpy as np
from numpy.typing import ArrayLike

from firmwatt.model.battery import Battery


def amount(value: float, like: float | None = None) -> str:
    """About four significant figures of `like`, which keeps a column's decimals even."""
    size = abs(value if like is None else like)
    decimals = min(max(3 - math.floor(math.log10(size)), 0), 6) if size > 1e-9 else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def money(value: float, currency: str) -> str:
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


def describe_battery(battery: Battery) -> str:
    if battery.capacity_kwh == 0:
        return "None."
    return (
        f"{battery.capacity_kwh:,.10g} kWh, used between {target(battery.min_soc)} and {target(battery.max_soc)}. "
        f"Charges at up to {battery.charge_kw:,.10g} kW ({target(battery.charge_efficiency)} efficient, "
        f"{battery.charge_cost_per_kwh:.4g} per kWh) and discharges at up to {battery.discharge_kw:,.10g} kW "
        f"({target(battery.discharge_efficiency)}, {battery.discharge_cost_per_kwh:.4g} per kWh). "
        f"Starts at {target(battery.initial_soc)} and must end at {target(battery.final_kwh / battery.capacity_kwh)} "
        "or more."
    )


def describe_limit(limit_kw: ArrayLike) -> str:
    low, high = np.min(limit_kw), np.max(limit_kw)
    text = "unlimited" if math.isinf(low) else "none" if high == 0 else f"up to {low:,.10g} kW"
    return text if low == high else f"limited by step, to as little as {low:,.10g} kW"
