"""Which capacities can work, and why none can."""

from collections.abc import Callable

import numpy as np

from firmwatt.jobs.size.problem import Island
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InfeasibleError
from firmwatt.solvers.jit import compiled

_ROUNDING = 1e-9
_GOLDEN = 0.381966


@compiled
def _reachable_kwh(initial_kwh: float, rises_kwh: FloatArray, limits_kwh: FloatArray) -> FloatArray:
    """(lowest, highest) x steps. Where the lowest is above the highest, there is no schedule."""
    reach_kwh, low_kwh, high_kwh = np.empty(limits_kwh.shape), initial_kwh, initial_kwh
    for step in range(limits_kwh.shape[1]):
        low_kwh = max(low_kwh + rises_kwh[0, step], limits_kwh[0, step])
        high_kwh = min(high_kwh + rises_kwh[1, step], limits_kwh[1, step])
        reach_kwh[0, step], reach_kwh[1, step] = low_kwh, high_kwh
    return reach_kwh


@compiled
def _nearest_kwh(soc_kwh: FloatArray, rises_kwh: FloatArray, reach_kwh: FloatArray) -> FloatArray:
    nearest_kwh, low_kwh, high_kwh = np.empty(len(soc_kwh)), -np.inf, np.inf
    for step in range(len(soc_kwh) - 1, -1, -1):
        nearest_kwh[step] = min(max(soc_kwh[step], low_kwh, reach_kwh[0, step]), high_kwh, reach_kwh[1, step])
        low_kwh, high_kwh = nearest_kwh[step] - rises_kwh[1, step], nearest_kwh[step] - rises_kwh[0, step]
    return nearest_kwh


def _reach_kwh(island: Island, capacity_kwh: float) -> FloatArray:
    return _reachable_kwh(
        island.battery.initial_soc * capacity_kwh, island.rises_kwh, island.soc_limits_kwh(capacity_kwh)
    )


def within_limits_kwh(island: Island, capacity_kwh: float, soc_kwh: FloatArray) -> FloatArray:
    """A solver's states of charge, moved by its tolerance so that every limit holds."""
    return _nearest_kwh(soc_kwh, island.rises_kwh, _reach_kwh(island, capacity_kwh))


def lowest_point(function: Callable[[float], float], low: float, high: float, rounds: int) -> float:
    """Golden-section search on a convex function. Of equal points, it keeps the lower."""
    inner = low + _GOLDEN * (high - low)
    value = function(inner)
    for _ in range(rounds):
        trial = inner + _GOLDEN * (low - inner if 2 * inner > low + high else high - inner)
        (left, left_value), (right, right_value) = sorted([(inner, value), (trial, function(trial))])
        low, high, inner, value = (
            (low, right, left, left_value) if left_value <= right_value else (left, high, right, right_value)
        )
    return inner


def capacity_range_kwh(island: Island) -> tuple[float, float]:
    """The capacities that have a schedule. The room that they leave is concave, so they form an interval."""
    _require_power(island)
    battery = island.battery
    shares = np.array(
        [
            battery.initial_soc - battery.min_soc,
            battery.max_soc - battery.initial_soc,
            battery.initial_soc - battery.final_soc,
        ]
    )
    scale_kwh = np.abs(island.rises_kwh).max(axis=0).sum() + island.soc_margins_kwh.sum(axis=0).max()
    useful_kwh = min(scale_kwh / np.where(shares > 1e-6, shares, 1.0).min(), battery.max_capacity_kwh)
    low_kwh, high_kwh = (0.0, useful_kwh) if battery._is_unsized else (battery.capacity_kwh,) * 2

    def lacking_kwh(capacity_kwh: float) -> float:
        return float(-np.diff(_reach_kwh(island, capacity_kwh), axis=0).min())

    best_kwh = min(low_kwh, high_kwh, key=lacking_kwh)
    if lacking_kwh(best_kwh) > _ROUNDING:
        best_kwh = min(best_kwh, lowest_point(lacking_kwh, low_kwh, high_kwh, 60), key=lacking_kwh)
    if lacking_kwh(best_kwh) > _ROUNDING:
        raise InfeasibleError(_energy_shortfall(island, best_kwh, high_kwh, lacking_kwh))
    ends_kwh = []
    for outside_kwh in (low_kwh, high_kwh):
        inside_kwh = outside_kwh if lacking_kwh(outside_kwh) <= _ROUNDING else best_kwh
        while abs(inside_kwh - outside_kwh) > 1e-10 * (1 + inside_kwh):
            middle_kwh = (inside_kwh + outside_kwh) / 2
            inside_kwh, outside_kwh = (
                (middle_kwh, outside_kwh) if lacking_kwh(middle_kwh) <= _ROUNDING else (inside_kwh, middle_kwh)
            )
        ends_kwh.append(inside_kwh)
    return ends_kwh[0], ends_kwh[1]


def _when(island: Island, step: int) -> str:
    time, hour = island.time, f"hour {step * island.time.step_hours:,.6g}"
    return (
        f"in {hour}, counting from 0,"
        if time.start is None
        else f"at {time.timestamps()[step].isoformat()} ({hour}, counting from 0)"
    )


def _require_power(island: Island) -> None:
    missing_kw = island.possible_kw[0] - island.possible_kw[1]
    if missing_kw.max() <= _ROUNDING:
        return
    step, battery = int((missing_kw > _ROUNDING).argmax()), island.battery
    (least_kw, most_kw), (below_kw, above_kw) = island.merit.totals_kw[[0, -1]], island.power_margins_kw[:, step]
    if island.net_kw[step] + most_kw <= island.possible_kw[1, step] + _ROUNDING:
        cause = (
            f"the load exceeds solar and wind by {-island.net_kw[step]:,.5g} kW and errors need {below_kw:,.6g} kW "
            f"more, with the generators at max_kw ({most_kw:,.6g} kW) and the battery at discharge_kw "
            f"({battery.discharge_kw:,.6g} kW). Add or enlarge a generator, or raise discharge_kw"
        )
    elif island.allowed_kw[0, step] >= island.possible_kw[0, step]:
        cause = (
            f"errors need {below_kw + above_kw:,.5g} kW of the battery's range, which is charge_kw plus discharge_kw "
            f"({battery.charge_kw + battery.discharge_kw:,.6g} kW). Raise its power_kw, or lower the reliability"
        )
    else:
        cause = (
            f"the generators at min_kw ({least_kw:,.6g} kW) give more than the load and the battery at charge_kw "
            f"({battery.charge_kw:,.6g} kW) can take. Lower min_kw, or raise charge_kw"
        )
    raise InfeasibleError(
        f"No size can work: {_when(island, step)} {missing_kw[step]:,.5g} kW are missing, as {cause}."
    )


def _lasting_drain(island: Island, capacity_kwh: float) -> str | None:
    """If even a huge battery ends too low: the step from which it never gets back to its final state of charge."""
    battery, high_kwh = island.battery, _reach_kwh(island, capacity_kwh)[1]
    if (np.diff(island.soc_limits_kwh(capacity_kwh), axis=0) < 0).any():
        return None
    if (
        battery.final_soc > battery.initial_soc
        or (short_kwh := battery.initial_soc * capacity_kwh - high_kwh[-1]) <= _ROUNDING
    ):
        return None
    step = int(np.flatnonzero(np.append(True, high_kwh >= battery.initial_soc * capacity_kwh))[-1])
    missing_kw = short_kwh * battery.discharge_efficiency / island.time.step_hours / (island.time.steps - step)
    return (
        f"No size can work: {_when(island, step)} and from then on, {missing_kw:,.5g} kW are missing on average, as "
        "the battery never gets back to final_soc with the generators at max_kw. Raise max_kw, or lower final_soc."
    )


def _energy_shortfall(
    island: Island, best_kwh: float, largest_kwh: float, lacking_kwh: Callable[[float], float]
) -> str:
    battery = island.battery
    is_capped = not battery._is_unsized or largest_kwh == battery.max_capacity_kwh
    if not is_capped and (drain := _lasting_drain(island, largest_kwh)):
        return drain
    if is_capped and lacking_kwh(largest_kwh) <= lacking_kwh(best_kwh) + 1e-6:
        best_kwh = largest_kwh
    low_kwh, high_kwh = _reach_kwh(island, best_kwh)
    step, limits_kwh = int((low_kwh - high_kwh > _ROUNDING).argmax()), island.soc_limits_kwh(best_kwh)
    missing_kw = (low_kwh - high_kwh)[step] / island.time.step_hours
    size = "max_capacity_kwh" if battery._is_unsized else "capacity_kwh"
    if limits_kwh[0, step] > limits_kwh[1, step]:
        cause = (
            "errors need more room than lies between min_soc, final_soc and max_soc. Lower final_soc, widen the "
            f"others, or raise {size}"
        )
    elif low_kwh[step] > limits_kwh[0, step]:
        cause = (
            "the battery is at max_soc and the surplus has nowhere to go. Lower initial_soc or the generators' min_kw"
        )
        missing_kw /= battery.charge_efficiency
    else:
        floor = (
            "final_soc"
            if step == island.time.steps - 1 and limits_kwh[0, -1] == battery.final_soc * best_kwh
            else "min_soc"
        )
        cause = (
            f"the battery falls below {floor}, though charged all that the generators' max_kw and its power allow. "
            "Raise those"
        )
        missing_kw *= battery.discharge_efficiency
    limit = (
        f"{size} = {best_kwh:,.6g}"
        if is_capped and best_kwh == largest_kwh
        else f"the best capacity, {best_kwh:,.6g} kWh"
    )
    return f"No size can work: with {limit}, {_when(island, step)} {missing_kw:,.5g} kW are missing, as {cause}."
