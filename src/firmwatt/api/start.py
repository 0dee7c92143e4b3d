"""The site that a job starts a user from, and the one that its demo runs."""

import tomllib
from collections.abc import Mapping
from typing import Any

from firmwatt.files.site_document import with_overrides
from firmwatt.jobs.declaration import Job
from firmwatt.jobs.site import Site


def demo_site(job: Job, overrides: Mapping[str, Any]) -> tuple[Site, dict[str, Any]]:
    """The site, and the arguments to run it with. It is the starter file's, unless the job has its own."""
    if job.has_own_demo:
        document, arguments = job.module("demo").demo()
    else:
        document, arguments = tomllib.loads(job.text("start.toml")), {}
    document.pop("format_version", None)
    document["name"] = document["name"].replace("My ", "Demo ")
    return Site(**with_overrides(document, overrides)), arguments
