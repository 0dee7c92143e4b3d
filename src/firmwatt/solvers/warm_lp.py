"""A HiGHS model that stays alive while cuts come and go."""

from dataclasses import dataclass

import highspy
import numpy as np

from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.errors import SolverError
from firmwatt.solvers.deadline import Deadline

Status = highspy.HighsModelStatus
PERMANENT = -1  # the tag of a row that `purge` leaves alone
_NEGLIGIBLE = 1e-11  # HiGHS is told to keep every coefficient above this


@dataclass(frozen=True)
class LpSolution:
    objective: float
    values: FloatArray
    reduced_costs: FloatArray


class WarmLp:
    """Maximises a linear objective under rows `coefficients @ x <= limit`, each solve from the last basis.

    Every row carries an integer tag of the caller's choosing.
    """

    def __init__(self, objective: FloatArray, lower: FloatArray, upper: FloatArray) -> None:
        self._highs = quiet_highs(
            presolve="off",
            simplex_scale_strategy=0,  # callers scale their models
            simplex_dual_edge_weight_strategy=1,  # Devex: steepest-edge weights cost too much to renew
            small_matrix_value=_NEGLIGIBLE / 10,
            primal_feasibility_tolerance=1e-8,
            dual_feasibility_tolerance=1e-8,
        )
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.columns = 0
        self.tags = np.empty(0, np.int64)
        self.limits = np.empty(0)
        self.row_duals = np.empty(0)  # of the latest solve; zero for rows added since
        self._idle_solves = np.empty(0, np.int64)
        self.add_columns(objective, lower, upper)

    def add_columns(
        self, objective: FloatArray, lower: FloatArray, upper: FloatArray, in_row: int | None = None
    ) -> None:
        """Add columns that appear in no row so far, or in `in_row` with a coefficient of 1."""
        count = len(objective)
        entries = 0 if in_row is None else count
        starts = np.arange(count, dtype=np.int32) if entries else np.zeros(count, np.int32)
        rows = np.full(entries, in_row or 0, np.int32)
        check(self._highs.addCols(count, objective, lower, upper, entries, starts, rows, np.ones(entries)))
        self.columns += count

    def add_rows(self, coefficients: FloatArray, limits: FloatArray, tags: IntArray | int = 0) -> None:
        """Add dense rows. They may stop short of the last column."""
        count = len(limits)
        if count == 0:
            return
        rows, columns = np.nonzero(np.abs(coefficients) > _NEGLIGIBLE)
        starts = np.searchsorted(rows, np.arange(count)).astype(np.int32)
        entries = coefficients[rows, columns]
        lower = np.full(count, -np.inf)
        check(self._highs.addRows(count, lower, limits, len(rows), starts, columns.astype(np.int32), entries))
        self.tags = np.concatenate([self.tags, np.broadcast_to(tags, count)])
        self.limits = np.concatenate([self.limits, limits])
        self.row_duals = np.concatenate([self.row_duals, np.zeros(count)])
        self._idle_solves = np.concatenate([self._idle_solves, np.zeros(count, np.int64)])

    def dense_rows(self, rows: IntArray) -> FloatArray:
        coefficients = np.zeros((len(rows), self.columns))
        for dense, row in zip(coefficients, rows.tolist(), strict=True):
            _, columns, entries = self._highs.getRowEntries(row)
            dense[columns] = entries
        return coefficients

    def prices_by_tag(self) -> FloatArray:
        """The latest shadow prices, summed over the rows of each tag from 0 up."""
        tagged = self.tags >= 0
        return np.bincount(self.tags[tagged], np.abs(self.row_duals[tagged]), minlength=1).astype(np.float64)

    def delete_rows(self, doomed: BoolArray) -> None:
        rows = np.flatnonzero(doomed).astype(np.int32)
        if len(rows):
            check(self._highs.deleteRows(len(rows), rows))
            self.tags, self.limits = self.tags[~doomed], self.limits[~doomed]
            self._idle_solves, self.row_duals = self._idle_solves[~doomed], self.row_duals[~doomed]

    def purge(self, idle_solves: int, at_least: int = 1) -> None:
        """Delete the rows that were slack in that many solves running, if there are enough to matter."""
        doomed = (self._idle_solves >= idle_solves) & (self.tags != PERMANENT)
        if doomed.sum() >= at_least:
            self.delete_rows(doomed)

    def set_bounds(self, first_column: int, lower: FloatArray, upper: FloatArray) -> None:
        columns = np.arange(first_column, first_column + len(lower), dtype=np.int32)
        check(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_objective(self, objective: FloatArray) -> None:
        """Set the objective of the first columns."""
        check(self._highs.changeColsCost(len(objective), np.arange(len(objective), dtype=np.int32), objective))

    def solve(self, deadline: Deadline) -> LpSolution | None:
        """The optimum, or None if no point is feasible. Raises `TimeoutError` at the deadline."""
        if deadline.passed:
            raise TimeoutError
        # HiGHS counts its limit over all the solves of a model.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + deadline.remaining_seconds)
        status = self._run()
        if status == Status.kTimeLimit:
            raise TimeoutError
        if status == Status.kInfeasible:
            return None
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS ended a linear program with status {status.name}.")
        solution = self._highs.getSolution()
        slack = self.limits - np.array(solution.row_value) > 1e-7
        self._idle_solves = np.where(slack, self._idle_solves + 1, 0)
        self.row_duals = np.array(solution.row_dual)
        return LpSolution(
            self._highs.getObjectiveValue(),
            np.array(solution.col_value),
            np.array(solution.col_dual),
        )

    def _run(self) -> Status:
        self._highs.run()
        if self._highs.getModelStatus() not in (Status.kOptimal, Status.kInfeasible, Status.kTimeLimit):
            self._highs.clearSolver()  # a basis gone bad is the usual cause
            self._highs.run()
        return self._highs.getModelStatus()


def quiet_highs(**options: str | int | float) -> highspy.Highs:
    """A silent model. `threads` is left alone: the pool is global, and changing it breaks later runs."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in {"output_flag": False, **options}.items():
        check(highs.setOptionValue(name, value))
    return highs


def check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused a change to its model.")
