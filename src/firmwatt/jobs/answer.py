"""Run a job on a site, and warn of whatever the site sets that the run did not use."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Concatenate, ParamSpec, TypeVar

from firmwatt.jobs import JOBS
from firmwatt.jobs.site import SiteLike, site_data
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import horizon_doubts
from firmwatt.model.result import Result
from firmwatt.model.series import History
from firmwatt.model.site import SiteData
from firmwatt.model.usage import is_covered, peeking, recording

P = ParamSpec("P")
Answer = TypeVar("Answer", bound=Result)

# Reading the series uses these.
_ALWAYS_USED = ("name", "timezone", "step_minutes")
# No job takes single keys of these.
_WHOLES = ("battery", "solar", "wind", "load", "prices", "tariff", "generator", "export_prices", "inverter", "flexible")


def answer(
    site: SiteLike, work: Callable[Concatenate[SiteData, P], Answer], *args: P.args, **kwargs: P.kwargs
) -> Answer:
    data = site_data(site)
    with peeking():
        for part in data.supply:
            if isinstance(part.source, History) and not part.source.is_measured:
                raise InputError(
                    f"[{part.name}] has a forecast, and no column holds numbers that were measured. Only "
                    "`firmwatt dispatch` works from a forecast alone."
                )
    return answer_unmeasured(data, work, *args, **kwargs)


def answer_unmeasured(
    data: SiteData, work: Callable[Concatenate[SiteData, P], Answer], *args: P.args, **kwargs: P.kwargs
) -> Answer:
    """For a job that can do with a forecast alone."""
    with recording() as read:
        result = work(data, *args, **kwargs)
    warnings = unused_warnings(result._job, data.written_keys, {*read, *_ALWAYS_USED})
    if result._horizon is not None and "steps" in read:
        warnings += horizon_doubts(data, result._horizon)
    return replace(result, _context=result._context.extended({}, warnings))


def unused_warnings(run: str, written: Collection[str], read: Collection[str]) -> list[str]:
    """A table is named whole if none of it was used. Keys with the same users share a line."""
    unused = [key for key in written if not is_covered(key, read)]
    used_tables = {table for key in written if key not in unused for table in _tables_above(key)}
    keys_by_name: dict[str, list[str]] = {}
    for key in unused:
        table = next((table for table in _tables_above(key) if table not in used_tables), None)
        is_alone = sum(other.startswith(f"{table}.") for other in unused) == 1 and table not in _WHOLES
        name = key if table in (None, "grid") or is_alone else f"[{table}]"
        keys_by_name.setdefault(name, []).append(key)
    names_by_users: dict[str, list[str]] = {}
    for name, keys in keys_by_name.items():
        names_by_users.setdefault(_users(keys, run), []).append(name)
    return [
        f"{_listed(names)} {'are' if len(names) > 1 else 'is'} not used by this run of {run}. {users}"
        for users, names in names_by_users.items()
    ]


def _tables_above(key: str) -> list[str]:
    names = key.split(".")
    return [".".join(names[:depth]) for depth in range(1, len(names))]


def _users(keys: list[str], run: str) -> str:
    """The jobs that would use any of these keys."""
    jobs_by_condition: dict[str, list[str]] = {}
    for job in JOBS.values():
        covering = ([read for read in job.reads if is_covered(key, [read])] for key in keys)
        conditions = [job.reads[max(reads, key=len)] for reads in covering if reads]
        if conditions and (all(conditions) or job.name != run):
            jobs_by_condition.setdefault(min(conditions), []).append(job.name)
    users = [f"{_listed(jobs)} {condition}".strip() for condition, jobs in sorted(jobs_by_condition.items())]
    return f"That is for {'; '.join(users)}." if users else "No other job uses that."


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
