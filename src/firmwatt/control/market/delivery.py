"""Kernels for one step of the day: what to deliver against the bid, and what each battery power then earns.

A `deal` is a row with the columns below.
"""

import numpy as np
from numpy.typing import ArrayLike

from firmwatt.control.value import Rewards, best_power
from firmwatt.model.arrays import FloatArray
from firmwatt.model.storage import Storage, power_to_drain_kw, step_battery
from firmwatt.solvers.jit import compiled, compiled_leaf

BID, PRICE, LONG, SHORT, SUPPLY, GENERATION, IMPORT_LIMIT, EXPORT_LIMIT, IS_BALANCE_ONLY = range(9)


@compiled_leaf
def _deviation_pay(deal: FloatArray, bands: FloatArray, deviation_kw: float) -> float:
    pay, before = deviation_kw * deal[LONG if deviation_kw > 0 else SHORT], 0.0
    for band in range(len(bands)):
        pay -= abs(deal[PRICE]) * (bands[band, 1] - before) * max(abs(deviation_kw) - bands[band, 0], 0.0)
        before = bands[band, 1]
    return float(pay)


@compiled_leaf
def _range_kw(deal: FloatArray) -> tuple[float, float]:
    """Of what may be delivered."""
    low_kw, high_kw = min(-deal[IMPORT_LIMIT], deal[SUPPLY]), deal[EXPORT_LIMIT]
    if deal[IS_BALANCE_ONLY]:
        return max(low_kw, min(deal[BID], deal[SUPPLY])), min(high_kw, max(deal[BID], deal[SUPPLY]))
    return low_kw, high_kw


@compiled_leaf
def _kink_kw(deal: FloatArray, bands: FloatArray, number: int) -> float:
    """The deliveries at which the pay bends: the ends of the range, the bid, and each band's edges."""
    if number < 2:
        return _range_kw(deal)[number]
    return float(deal[BID] + (0.0 if number == 2 else bands[(number - 3) // 2, 0] * (1 - 2 * (number % 2))))


@compiled_leaf
def delivered_kw(deal: FloatArray, bands: FloatArray, battery_kw: float) -> float:
    """After the curtailment that the limits force, and any more that pays."""
    low_kw, high_kw = _range_kw(deal)
    high_kw = min(deal[SUPPLY] + battery_kw, high_kw)
    low_kw = min(max(deal[SUPPLY] - deal[GENERATION] + battery_kw, low_kw), high_kw)
    best_kw, best = high_kw, _deviation_pay(deal, bands, high_kw - deal[BID])
    for number in range(3 + 2 * len(bands)):
        power_kw = min(max(_kink_kw(deal, bands, number), low_kw), high_kw)
        pay = _deviation_pay(deal, bands, power_kw - deal[BID])
        if pay > best + 1e-12 * abs(best):
            best_kw, best = power_kw, pay
    return float(best_kw)


@compiled_leaf
def span_kw(deal: FloatArray) -> tuple[float, float]:
    low_kw, high_kw = _range_kw(deal)
    spare_kw = 0.0 if deal[IS_BALANCE_ONLY] else deal[GENERATION]
    return min(low_kw - deal[SUPPLY], 0.0), max(high_kw - deal[SUPPLY] + spare_kw, 0.0)


@compiled_leaf
def _fill_rewards(
    storage: Storage, deal: FloatArray, bands: FloatArray, powers_kw: FloatArray, amounts: FloatArray
) -> None:
    powers_kw[0], powers_kw[1], powers_kw[2] = -storage.charge_kw, 0.0, storage.discharge_kw
    for number in range(len(powers_kw) - 3):
        power_kw = _kink_kw(deal, bands, number // 2) - deal[SUPPLY] + deal[GENERATION] * (number % 2)
        power_kw, at = min(max(power_kw, -storage.charge_kw), storage.discharge_kw), number + 3
        while powers_kw[at - 1] > power_kw:
            powers_kw[at] = powers_kw[at - 1]
            at -= 1
        powers_kw[at] = power_kw
    for at in range(len(powers_kw)):
        if at and powers_kw[at] == powers_kw[at - 1]:
            amounts[at] = amounts[at - 1]
        else:
            amounts[at] = storage.step_hours * _deviation_pay(
                deal, bands, delivered_kw(deal, bands, powers_kw[at]) - deal[BID]
            )


@compiled
def _rewards(storage: Storage, deals: FloatArray, bands: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    powers_kw, spans_kw = np.empty((len(deals), 9 + 4 * len(bands))), np.empty((len(deals), 2))
    amounts = np.empty(powers_kw.shape)
    for at, deal in enumerate(deals):
        _fill_rewards(storage, deal, bands, powers_kw[at], amounts[at])
        spans_kw[at, 0], spans_kw[at, 1] = span_kw(deal)
    return powers_kw, amounts, spans_kw


def deals_of(*columns: ArrayLike) -> FloatArray:
    return np.stack(np.broadcast_arrays(*map(np.asarray, columns)), axis=-1, dtype=np.float64)


def rewards_of(storage: Storage, deals: FloatArray, bands: FloatArray) -> Rewards:
    """For steps x outcomes of deals."""
    found = _rewards(storage, np.ascontiguousarray(deals.reshape(-1, deals.shape[-1])), bands)
    return Rewards._make(each.reshape(*deals.shape[:2], -1) for each in found)


@compiled_leaf
def _between(levels: FloatArray, amount: float) -> tuple[int, int, float]:
    """The two of these rising levels on either side of the amount, and its share of the way. Beyond them, the end."""
    below = 0
    while below < len(levels) - 1 and amount > levels[below + 1]:
        below += 1
    above = min(below + 1, len(levels) - 1)
    return below, above, min(max((amount - levels[below]) / max(levels[above] - levels[below], 1e-12), 0.0), 1.0)


@compiled
def run_on_values(
    storage: Storage,
    soc_kwh: float,
    deals: FloatArray,
    bands: FloatArray,
    values: FloatArray,
    levels_kw: FloatArray,
    signals: FloatArray,
    news: FloatArray,
) -> FloatArray:
    """As `run_steps`, by values of steps x supply levels x signals x states of charge, between which it interpolates.

    `levels_kw` is steps x levels. `signals` has rows of their levels, and of what each adds to the long and the short
    price. `news` has for each step its signal, and its long and its short price if those are known, or else NaN.
    """
    deals, later = deals.copy(), np.empty((len(deals), values.shape[3]))
    for step, deal in enumerate(deals):
        low, high, up = _between(levels_kw[step], deal[SUPPLY])
        left, right, across = _between(signals[0], news[step, 0])
        for at in range(later.shape[1]):
            below = (1 - across) * values[step, low, left, at] + across * values[step, low, right, at]
            above = (1 - across) * values[step, high, left, at] + across * values[step, high, right, at]
            later[step, at] = (1 - up) * below + up * above
        deal[LONG] += (1 - across) * signals[1, left] + across * signals[1, right]
        deal[SHORT] += (1 - across) * signals[2, left] + across * signals[2, right]
        if deal[LONG] > deal[SHORT]:
            deal[LONG] = deal[SHORT] = (deal[LONG] + deal[SHORT]) / 2
        if not np.isnan(news[step, 1]):
            deal[LONG], deal[SHORT] = news[step, 1], news[step, 2]
    return run_steps(storage, soc_kwh, deals, bands, later, np.full(len(deals), np.nan))


def follow_schedule(storage: Storage, soc_kwh: float, deals: FloatArray, wanted_kw: FloatArray) -> FloatArray:
    """As `run_steps`, for a battery that is told its power in every step, and so needs no bands and no values."""
    return run_steps(storage, soc_kwh, deals, np.empty((0, 2)), np.empty((1, 2)), wanted_kw)


@compiled
def run_steps(
    storage: Storage, soc_kwh: float, deals: FloatArray, bands: FloatArray, later: FloatArray, wanted_kw: FloatArray
) -> FloatArray:
    """Rows of the battery's power, the delivery and the state of charge.

    Where `wanted_kw` is NaN, it goes by `later`, the values after each step. A battery below its minimum returns to it.
    """
    found, powers_kw, amounts = np.empty((3, len(deals))), np.empty(9 + 4 * len(bands)), np.empty(9 + 4 * len(bands))
    for step, deal in enumerate(deals):
        (least_kw, most_kw), power_kw = span_kw(deal), wanted_kw[step]
        most_kw = max(min(most_kw, power_to_drain_kw(storage, soc_kwh - storage.min_kwh)), least_kw)
        if np.isnan(power_kw):
            _fill_rewards(storage, deal, bands, powers_kw, amounts)
            power_kw = best_power(storage, later[step], soc_kwh, powers_kw, amounts, (least_kw, most_kw))[0]
        found[0, step], soc_kwh = step_battery(storage, soc_kwh, min(max(power_kw, least_kw), most_kw))
        found[1, step], found[2, step] = delivered_kw(deal, bands, found[0, step]), soc_kwh
    return found
