"""Any number of days whose errors hang together as the past ones did: a smoothed empirical copula.

Each draw is a past day's errors as normal scores, blended with Gaussian noise of the same correlation. The past
day keeps what a Gaussian copula would lose, such as days that are dark from end to end. The noise makes days
that have not happened yet.
"""

import numpy as np
from scipy.special import ndtri

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.jit import compiled_leaf
from firmwatt.uncertainty.expectation import expectation_of, relevance
from firmwatt.uncertainty.past import Past, require_shared_days, same_days, whole_days
from firmwatt.uncertainty.sampling import systematic_sample

_NOISE_SHARE = 0.4  # of the standard deviation
_RIDGE = 1e-6  # on variances of about 1
_GUIDES = 1024
_TAIL_SCORES = 5  # how far each marginal is extended past its worst day


def draw_copula(pasts: list[Past], count: int, rng: np.random.Generator) -> list[FloatArray]:
    expectations = [expectation_of(past) for past in pasts]
    errors = np.hstack(same_days([expectation.errors for expectation in expectations]))
    usable = whole_days(errors)
    require_shared_days(usable, pasts)
    weights = relevance(len(errors))[usable]
    for level in same_days([expectation.level for expectation in expectations]):
        # A day that was expected to be dull errs upward, and a bright one downward.
        unlikeness = (level[usable] - level[-1]) / (level[usable].std() + 1e-9)
        weights = weights * (np.exp(-0.5 * unlikeness**2) + 0.02)
    harmful = np.concatenate([np.full(past.actual.shape[1], past.role == "load") for past in pasts])
    signs = np.where(harmful, -1.0, 1.0)
    drawn = signs * _draw(signs * errors[usable], weights / weights.sum(), count, rng)
    tables = zip(pasts, expectations, np.split(drawn, len(pasts), axis=1), strict=True)
    return [past.keep_physical(expectation.outcomes(table)) for past, expectation, table in tables]


def _draw(errors: FloatArray, weights: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """Low errors are the harmful ones, and may go past any that was seen. High ones may not."""
    order = np.argsort(errors, axis=0, kind="stable")
    sorted_errors = np.take_along_axis(errors, order, axis=0)
    sorted_scores = ndtri(weights[order].cumsum(axis=0) - weights[order] / 2)
    scores = np.empty_like(errors)
    np.put_along_axis(scores, order, sorted_scores, axis=0)

    days = systematic_sample(weights, count, rng)
    root = _root_of(np.sqrt(weights)[:, None] * scores)
    noise = rng.standard_normal((count, len(root))) @ root
    drawn = (np.sqrt(1 - _NOISE_SHARE**2) * scores[rng.permutation(days)] + _NOISE_SHARE * noise) / np.sqrt(
        weights @ scores**2
    )

    _to_errors(
        drawn, sorted_scores.T.copy(), sorted_errors.T.copy(), np.sqrt(weights @ errors**2), np.empty(_GUIDES, np.int64)
    )
    return np.asarray(drawn)


def _root_of(rows: FloatArray) -> FloatArray:
    """A matrix with the same Gram matrix, and no more rows than columns.

    The hours of a night are all alike, and without the ridge rounding would choose the root, and with it every draw.
    """
    if len(rows) <= rows.shape[1]:
        return rows
    return np.asarray(np.linalg.cholesky(rows.T @ rows + _RIDGE * np.eye(rows.shape[1])).T)


@compiled_leaf
def _to_errors(
    drawn: FloatArray, scores: FloatArray, errors: FloatArray, deviations: FloatArray, guides: IntArray
) -> None:
    """Interpolate each step's errors at the drawn scores. `guides` say where in its scores each search may begin."""
    last = scores.shape[1] - 1
    for step in range(len(deviations)):
        known, low, at = scores[step], scores[step, 0], 0
        width = max(known[last] - low, 1e-12) / len(guides)
        for guide in range(len(guides)):
            while at < last - 1 and known[at + 1] <= low + guide * width:
                at += 1
            guides[guide] = at
        for row in range(len(drawn)):
            score = min(max(drawn[row, step], low), known[last])
            at = guides[min(int((score - low) / width), len(guides) - 1)]
            while at < last - 1 and known[at + 1] < score:
                at += 1
            share = (score - known[at]) / max(known[at + 1] - known[at], 1e-300)
            beyond = max(min(drawn[row, step] - low, 0.0), -_TAIL_SCORES)
            drawn[row, step] = (
                errors[step, at] + share * (errors[step, at + 1] - errors[step, at]) + deviations[step] * beyond
            )
