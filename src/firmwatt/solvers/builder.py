"""Write a sparse linear or mixed-integer model with arrays of column numbers, and hand it to HiGHS."""

import math
from dataclasses import dataclass, replace

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.errors import SolverError
from firmwatt.solvers.warm_lp import Status, check, quiet_highs

Term = tuple[ArrayLike, ArrayLike]  # coefficients, and the columns that they multiply

# For a model whose bound is the hard part: no sub-MIP heuristics, and little strong branching.
_HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")
LEAN_MIP = {"mip_pscost_minreliable": 1, **{f"mip_heuristic_run_{name}": False for name in _HEURISTICS}}


class ModelBuilder:
    """Minimises. Every argument broadcasts, so one call makes a whole family of columns or rows."""

    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._columns: list[FloatArray] = [np.empty((4, 0))]
        self._rows: list[FloatArray] = [np.empty((2, 0))]
        self._entries: list[FloatArray] = [np.empty((3, 0))]

    def columns(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        is_integer: bool = False,
    ) -> IntArray:
        count = math.prod(shape) if isinstance(shape, tuple) else shape
        numbers = np.arange(self.column_count, self.column_count + count, dtype=np.int64).reshape(shape)
        self._columns.append(_flattened(numbers, cost, lower, upper, is_integer)[1:])
        self.column_count += numbers.size
        return numbers

    def rows(self, *terms: Term, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> IntArray:
        """lower <= the sum of the terms <= upper, with one row for each element."""
        shape = np.broadcast(*(part for term in terms for part in term), lower, upper).shape
        numbers = self.row_count + np.arange(math.prod(shape), dtype=np.int64).reshape(shape)
        self._rows.append(_flattened(numbers, lower, upper)[1:])
        self.row_count += numbers.size
        self.add(numbers, *terms)
        return numbers

    def equations(self, *terms: Term, equal: ArrayLike = 0.0) -> IntArray:
        return self.rows(*terms, lower=equal, upper=equal)

    def add(self, rows: ArrayLike, *terms: Term) -> None:
        """Add terms to rows. Several elements that meet in one row are summed."""
        self._entries += [_flattened(rows, columns, coefficients) for coefficients, columns in terms]

    def include(self, program: "Program", weights: ArrayLike = 1.0) -> IntArray:
        """Copies of a program, one for each weight on its costs. Returns copies x its columns."""
        weights = np.atleast_1d(weights)[:, None]
        columns = self.columns(
            (len(weights), len(program.costs)), program.lower, program.upper, weights * program.costs
        )
        rows = self.rows(lower=np.tile(program.row_lower, (len(weights), 1)), upper=program.row_upper)
        entries = program.matrix.tocoo()
        self.add(rows[:, entries.row], (entries.data, columns[:, entries.col]))
        return columns

    def program(self) -> "Program":
        rows, columns, values = np.hstack(self._entries)
        places = rows.astype(np.int64), columns.astype(np.int64)
        matrix = sparse.csc_array((values, places), (self.row_count, self.column_count))
        matrix.eliminate_zeros()
        (costs, lower, upper, is_integer), (row_lower, row_upper) = np.hstack(self._columns), np.hstack(self._rows)
        return Program(matrix, costs, lower, upper, is_integer > 0, row_lower, row_upper)

    def highs(self, **options: str | int | float) -> highspy.Highs:
        return self.program().highs(**options)


@dataclass(frozen=True, eq=False)
class Program:
    """A finished model."""

    matrix: sparse.csc_array
    costs: FloatArray
    lower: FloatArray
    upper: FloatArray
    is_integer: BoolArray
    row_lower: FloatArray
    row_upper: FloatArray

    def highs(self, **options: str | int | float) -> highspy.Highs:
        matrix, highs = self.matrix, quiet_highs(**options)
        sizes = matrix.shape[1], matrix.shape[0], matrix.nnz
        form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0  # with no offset
        vectors = self.costs, self.lower, self.upper, self.row_lower, self.row_upper
        entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        # Arrays are passed whole, where the fields of a `HighsLp` would be copied a number at a time.
        check(highs.passModel(*sizes, *form, *vectors, *entries, self.is_integer.astype(np.int32)))
        return highs


def _flattened(*arrays: ArrayLike) -> FloatArray:
    rows = np.empty((len(arrays), *np.broadcast(*arrays).shape))
    for at, array in enumerate(arrays):
        rows[at] = array
    return rows.reshape(len(arrays), -1)


def is_solved(highs: highspy.Highs) -> bool:
    """Solve to the end. False if no point is feasible."""
    ends = (Status.kOptimal, Status.kInfeasible)
    highs.run()
    if highs.getModelStatus() not in ends:
        highs.clearSolver()  # a basis gone bad is the usual cause
        highs.run()
    if highs.getModelStatus() not in ends:
        highs.clearSolver()
        highs.setOptionValue("solver", "ipm")
        highs.run()
        highs.setOptionValue("solver", "choose")
    if highs.getModelStatus() not in ends:
        raise SolverError(f"HiGHS ended with status {highs.getModelStatus().name}.")
    return bool(highs.getModelStatus() == Status.kOptimal)


def optimum(highs: highspy.Highs) -> FloatArray:
    """The best values of a model that is known to be feasible."""
    if not is_solved(highs):
        raise SolverError("HiGHS found no solution to a model that has one.")
    return np.array(highs.getSolution().col_value)


def set_bounds(highs: highspy.Highs, columns: IntArray, lower: ArrayLike, upper: ArrayLike) -> None:
    numbers, lowest, highest = _flattened(columns, lower, upper)
    check(highs.changeColsBounds(len(numbers), numbers.astype(np.int32), lowest, highest))


def solve_mip(highs: highspy.Highs, gap: float, seconds: float) -> tuple[FloatArray | None, float]:
    """The best point found, if any, and a proved lower bound: never the incumbent's cost."""
    # HiGHS divides by the incumbent, and we by the bound.
    for name, value in {"mip_rel_gap": gap / (1 + gap), "mip_abs_gap": 0.0, "time_limit": seconds}.items():
        check(highs.setOptionValue(name, value))
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == Status.kInfeasible:
        return None, np.inf
    if status not in (Status.kOptimal, Status.kTimeLimit):
        raise SolverError(f"HiGHS ended a mixed-integer model with status {status.name}.")
    has_point = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    is_proved = info.mip_node_count >= 0 and np.isfinite(info.mip_dual_bound)
    return np.array(highs.getSolution().col_value) if has_point else None, info.mip_dual_bound if is_proved else -np.inf


def with_whole_numbers(program: Program, values: FloatArray) -> FloatArray:
    """Solve again with the integers rounded and fixed: 1e-6 of a binary times its big M is real energy."""
    lower, upper = (np.where(program.is_integer, np.round(values), bound) for bound in (program.lower, program.upper))
    fixed = replace(program, lower=lower, upper=upper, is_integer=np.zeros_like(program.is_integer))
    return optimum(fixed.highs(primal_feasibility_tolerance=1e-9))
