"""The forward and backward passes, and when to stop them."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.sddp.stage import Stage, all_paths, path_count, sample_paths
from firmwatt.solvers.sddp.subproblem import Cuts, QuickSubproblem, Solved

_STALL_ITERATIONS = 5
_TEST_PATHS = (4, 12)
_WHOLE_TREE_PATHS = 1000
_PATHS_AT_ONCE = 10
_STEADYING = 0.15
_MOST_ITERATIONS = 20_000


@dataclass(eq=False)
class Training:
    """`bounds` has the lower bound after each iteration. `costs` has estimates of the policy's, at some of them."""

    cuts: list[list[Cuts]]  # by stage and node
    first_state: FloatArray  # that the first stage leaves, if it is certain
    bounds: list[float] = field(default_factory=list)
    costs: dict[int, float] = field(default_factory=dict)
    has_converged: bool = False
    solves: int = 0


class Trainer:
    """Each of `workers` threads has its own copy of the LPs. HiGHS runs without Python's lock."""

    def __init__(self, stages: Sequence[Stage], state: FloatArray, selects: bool = False, workers: int = 1) -> None:
        self._stages, self._state = stages, state
        cuts = [
            [Cuts(np.empty((0, len(stage.outgoing) + 1))) for _ in range(stage.nodes.max() + 1)] for stage in stages
        ]
        self._copies = [
            [
                [QuickSubproblem(stage, each, selects) for each in nodes]
                for stage, nodes in zip(stages, cuts, strict=True)
            ]
            for _ in range(workers)
        ]
        self._pool = ThreadPoolExecutor(workers)
        self._training = Training(cuts, state)
        self._steady: FloatArray | None = None
        self._paths: list[IntArray] = []
        self._shares: dict[int, tuple[list[list[IntArray]], IntArray]] = {}

    def train(
        self,
        gap: float,
        deadline: Deadline,
        rng: np.random.Generator,
        uses_jensen: bool = False,
        report: Callable[[int, float], None] | None = None,
    ) -> Training:
        """Iterate until the policy's cost is within `gap` of the bound with 97.5 % confidence, or time is up.

        With `uses_jensen`, the first iterations cut on averaged outcomes, for as long as that raises the bound.
        """
        training, next_test = self._training, 0
        averaged = [stage.averaged() for stage in self._stages] if uses_jensen else None
        with self._pool:
            while not training.bounds or not (deadline.passed or len(training.bounds) >= _MOST_ITERATIONS):
                self._backward(self._forward(rng), averaged or self._stages)
                training.bounds.append(self._bound())
                iteration = len(training.bounds)
                if report:
                    report(iteration, training.bounds[-1])
                if averaged and self._has_stalled(max(gap, 1e-3)):
                    averaged, next_test = None, iteration + _STALL_ITERATIONS
                elif iteration >= next_test and self._has_stalled(gap):
                    if self._passes_test(gap, rng, deadline):
                        training.has_converged = True
                        break
                    next_test = iteration + max(2 * _STALL_ITERATIONS, iteration // 5)
        training.solves = sum(each.solves for copy in self._copies for nodes in copy for each in nodes)
        return training

    def _solve(self, at: int, stage: Stage, outcomes: IntArray, state: FloatArray, copy: int = 0) -> Solved:
        """The outcomes all lead to one node."""
        subproblem = self._copies[copy][at][int(stage.nodes[outcomes[0]])]
        return subproblem.solve_each(state, stage.lower[outcomes], stage.upper[outcomes], stage.costs[outcomes])

    def _solve_all(self, at: int, stage: Stage, state: FloatArray) -> Solved:
        """Outcomes go in the order of their costs, so that each starts from a basis like its own."""
        if id(stage) not in self._shares:
            order = np.lexsort([*stage.costs.T[::-1], stage.nodes])
            shares = np.array_split(order, 1 if self._copies[0][at][0].is_quick else len(self._copies))
            runs = [np.split(share, 1 + np.flatnonzero(np.diff(stage.nodes[share]))) for share in shares if len(share)]
            self._shares[id(stage)] = runs, order.argsort()
        runs, places = self._shares[id(stage)]

        def solve_share(copy: int) -> list[Solved]:
            return [self._solve(at, stage, outcomes, state, copy) for outcomes in runs[copy]]

        others = self._pool.map(solve_share, range(1, len(runs))) if len(runs) > 1 else ()
        found = [*solve_share(0), *(solved for share in others for solved in share)]
        return Solved._make(np.concatenate(parts)[places] for parts in zip(*found, strict=True))

    def _bound(self) -> float:
        """Also moves a certain first stage part of the way to its new optimum.

        That optimum jumps about while the cuts are few. A steadier point gathers cuts where they will be needed.
        """
        first = self._stages[0]
        solved = self._solve_all(0, first, self._state)
        if len(solved.cost) == 1 and len(first.priced) == 0:
            newest = solved.values[0, :-1]
            self._steady = newest if self._steady is None else self._steady + _STEADYING * (newest - self._steady)
            self._training.first_state = self._steady[first.outgoing]
        return max([float(first.chances[0] @ solved.cost), *self._training.bounds[-1:]])

    def _opening(self) -> tuple[int, FloatArray]:
        """The first stage that a path has to solve, and the state that it starts from."""
        return (0, self._state) if self._steady is None else (1, self._training.first_state)

    def _forward(self, rng: np.random.Generator) -> list[FloatArray]:
        """The state that each stage but the last leaves, on one sampled path."""
        first, state = self._opening()
        states = [state] * first
        for at, outcome in list(enumerate(self._one_path(rng)))[first:]:
            states.append(
                state := self._solve(at, self._stages[at], np.array([outcome]), state).values[
                    0, self._stages[at].outgoing
                ]
            )
        return states

    def _one_path(self, rng: np.random.Generator) -> IntArray:
        """Drawn in batches, which share the outcomes out evenly."""
        if not self._paths:
            self._paths = list(sample_paths(self._stages[:-1], _PATHS_AT_ONCE, rng))
        return self._paths.pop()

    def _backward(self, states: list[FloatArray], stages: Sequence[Stage]) -> None:
        for at in range(len(stages) - 1, 0, -1):
            self._cut(at, stages[at], states[at - 1], self._solve_all(at, stages[at], states[at - 1]))

    def _cut(self, at: int, stage: Stage, state: FloatArray, solved: Solved) -> None:
        """One solve of each outcome serves every node of the stage before."""

        for cuts, chances in zip(self._training.cuts[at - 1], stage.chances, strict=True):
            cuts.add(state, float(chances @ solved.cost), chances @ solved.slopes)

    def _has_stalled(self, gap: float) -> bool:
        bounds = self._training.bounds
        return len(bounds) > _STALL_ITERATIONS and bounds[-1] - bounds[-1 - _STALL_ITERATIONS] <= _allowed(
            bounds[-1], gap
        )

    def _passes_test(self, gap: float, rng: np.random.Generator, deadline: Deadline) -> bool:
        """A few paths go first, and often show that it is too soon. A small tree is then walked in full."""
        bound, excess = self._training.bounds[-1], np.empty(0)
        for count in _TEST_PATHS:
            excess = np.append(excess, self._excess(sample_paths(self._stages, count, rng), deadline))
            if deadline.passed or excess.mean() > _allowed(bound, gap):
                break
        if deadline.passed:
            return False
        self._training.costs[len(self._training.bounds)] = bound + float(excess.mean())
        highest = excess.mean() + stdtrit(len(excess) - 1, 0.975) * excess.std(ddof=1) / len(excess) ** 0.5
        if highest <= _allowed(bound, gap) and path_count(self._stages[:-1]) <= _WHOLE_TREE_PATHS:
            paths, chances = all_paths(self._stages[:-1])
            highest = chances @ self._excess(np.pad(paths, ((0, 0), (0, 1))), deadline)
        return bool(highest <= _allowed(bound, gap)) and not deadline.passed

    def _excess(self, paths: IntArray, deadline: Deadline) -> FloatArray:
        """For each path, an estimate of the policy's cost less the bound. Its solves also give cuts.

        That equals the expected sum, along a path, of how far each stage's cuts lie below the next stage's mean cost.
        Those terms are never negative and hardly vary, so a few paths do what thousands of plain ones would.
        """
        (first, state), nodes = self._opening(), np.zeros(len(paths), np.int64)
        excess, states = np.zeros(len(paths)), [state] * len(paths)
        if self._steady is not None:
            later = self._training.cuts[0][0].value(state) if len(self._stages) > 1 else 0.0
            excess += self._stages[0].program.costs @ self._steady + later - self._training.bounds[-1]
        for at, stage in list(enumerate(self._stages))[first:]:
            if deadline.passed:
                break
            distinct = {state.tobytes(): state for state in states}
            found = {key: self._solve_all(at, stage, state) for key, state in distinct.items()}
            if at:
                for path, (state, node) in enumerate(zip(states, nodes, strict=True)):
                    mean = stage.chances[node] @ found[state.tobytes()].cost
                    excess[path] += mean - self._training.cuts[at - 1][node].value(state)
                for key, state in distinct.items():
                    self._cut(at, stage, state, found[key])
            chosen = (
                found[state.tobytes()].values[outcome] for state, outcome in zip(states, paths[:, at], strict=True)
            )
            states, nodes = [values[stage.outgoing] for values in chosen], stage.nodes[paths[:, at]]
        return excess


def _allowed(bound: float, gap: float) -> float:
    return max(gap, 1e-7) * abs(bound) + 1e-7
