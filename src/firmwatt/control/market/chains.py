"""Kernels of the interior-point method in `interior`, each for a range of scenarios.

A scenario is a chain of steps with three rows each: the deviation, the plant's balance and the state of charge. Its
normal equations reduce to a tridiagonal system, so a Newton step takes one pass along the chain and one back.
"""

from typing import NamedTuple

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.solvers.jit import compiled, compiled_leaf

DELIVERED, CURTAILED, DISCHARGED, CHARGED, STORED, FIRST_DEVIATION = range(6)  # the columns of a step
_DEVIATION, _BALANCE, _SOC = range(3)  # its rows
_TINY = 1e-13


class Chains(NamedTuple):
    """Minimise `costs` over columns from zero to `widths`. Arrays are scenarios x steps x columns, or x rows."""

    entries: FloatArray  # columns x rows; what is stored also leaves the next step's last row
    costs: FloatArray
    widths: FloatArray
    sides: FloatArray  # of the rows; the bid is added to the deviation's


class Point(NamedTuple):
    values: FloatArray
    lower_prices: FloatArray
    upper_prices: FloatArray
    row_prices: FloatArray


class Work(NamedTuple):
    scales: FloatArray  # by column: how freely it moves
    pulls: FloatArray  # by column: the gradient of the barrier
    factors: FloatArray  # by step: the five numbers of its elimination, and the chain's multiplier
    residuals: FloatArray  # by row
    rights: FloatArray  # by row
    reduced: FloatArray  # by column: its cost less what the rows pay for it


@compiled_leaf
def _priced(entries: FloatArray, prices: FloatArray, step: int, column: int) -> float:
    total = entries[column, 0] * prices[step, 0] + entries[column, 1] * prices[step, 1]
    total += entries[column, 2] * prices[step, 2]
    return float(total - prices[step + 1, _SOC] if column == STORED and step + 1 < len(prices) else total)


@compiled_leaf
def _add_column(entries: FloatArray, rows: FloatArray, step: int, column: int, amount: float) -> None:
    for row in range(3):
        rows[step, row] += entries[column, row] * amount
    if column == STORED and step + 1 < len(rows):
        rows[step + 1, _SOC] -= amount


@compiled
def factorise(
    chains: Chains, point: Point, work: Work, bid: FloatArray, totals: FloatArray, first: int, end: int
) -> FloatArray:
    """Their part of the bid's Newton matrix, as its upper triangle.

    `totals` gets each one's cost, its part of the bound, its complementarity and its worst residual.
    """
    steps, columns = chains.costs.shape[1:]
    matrix, reach = np.zeros((steps, steps)), np.zeros(steps)
    for at in range(first, end):
        values, widths = point.values[at], chains.widths[at]
        prices, residuals = point.row_prices[at], work.residuals[at]
        cost = bound = slack = worst = 0.0
        for step in range(steps):
            for row in range(3):
                residuals[step, row] = chains.sides[at, step, row] + (bid[step] if row == _DEVIATION else 0.0)
                bound += chains.sides[at, step, row] * prices[step, row]
        for step in range(steps):
            for column in range(columns):
                if widths[step, column] > 0:
                    value, room = values[step, column], widths[step, column] - values[step, column]
                    low, high = point.lower_prices[at, step, column], point.upper_prices[at, step, column]
                    reduced = chains.costs[at, step, column] - _priced(chains.entries, prices, step, column)
                    work.reduced[at, step, column] = reduced
                    work.scales[at, step, column] = value * room / (low * room + high * value)
                    cost += chains.costs[at, step, column] * value
                    bound += min(reduced, 0.0) * widths[step, column]
                    slack += low * value + high * room
                    _add_column(chains.entries, residuals, step, column, -value)
            for row in range(3):
                worst = max(worst, abs(residuals[step, row]))
        totals[at, 0], totals[at, 1], totals[at, 2], totals[at, 3] = cost, bound, slack, worst
        _eliminate(chains.entries, work.scales[at], work.factors[at])
        _add_inverse(work.factors[at], matrix, reach)
    return matrix


@compiled_leaf
def _eliminate(entries: FloatArray, scales: FloatArray, factors: FloatArray) -> None:
    """Sums and products of positive numbers only, since the scales span thirty orders of magnitude."""
    drain, gain, carried = entries[DISCHARGED, _SOC], -entries[CHARGED, _SOC], 0.0
    for step in range(len(scales)):
        deviating, own = _TINY, scales[step]
        for column in range(FIRST_DEVIATION, len(own)):
            deviating += own[column]
        share = own[DELIVERED] / (own[DELIVERED] + deviating)
        outside = share * deviating + own[CURTAILED] + _TINY
        balance, giving, taking = outside + own[DISCHARGED] + own[CHARGED], own[DISCHARGED], own[CHARGED]
        moving = outside * (giving * drain**2 + taking * gain**2) + giving * taking * (drain - gain) ** 2
        carried += moving / balance + _TINY
        factors[step, 0], factors[step, 1], factors[step, 2] = 1 / (own[DELIVERED] + deviating), share, 1 / balance
        factors[step, 3], factors[step, 4] = (giving * drain + taking * gain) / balance, 1 / (carried + own[STORED])
        factors[step, 5] = own[STORED] * factors[step, 4]
        carried *= factors[step, 5]


@compiled_leaf
def _add_inverse(factors: FloatArray, matrix: FloatArray, reach: FloatArray) -> None:
    """The block of a chain's inverse that belongs to the deviation rows."""
    steps, diagonal, end = len(factors), 0.0, len(factors)
    for step in range(steps - 1, -1, -1):
        link, multiplier, row = factors[step, 1] * factors[step, 3], factors[step, 5], matrix[step]
        diagonal = factors[step, 4] + multiplier**2 * diagonal
        while end > step + 1 and multiplier * reach[end - 1] < 1e-30:
            end -= 1
        for later in range(step + 1, end):
            reach[later] *= multiplier
            row[later] += link * reach[later]
        reach[step] = link * diagonal
        row[step] += factors[step, 0] + factors[step, 1] ** 2 * factors[step, 2] + link * reach[step]


@compiled_leaf
def _solve(factors: FloatArray, rights: FloatArray, bid_move: FloatArray, found: FloatArray) -> None:
    carried = 0.0
    for step in range(len(factors)):
        found[step, _DEVIATION] = rights[step, _DEVIATION] + bid_move[step]
        found[step, _BALANCE] = rights[step, _BALANCE] - factors[step, 1] * found[step, _DEVIATION]
        found[step, _SOC] = rights[step, _SOC] + factors[step, 3] * found[step, _BALANCE] + carried
        carried = factors[step, 5] * found[step, _SOC]
    carried = 0.0
    for step in range(len(factors) - 1, -1, -1):
        carried = found[step, _SOC] = factors[step, 4] * found[step, _SOC] + factors[step, 5] * carried
        found[step, _BALANCE] = factors[step, 2] * found[step, _BALANCE] + factors[step, 3] * carried
        found[step, _DEVIATION] = factors[step, 0] * found[step, _DEVIATION] - factors[step, 1] * found[step, _BALANCE]


@compiled
def aim(chains: Chains, point: Point, work: Work, move: Point, target: float, first: int, end: int) -> FloatArray:
    """Their part of the right side of the bid's Newton system. Above zero, `target` corrects the last `move`.

    That move's prices become the complementarity that each bound aims at.
    """
    steps, columns = chains.costs.shape[1:]
    total, still = np.zeros(steps), np.zeros(steps)
    for at in range(first, end):
        rights, widths = work.rights[at], chains.widths[at]
        for step in range(steps):
            for row in range(3):
                rights[step, row] = work.residuals[at, step, row]
        for step in range(steps):
            for column in range(columns):
                if widths[step, column] > 0:
                    low = high = 0.0
                    if target > 0:
                        value, moved = point.values[at, step, column], move.values[at, step, column]
                        low = (target - moved * move.lower_prices[at, step, column]) / value
                        high = (target + moved * move.upper_prices[at, step, column]) / (widths[step, column] - value)
                    move.lower_prices[at, step, column], move.upper_prices[at, step, column] = low, high
                    pull = work.pulls[at, step, column] = work.reduced[at, step, column] - low + high
                    _add_column(chains.entries, rights, step, column, work.scales[at, step, column] * pull)
        _solve(work.factors[at], rights, still, move.row_prices[at])
        for step in range(steps):
            total[step] += move.row_prices[at, step, _DEVIATION]
    return total


@compiled
def direct(
    chains: Chains, point: Point, work: Work, move: Point, bid_move: FloatArray, first: int, end: int
) -> tuple[float, float]:
    """Fill `move`. Returns one over the longest step that the values allow, and the prices."""
    steps, columns = chains.costs.shape[1:]
    primal = dual = 0.0
    for at in range(first, end):
        prices, widths = move.row_prices[at], chains.widths[at]
        _solve(work.factors[at], work.rights[at], bid_move, prices)
        for step in range(steps):
            for column in range(columns):
                if widths[step, column] > 0:
                    moved = work.scales[at, step, column] * (
                        _priced(chains.entries, prices, step, column) - work.pulls[at, step, column]
                    )
                    value = point.values[at, step, column]
                    low, high = point.lower_prices[at, step, column], point.upper_prices[at, step, column]
                    down, up = moved / value, moved / (widths[step, column] - value)
                    move.values[at, step, column] = moved
                    move.lower_prices[at, step, column] -= low * (1 + down)
                    move.upper_prices[at, step, column] -= high * (1 - up)
                    primal = max(primal, max(-down, up))
                    if -move.lower_prices[at, step, column] > dual * low:
                        dual = -move.lower_prices[at, step, column] / low
                    if -move.upper_prices[at, step, column] > dual * high:
                        dual = -move.upper_prices[at, step, column] / high
    return primal, dual


@compiled_leaf
def direct_bid(
    rooms: FloatArray, prices: FloatArray, aims: FloatArray, bid_move: FloatArray, prices_move: FloatArray
) -> tuple[float, float]:
    """As `direct`, for the bid. It fills `prices_move`. Rows are for the lower and the upper bound."""
    primal = dual = 0.0
    for side, sign in enumerate((1.0, -1.0)):
        for step in range(len(bid_move)):
            growth = sign * bid_move[step] / rooms[side, step]
            prices_move[side, step] = aims[side, step] - prices[side, step] * (1 + growth)
            primal = max(primal, -growth)
            dual = max(dual, -prices_move[side, step] / prices[side, step])
    return primal, dual


@compiled_leaf
def advance(values: FloatArray, moves: FloatArray, length: float) -> None:
    for at in range(len(values)):
        values[at] += length * moves[at]
