"""Policies under names that a reader needs no paper for."""

from collections.abc import Iterable

_NAMES = {
    "none": "no battery",
    "no-battery": "no battery",
    "perfect": "perfect foresight",
    "controller": "firmwatt",
    "dp": "best for each load",
    "dp-blind": "acting before the load is seen",
    "saa": "one plan for sampled futures",
    "threshold": "a fixed cap",
    "threshold-replan": "a cap, renewed each step",
    "threshold-tuned": "a cap, tuned by simulation",
    "last-month": "last month's best cap",
    "price-threshold": "buy low, sell high",
    "mean-replan": "one forecast, re-planned",
    "index": "most to gain first",
    "exact": "the optimum",
    "adp": "learned values",
    "random": "in random order",
    "unmanaged": "all at once",
    **{f"delay-{rule}": f"most urgent first ({rule})" for rule in "abc"},
    **{f"price-{rule}": f"waiting for a lower price ({rule})" for rule in "abc"},
    "deterministic": "no forecast error",
    "gaussian": "normal errors",
    "dual": "normal errors, solved faster",
    "bernstein": "bounded errors",
    "replay": "your measured errors",
}


def plain_name(policy: str) -> str:
    return _NAMES.get(policy, policy)


def method_key(policies: Iterable[str]) -> str:
    """For those who want to choose one."""
    pairs = (
        f"{policy} is {plain_name(policy)}" for policy in policies if policy not in ("none", "perfect", "unmanaged")
    )
    return f"For --method: {'; '.join(pairs)}."
