"""Kernels on thresholds: the battery holds the grid at a cap, and charges whenever the load is below it.

Each demand charge has a threshold. A step's `mask` has a bit for each charge that applies, and its cap is the lowest
of their thresholds.
"""

import numpy as np

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.storage import Storage, drain_kwh, power_range_kw
from firmwatt.solvers.jit import compiled, compiled_leaf

MOST_CHARGES = 24  # in one bill
_MOST_ROUNDS = 200
_RAISE_AT_ONCE = 0.15  # of discharge_kw, where it matters which charge is raised
_GOLDEN = 0.381966
_MOST_MASKS = 5  # whose combinations are tried in one window


@compiled_leaf
def cap_kw(thresholds_kw: FloatArray, mask: int) -> float:
    lowest_kw = np.inf
    for charge in range(len(thresholds_kw)):
        if mask >> charge & 1:
            lowest_kw = min(lowest_kw, thresholds_kw[charge])
    return lowest_kw


@compiled_leaf
def lift(thresholds_kw: FloatArray, mask: int, demand_kw: float) -> None:
    """Record a demand under the charges of `mask`."""
    for charge in range(len(thresholds_kw)):
        if mask >> charge & 1:
            thresholds_kw[charge] = max(thresholds_kw[charge], demand_kw)


@compiled_leaf
def _worst_run(
    storage: Storage, load_kw: FloatArray, masks: IntArray, soc_kwh: float, thresholds_kw: FloatArray
) -> tuple[float, int, int]:
    """The most energy that holding the thresholds would lack, and the first and last step of the run that lacks it."""
    lacking_kwh, first, last, start, mask, cap = 0.0, 0, -1, 0, -1, 0.0
    drained, stored = drain_kwh(storage, 1.0), -drain_kwh(storage, -1.0)  # per kW, to keep a division out of the loop
    for step in range(len(load_kw)):
        if masks[step] != mask:
            mask, cap = masks[step], cap_kw(thresholds_kw, masks[step])
        power_kw = max(load_kw[step] - cap, -storage.charge_kw)
        soc_kwh -= max(drained * power_kw, stored * power_kw)
        if soc_kwh >= storage.max_kwh:
            soc_kwh, start = storage.max_kwh, step + 1
        elif storage.min_kwh - soc_kwh > lacking_kwh:
            lacking_kwh, first, last = storage.min_kwh - soc_kwh, start, step
    return lacking_kwh, first, last


@compiled
def relief_kwh_per_kw(storage: Storage, excess_kw: float) -> float:
    """The energy that a step saves for each kW by which its cap rises."""
    if excess_kw > 0:
        return drain_kwh(storage, 1.0)
    return -drain_kwh(storage, -1.0) if excess_kw > -storage.charge_kw else 0.0


@compiled
def _binding(thresholds_kw: FloatArray, mask: int, slack_kw: float) -> tuple[int, float]:
    """The charges that set the cap, and how far the cap can rise before another does."""
    cap, binding, room_kw = cap_kw(thresholds_kw, mask), 0, np.inf
    for charge in range(len(thresholds_kw)):
        if mask >> charge & 1:
            if thresholds_kw[charge] <= cap + slack_kw:
                binding |= 1 << charge
            else:
                room_kw = min(room_kw, thresholds_kw[charge] - cap)
    return binding, room_kw


@compiled
def _cheapest_raise(
    storage: Storage, load_kw: FloatArray, masks: IntArray, thresholds_kw: FloatArray, prices: FloatArray
) -> tuple[int, float, float]:
    """The charges whose raising relieves a run most for its price, the kWh saved per kW, and how far that holds."""
    groups, reliefs_kwh, rooms_kw = np.zeros(_MOST_MASKS, np.int64), np.zeros(_MOST_MASKS), np.full(_MOST_MASKS, np.inf)
    mask, cap, group = -1, 0.0, 0
    for step in range(len(load_kw)):
        if masks[step] != mask:
            mask, cap, group = masks[step], cap_kw(thresholds_kw, masks[step]), 0
            binding, room_kw = _binding(thresholds_kw, mask, 1e-9 * storage.discharge_kw)
            while group < _MOST_MASKS - 1 and groups[group] != 0 and groups[group] != binding:
                group += 1
            groups[group] |= binding
            rooms_kw[group] = min(rooms_kw[group], room_kw)
        reliefs_kwh[group] += relief_kwh_per_kw(storage, load_kw[step] - cap)
    best, best_ratio, count = (0, 0.0, 0.0), 0.0, np.count_nonzero(groups)
    for subset in range(1, 1 << count):
        raised, relief_kwh, room_kw, price = 0, 0.0, np.inf, 1e-12
        for group in range(count):
            if subset >> group & 1:
                raised, relief_kwh = raised | groups[group], relief_kwh + reliefs_kwh[group]
                room_kw = min(room_kw, rooms_kw[group])
        for charge in range(len(prices)):
            price += prices[charge] * (raised >> charge & 1)
        if relief_kwh / price > best_ratio:
            best, best_ratio = (raised, relief_kwh, room_kw), relief_kwh / price
    return best


@compiled
def raise_until_held(
    storage: Storage,
    load_kw: FloatArray,
    masks: IntArray,
    soc_kwh: float,
    thresholds_kw: FloatArray,
    prices: FloatArray,
) -> None:
    """Raise the thresholds, the cheapest way first, until the battery can hold them on a known load.

    For one charge this is Newton's method and gives the lowest peak exactly. For several it is greedy.
    """
    mask, cap = -1, 0.0
    for step in range(len(load_kw)):
        if masks[step] != mask or load_kw[step] - storage.discharge_kw > cap:
            lift(thresholds_kw, masks[step], load_kw[step] - storage.discharge_kw)
            mask, cap = masks[step], cap_kw(thresholds_kw, masks[step])
    most_kw = _RAISE_AT_ONCE * storage.discharge_kw if len(prices) > 1 else np.inf
    for _ in range(_MOST_ROUNDS):
        lacking_kwh, first, last = _worst_run(storage, load_kw, masks, soc_kwh, thresholds_kw)
        if lacking_kwh <= 1e-9 * (storage.max_kwh + storage.discharge_kw):
            return
        run = slice(first, last + 1)
        raised, relief_kwh, room_kw = _cheapest_raise(storage, load_kw[run], masks[run], thresholds_kw, prices)
        for charge in range(len(prices)):
            if raised >> charge & 1:
                thresholds_kw[charge] += min(lacking_kwh / relief_kwh, room_kw, most_kw)


@compiled
def thresholds_for_days(
    storage: Storage, load_kw: FloatArray, days: IntArray, masks: IntArray, lowest_kw: FloatArray, prices: FloatArray
) -> FloatArray:
    """For each row of `days`, thresholds that hold on all its days. `masks` has a row for each column of `days`."""
    thresholds_kw = np.empty((len(days), len(prices)))
    for row in range(len(days)):
        thresholds_kw[row] = lowest_kw
        for column, day in enumerate(days[row]):
            raise_until_held(storage, load_kw[day], masks[column], storage.max_kwh, thresholds_kw[row], prices)
    return thresholds_kw


@compiled
def _expected_charge(
    storage: Storage,
    outlook: tuple[FloatArray, FloatArray, FloatArray, IntArray, FloatArray],
    soc_kwh: float,
    peaks_kw: FloatArray,
    cap: float,
    judging: tuple[int, float, float],
) -> float:
    """The mean demand charge if the cap is held for some steps, after which each scenario is known.

    `judging` has those steps, the share that is left of the first, and that of the energy then lost.
    """
    (paths_kw, weights, later_kw, masks, prices), (held_steps, first_share, blind_share) = outlook, judging

    expected, thresholds_kw = 0.0, np.empty(len(prices))
    for path in range(len(weights)):
        soc, highest_kw = soc_kwh, -np.inf
        for step in range(held_steps):
            low_kw, high_kw = power_range_kw(storage, soc)
            share = first_share if step == 0 else 1.0
            power_kw = max(
                min(paths_kw[path, step] - max(cap, highest_kw), high_kw, share * storage.discharge_kw), low_kw
            )
            soc -= drain_kwh(storage, power_kw)
            highest_kw = max(highest_kw, paths_kw[path, step] - power_kw)
        for charge in range(len(prices)):
            thresholds_kw[charge] = max(peaks_kw[charge], later_kw[path, charge])
        lift(thresholds_kw, masks[0], highest_kw)
        soc -= blind_share * (soc - storage.min_kwh)
        raise_until_held(storage, paths_kw[path, held_steps:], masks[held_steps:], soc, thresholds_kw, prices)
        for charge in range(len(prices)):
            expected += weights[path] * prices[charge] * thresholds_kw[charge]
    return expected


@compiled
def best_cap_kw(
    storage: Storage,
    outlook: tuple[FloatArray, FloatArray, FloatArray, IntArray, FloatArray],
    soc_kwh: float,
    peaks_kw: FloatArray,
    span_kw: tuple[float, float],
    judging: tuple[int, float, float],
) -> float:
    """The cap within `span_kw` that gives the lowest expected charge, by golden-section search."""
    low_kw, high_kw = span_kw
    least_kw = 0.002 * storage.discharge_kw + 1e-12

    def charge_at(cap: float) -> float:
        return _expected_charge(storage, outlook, soc_kwh, peaks_kw, cap, judging)

    if high_kw <= low_kw + least_kw or charge_at(low_kw + least_kw) >= charge_at(low_kw):
        return low_kw
    inner_kw = low_kw + _GOLDEN * (high_kw - low_kw)
    inner = charge_at(inner_kw)
    for _ in range(int(np.log(least_kw / (high_kw - low_kw)) / np.log(1 - _GOLDEN)) + 1):
        trial_kw = inner_kw + _GOLDEN * (low_kw - inner_kw if 2 * inner_kw > low_kw + high_kw else high_kw - inner_kw)
        trial = charge_at(trial_kw)
        if trial_kw < inner_kw:
            inner_kw, inner, trial_kw, trial = trial_kw, trial, inner_kw, inner
        if inner <= trial:
            high_kw = trial_kw
        else:
            low_kw, inner_kw, inner = inner_kw, trial_kw, trial
    return inner_kw


@compiled
def reserve_kwh(storage: Storage, paths_kw: FloatArray, masks: IntArray, thresholds_kw: FloatArray) -> float:
    """The state of charge after the first step that lets every path hold its own thresholds."""
    most_kwh, drained, stored = storage.min_kwh, drain_kwh(storage, 1.0), -drain_kwh(storage, -1.0)
    for path in range(len(paths_kw)):
        mask, cap, needed_kwh = -1, 0.0, storage.min_kwh
        for step in range(len(masks) - 1, 0, -1):
            if masks[step] != mask:
                mask, cap = masks[step], cap_kw(thresholds_kw[path], masks[step])
            power_kw = min(max(paths_kw[path, step] - cap, -storage.charge_kw), storage.discharge_kw)
            needed_kwh += max(drained * power_kw, stored * power_kw)
            needed_kwh = min(max(needed_kwh, storage.min_kwh), storage.max_kwh)
        most_kwh = max(most_kwh, needed_kwh)
        if most_kwh >= storage.max_kwh:
            break
    return most_kwh


def stretched(paths_kw: FloatArray, weights: FloatArray, factor: float) -> FloatArray:
    return factor * paths_kw - (factor - 1) * (weights @ paths_kw)
