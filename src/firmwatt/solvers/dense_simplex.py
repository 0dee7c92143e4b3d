"""A dual simplex on a dense tableau, for a small LP that is solved thousands of times under changing bounds and cuts.

Each row is a variable too, so the tableau gives the basic variables from the others. Every variable has two bounds,
some of them made up, so any basis can be made dual feasible and each solve starts from the last one's.
"""

from typing import NamedTuple

import numpy as np

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.builder import Program
from firmwatt.solvers.jit import compiled_leaf

MOST_CELLS = 12_000  # of the tableau; HiGHS is quicker on larger ones
SPARE_SLOTS = 4  # for cuts, besides one for each part of the state
_FAR = 1e8  # stands for an infinite bound
_PRIMAL, _DUAL, _PIVOT = 1e-9, 1e-11, 1e-8  # tolerances
_CHECKED = 1e-9  # an answer that breaks a row by more is given up


class Tableau(NamedTuple):
    """Variables are the columns, then the rows, then slots for cuts. The last column is the cost of what follows."""

    rows: FloatArray  # rows and slots x columns
    table: FloatArray  # the same shape: each basic variable in terms of the others
    basic: IntArray
    others: IntArray
    bounds: FloatArray  # (lower, upper) x variables
    costs: FloatArray  # by variable
    values: FloatArray  # by variable
    prices: FloatArray  # reduced costs, by place in `others`
    in_use: IntArray  # how many rows and slots are


def new_tableau(program: Program, slots: int) -> Tableau:
    rows = np.pad(program.matrix.toarray(), ((0, slots), (0, 1)))
    (height, width), free = rows.shape, np.full(slots, np.inf)
    lower, upper = np.r_[program.lower, 0, program.row_lower, -free], np.r_[program.upper, 0, program.row_upper, free]
    numbers, costs = np.arange(width + height), np.r_[program.costs, 1, np.zeros(height)]
    bounds = np.clip([lower, upper], -_FAR, _FAR)
    return Tableau(
        rows,
        rows.copy(),
        numbers[width:],
        numbers[:width],
        bounds,
        costs,
        0 * costs,
        np.zeros(width),
        np.array([height - slots]),
    )


@compiled_leaf
def _restart(lp: Tableau) -> None:
    width = len(lp.others)
    for row in range(len(lp.basic)):
        lp.basic[row] = width + row
        for column in range(width):
            lp.table[row, column], lp.others[column] = lp.rows[row, column], column


@compiled_leaf
def _price(lp: Tableau) -> None:
    """Put each nonbasic variable at the bound that its reduced cost calls for."""
    for at in range(len(lp.others)):
        lp.prices[at] = lp.costs[lp.others[at]]
    for row in range(lp.in_use[0]):
        cost = lp.costs[lp.basic[row]]
        if cost != 0:
            for at in range(len(lp.others)):
                lp.prices[at] += cost * lp.table[row, at]
    for at in range(len(lp.others)):
        variable = lp.others[at]
        low, high = lp.bounds[0, variable], lp.bounds[1, variable]
        if abs(lp.prices[at]) > _DUAL:
            lp.values[variable] = low if lp.prices[at] > 0 else high
        else:
            lp.values[variable] = low if low > -_FAR else high if high < _FAR else 0.0


@compiled_leaf
def _leaving(lp: Tableau, room: FloatArray) -> tuple[int, float]:
    """Work the basic values out. Returns the row that is furthest outside its bounds, and the way back to them."""
    for at in range(len(lp.others)):
        room[at] = lp.values[lp.others[at]]
    worst, way = -1, 0.0
    for row in range(lp.in_use[0]):
        value, variable = 0.0, lp.basic[row]
        for at in range(len(lp.others)):
            value += lp.table[row, at] * room[at]
        lp.values[variable] = value
        back = min(max(value, lp.bounds[0, variable]), lp.bounds[1, variable]) - value
        if abs(back) > max(abs(way), _PRIMAL * (1 + abs(value))):
            worst, way = row, back
    return worst, way


@compiled_leaf
def _entering(lp: Tableau, row: int, way: float) -> int:
    """Harris's ratio test. A variable whose whole range does not close the gap is flipped, and passed."""
    sign, left = (1.0 if way > 0 else -1.0), abs(way)
    while True:
        best, least, largest = -1, np.inf, 0.0
        for turn in range(2):
            for at in range(len(lp.others)):
                entry, variable = sign * lp.table[row, at], lp.others[at]
                if abs(entry) > _PIVOT and lp.values[variable] != lp.bounds[1 if entry > 0 else 0, variable]:
                    if turn == 0:
                        least = min(least, (abs(lp.prices[at]) + _DUAL) / abs(entry))
                    elif abs(lp.prices[at]) <= least * abs(entry) and abs(entry) > largest:
                        best, largest = at, abs(entry)
        if best < 0:
            return -1
        variable = lp.others[best]
        far_end = lp.bounds[1 if sign * lp.table[row, best] > 0 else 0, variable]
        left -= largest * abs(far_end - lp.values[variable])
        if left <= _PRIMAL:
            return best
        lp.values[variable] = far_end


@compiled_leaf
def _pivot(lp: Tableau, row: int, column: int) -> None:
    own, inverse = lp.table[row], 1 / lp.table[row, column]
    for at in range(len(own)):
        own[at] *= -inverse
    own[column] = inverse
    for other in range(lp.in_use[0] + 1):
        line = lp.table[other] if other < lp.in_use[0] else lp.prices
        factor = line[column]
        if other != row and factor != 0:
            line[column] = 0.0
            for at in range(len(own)):
                line[at] += factor * own[at]
    lp.basic[row], lp.others[column] = lp.others[column], lp.basic[row]


@compiled_leaf
def _free_slot(lp: Tableau, first_slot: int) -> int:
    """The row of a new slot, or else of the slackest cut."""
    if lp.in_use[0] < len(lp.basic):
        lp.in_use[0] += 1
        return int(lp.in_use[0] - 1)
    row, slackest = -1, -np.inf
    for other in range(len(lp.basic)):
        slack = lp.values[lp.basic[other]] - lp.bounds[0, lp.basic[other]]
        if lp.basic[other] >= len(lp.others) + first_slot and slack > slackest:
            row, slackest = other, slack
    return row


@compiled_leaf
def _highest_cut(lp: Tableau, cuts: FloatArray, outgoing: IntArray) -> tuple[int, float]:
    best, height = -1, -np.inf
    for cut in range(len(cuts)):
        value = cuts[cut, len(outgoing)]
        for at in range(len(outgoing)):
            value += cuts[cut, at] * lp.values[outgoing[at]]
        if value > height:
            best, height = cut, value
    return best, height


@compiled_leaf
def _add_highest_cut(lp: Tableau, cuts: FloatArray, outgoing: IntArray, first_slot: int) -> int:
    """Returns 1 if one was broken and took a slot, 0 if none is broken, and -1 if no slot is free."""
    width, (best, height) = len(lp.others), _highest_cut(lp, cuts, outgoing)
    if best < 0 or height <= lp.values[width - 1] + 10 * _PRIMAL * (1 + abs(height) + abs(cuts[best, len(outgoing)])):
        return 0
    row = _free_slot(lp, first_slot)
    if row < 0:
        return -1
    written, line = lp.rows[lp.basic[row] - width], lp.table[row]
    for at in range(len(outgoing)):
        written[outgoing[at]] = -cuts[best, at]
    written[width - 1], lp.bounds[0, lp.basic[row]] = 1.0, cuts[best, len(outgoing)]
    for at in range(width):
        line[at] = written[lp.others[at]] if lp.others[at] < width else 0.0
    for other in range(lp.in_use[0]):
        if lp.basic[other] < width and written[lp.basic[other]] != 0:
            for at in range(width):
                line[at] += written[lp.basic[other]] * lp.table[other, at]
    return 1


@compiled_leaf
def _iterate(lp: Tableau, cuts: FloatArray, outgoing: IntArray, room: FloatArray) -> bool:
    _price(lp)
    for _ in range(20 * len(lp.others)):
        row, way = _leaving(lp, room)
        if row < 0:
            status = _add_highest_cut(lp, cuts, outgoing, len(lp.basic) - len(outgoing) - SPARE_SLOTS)
            if status <= 0:
                return status == 0
        else:
            column = _entering(lp, row, way)
            if column < 0:
                break
            lp.values[lp.basic[row]] = lp.bounds[0 if way > 0 else 1, lp.basic[row]]
            _pivot(lp, row, column)
    return False


@compiled_leaf
def _holds(lp: Tableau) -> bool:
    """Against the rows as they were written, since the tableau gathers rounding errors."""
    width = len(lp.others)
    for row in range(lp.in_use[0]):
        total, size = -lp.values[width + row], 1.0
        for column in range(width):
            total += lp.rows[row, column] * lp.values[column]
            size += abs(lp.rows[row, column] * lp.values[column])
        if not abs(total) <= _CHECKED * size or size > 0.1 * _FAR:
            return False
    return True


@compiled_leaf
def solve_each(
    lp: Tableau,
    cuts: FloatArray,
    columns: tuple[IntArray, IntArray, IntArray],
    changes: tuple[FloatArray, FloatArray, FloatArray],
    found: FloatArray,
) -> None:
    """Solve under each row of `changes`: the lower and upper bounds of some columns, and the costs of others.

    `columns` are those two sets, and the state that the cuts are in. A row of `found` gets the cost, the values and the
    reduced costs; or NaN where the method failed.
    """
    (bounded, priced, outgoing), width = columns, len(lp.others)

    lp.bounds[0, width - 1], lp.bounds[1, width - 1] = (-_FAR, _FAR) if len(cuts) else (0.0, 0.0)
    for case in range(len(found)):
        for at in range(len(bounded)):
            lp.bounds[0, bounded[at]], lp.bounds[1, bounded[at]] = (
                max(changes[0][case, at], -_FAR),
                min(changes[1][case, at], _FAR),
            )
        for at in range(len(priced)):
            lp.costs[priced[at]] = changes[2][case, at]
        answer = found[case]
        for _ in range(2):
            is_solved = _iterate(lp, cuts, outgoing, answer) and _holds(lp)
            if is_solved:
                break
            _restart(lp)
        answer[0] = 0.0 if is_solved else np.nan
        for column in range(width):
            answer[0] += lp.costs[column] * lp.values[column]
            answer[1 + column], answer[1 + width + column] = lp.values[column], 0.0
        for at in range(width):
            if lp.others[at] < width:
                answer[1 + width + lp.others[at]] = lp.prices[at]
