"""Anchored cost cuts: lines below the kept scenarios' cost in one step, whichever k are dropped.

In a step, scenario w costs g[w](y) = rate[w] * max(y - supply[w], 0). Around an anchor y0, the kept
scenarios cost

    sum((1 - drop[w]) * g[w](y0)) + (slope of all - M) * (y - y0) + curvature,

where M is the dropped scenarios' slope at y0, linear in `drop`. A cut assumes a value M0 for it, and
pays for the error (M - M0) * (y - y0) out of the curvature. Three ways to pay are tried:

- a constant, with M0 chosen so that it is least;
- M0 at its largest, paying for each unit that M falls short: exact where all scenarios have a deficit;
- M0 of the rounded `drop`, paying for each change to it: exact once `drop` is whole.
"""

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.jit import compiled


@compiled
def _below_anchor(
    column: FloatArray, order: IntArray, rates: FloatArray, drop: FloatArray, anchor: float
) -> tuple[int, float, float, float]:
    """How many scenarios have a deficit at the anchor; their cost, its slope, and the dropped part of that."""
    count, value, slope, dropped = 0, 0.0, 0.0, 0.0
    while count < len(column) and column[count] <= anchor:
        rate = rates[order[count]]
        value += rate * (anchor - column[count])
        slope += rate
        dropped += rate * drop[order[count]]
        count += 1
    return count, value, slope, dropped


@compiled
def _reach(
    column: FloatArray,
    order: IntArray,
    rates: FloatArray,
    first: int,
    anchor: float,
    end: float,
    error: float,
    cap: float,
) -> tuple[float, float]:
    """Walk from the anchor towards `end` until the rates passed add up to `error`.

    Returns the distance, and the integral along it of what remains of `error`, capped at `cap`.
    """
    direction = 1 if end > anchor else -1
    rank = first if direction == 1 else first - 1
    distance, area, farthest = 0.0, 0.0, abs(end - anchor)
    while error > 1e-15 and distance < farthest:
        inside = 0 <= rank < len(column)
        reached = min(abs(column[rank] - anchor), farthest) if inside else farthest
        area += min(error, cap) * (reached - distance)
        distance = reached
        if inside:
            error -= rates[order[rank]]
        rank += direction
    return distance, area


@compiled
def anchored_cuts(
    columns: FloatArray,
    orders: IntArray,
    rates: FloatArray,
    budget: float,
    lowest: FloatArray,
    highest: FloatArray,
    promise: FloatArray,
    drop: FloatArray,
    slopes: FloatArray,
    savings: FloatArray,
    constants: FloatArray,
) -> None:
    """Fill in each step's deepest cut, `cost >= constant + slope * promise - savings @ drop`.

    `columns` holds each step's supplies in rising order and `orders` whose they are.
    `budget` is the sum of the k largest rates.
    """
    for step in range(len(promise)):
        column, order, anchor = columns[step], orders[step], promise[step]
        low, high = lowest[step], highest[step]
        first, value, slope, dropped = _below_anchor(column, order, rates, drop, anchor)
        rounded, removed = 0.0, 0.0
        for rank in range(first):
            if drop[order[rank]] > 0.5:
                rounded += rates[order[rank]]
                removed += rates[order[rank]] * (1 - drop[order[rank]])
        added = dropped - rounded + removed
        most = min(budget, slope)

        below, above = 0.0, most
        for _ in range(10):
            assumed = (below + above) / 2
            left = _reach(column, order, rates, first, anchor, low, assumed, assumed)[1]
            right = _reach(column, order, rates, first, anchor, high, budget - assumed, most - assumed)[1]
            below, above = (below, assumed) if left > right else (assumed, above)
        loss = fixed = max(left, right)
        per_added = per_removed = per_short = 0.0

        reach = _reach(column, order, rates, first, anchor, low, most, most)[0]
        if reach * (most - dropped) < loss:
            loss, assumed, fixed, per_short = reach * (most - dropped), most, reach * most, reach
        if rounded <= most + 1e-15:
            left = _reach(column, order, rates, first, anchor, low, rounded, rounded)[0]
            right = _reach(column, order, rates, first, anchor, high, budget - rounded, budget)[0]
            if right * added + left * removed < loss:
                assumed, fixed, per_short, per_added, per_removed = rounded, left * rounded, 0.0, right, left

        for rank in range(first):
            scenario = order[rank]
            payment = -per_removed if drop[scenario] > 0.5 else per_added
            savings[step, scenario] = rates[scenario] * (anchor - column[rank] + payment - per_short)
        slopes[step] = slope - assumed
        constants[step] = value - slopes[step] * anchor - fixed


@compiled
def cuts_at_slopes(
    columns: FloatArray,
    orders: IntArray,
    rates: FloatArray,
    budget: float,
    lowest: FloatArray,
    highest: FloatArray,
    promise: FloatArray,
    drop: FloatArray,
    slopes: FloatArray,
    savings: FloatArray,
    constants: FloatArray,
) -> None:
    """As `anchored_cuts`, but the `slopes` are given, and `savings` is summed over the steps."""
    for step in range(len(promise)):
        column, order, anchor = columns[step], orders[step], promise[step]
        first, value, slope, dropped = _below_anchor(column, order, rates, drop, anchor)
        most, assumed = min(budget, slope), slope - slopes[step]
        reach, left = _reach(column, order, rates, first, anchor, lowest[step], assumed, assumed)
        right = _reach(column, order, rates, first, anchor, highest[step], budget - assumed, most - assumed)[1]
        right, ceiling = max(right, 0.0), max(most, assumed)
        fixed, per_short = max(left, right), 0.0
        if right + reach * (ceiling - dropped) < fixed:
            fixed, per_short = right + reach * ceiling, reach
        for rank in range(first):
            savings[order[rank]] += rates[order[rank]] * (anchor - column[rank] - per_short)
        constants[step] = value - slopes[step] * anchor - fixed
