"""The parts of one running service, and its timer."""

import contextlib
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from fastapi import Depends, Request
from starlette.datastructures import UploadFile

from firmwatt.files.carried import portable
from firmwatt.files.reader.cells import quoted
from firmwatt.model.errors import InputError
from firmwatt.service import problems
from firmwatt.service.live import LiveSites
from firmwatt.service.runs import Runs
from firmwatt.service.store import DiskError, Store
from firmwatt.service.worker import Worker
from firmwatt.solvers.jit import cores

_TICK_SECONDS, _PRUNE_SECONDS = 5, 3600
_MOST_RUN_WORKERS, _RUNS_ON_A_CLUSTER = 4, 4


class Service:
    """The `desk` reads what a caller waits for, so that no run or plan is in its way."""

    def __init__(self, folder: Path, scheduler: str | None, token: str | None) -> None:
        self.store, self.desk, self.token = Store(folder), Worker(niceness=5), token
        workers = _RUNS_ON_A_CLUSTER if scheduler else min(max(cores() - 1, 1), _MOST_RUN_WORKERS)
        self.runs, self.live = Runs(self.store, workers, scheduler), LiveSites(self.store, self.desk)
        self._stopped = threading.Event()

    def start(self) -> None:
        self.runs.start()
        self.live.start()
        threading.Thread(target=self._keep_time, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        for part in (self.runs, self.live, self.desk):
            part.stop()

    def _keep_time(self) -> None:
        pruned = 0.0
        while not self._stopped.wait(_TICK_SECONDS):
            self.live.tick()
            self.store.checkpoint()
            if time.time() - pruned > _PRUNE_SECONDS:
                pruned = time.time()
                with contextlib.suppress(DiskError, OSError):
                    self.runs.prune()
                    self.live.prune()
                    self.store.drop_unused_files()

    def keep(self, uploads: Sequence[UploadFile]) -> dict[str, str]:
        """The hash of each, by its name. A name is only ever a key, and never a path."""
        problems.require_within(len(uploads), problems.FILES, "files")
        kept: dict[str, str] = {}
        for upload in uploads:
            name, digest = portable(upload.filename or "file"), self.store.keep_file(upload.file.read())
            if name.startswith("/") or ".." in name.split("/"):
                raise InputError(f"The file name {quoted(name)} is a path. Send it under a plain name.")
            if kept.setdefault(name, digest) != digest:
                raise InputError(f"Two different files are named {quoted(name)}. Rename one.")
        return kept


async def _service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service_of)]
