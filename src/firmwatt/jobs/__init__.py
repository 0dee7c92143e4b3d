"""The jobs: one folder each, named as its command is. docs/architecture.md says what a folder holds."""

import importlib

from firmwatt.jobs.declaration import Job
from firmwatt.model.errors import InputError

_NAMES = ("commit", "bid", "dispatch", "invest", "peaks", "microgrid", "size", "feedin", "appliances", "scenarios")

JOBS: dict[str, Job] = {name: importlib.import_module(f"firmwatt.jobs.{name}").JOB for name in _NAMES}
# Those that have a starter file, and that `sweep` and `batch` can run.
PLANNING_JOBS = {name: job for name, job in JOBS.items() if job.headlines}


def planning_job(name: str) -> Job:
    if name not in PLANNING_JOBS:
        raise InputError(f"Unknown job {name!r}. The jobs are: {', '.join(PLANNING_JOBS)}.")
    return PLANNING_JOBS[name]
