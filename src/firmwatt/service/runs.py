"""The queue of runs. The database is the queue, so a restart takes up where it stopped."""

import contextlib
import json
import secrets
import shutil
import sqlite3
import threading
import time
from pathlib import Path
from typing import Any

from firmwatt.model.errors import FirmwattError
from firmwatt.service import problems, tasks
from firmwatt.service.requests import JobRequest
from firmwatt.service.store import DiskError, Store
from firmwatt.service.worker import Worker

OPEN = ("queued", "running")
_NICENESS = 15


class Runs:
    """A run is stored as queued until it ends, and is running while it is in `_progress`."""

    def __init__(self, store: Store, workers: int, scheduler: str | None) -> None:
        self._store, self._scheduler, self._news = store, scheduler, threading.Condition()
        self._progress: dict[str, float] = {}
        self._workers, self._is_stopping = [Worker(_NICENESS) for _ in range(workers)], False

    def start(self) -> None:
        for worker in self._workers:
            threading.Thread(target=self._work, args=(worker,), daemon=True).start()

    def stop(self) -> None:
        self._is_stopping = True
        for worker in self._workers:
            worker.stop()

    def count_open(self) -> int:
        return int(self._store.rows("SELECT count(*) FROM runs WHERE status = 'queued'")[0][0])

    def require_room(self) -> None:
        problems.require_within(self.count_open() + 1, problems.QUEUED_RUNS, "runs that wait or run", 429)

    def submit(self, request: JobRequest, form: dict[str, str] | None = None) -> str:
        request.check()
        name = secrets.token_hex(8)
        with self._news:
            self.require_room()
            self._store.change(
                "INSERT INTO runs (id, job, request, form, status, created) VALUES (?, ?, ?, ?, 'queued', ?)",
                *(name, request.job, request.as_json(), json.dumps(form), time.time()),
            )
            self._news.notify()
        return name

    def row(self, name: str) -> sqlite3.Row:
        if (row := self._store.row("SELECT * FROM runs WHERE id = ?", name)) is None:
            raise problems.not_found("such run")
        return row

    def describe(self, row: sqlite3.Row) -> dict[str, Any]:
        share, is_done = self._progress.get(row["id"]), row["status"] == "done"
        return {
            "id": row["id"],
            "job": row["job"],
            "status": "running" if row["status"] == "queued" and share is not None else row["status"],
            "progress": 1.0 if is_done else share or 0.0,
            "summary": json.loads(row["summary"] or "null"),
            "error": row["error"],
        }

    def latest(self, count: int = -1) -> list[dict[str, Any]]:
        """Without their summaries."""
        query = "SELECT id, job, status, error, NULL AS summary FROM runs ORDER BY created DESC LIMIT ?"
        return list(map(self.describe, self._store.rows(query, count)))

    def files(self, name: str) -> dict[str, Path]:
        is_done = self.row(name)["status"] == "done"
        return {path.name: path for path in sorted(self._folder(name).glob("[!.]*"))} if is_done else {}

    def end(self, name: str) -> dict[str, Any]:
        """Cancel an open run, or delete one that has ended."""
        before = self.describe(self.row(name))
        if self._store.change("UPDATE runs SET status = 'cancelled' WHERE id = ? AND status = 'queued'", name):
            self._progress.pop(name, None)
            return before | {"status": "cancelled"}
        self._delete(name)
        return before

    def prune(self) -> None:
        ended = self._store.rows("SELECT id, created FROM runs WHERE status != 'queued' ORDER BY created DESC")
        for rank, row in enumerate(ended):
            if rank >= problems.KEPT_RUNS or row["created"] < time.time() - 86_400 * problems.KEPT_RUN_DAYS:
                self._delete(row["id"])

    def _delete(self, name: str) -> None:
        shutil.rmtree(self._folder(name), ignore_errors=True)  # first, so that it frees a full disk
        self._store.change("DELETE FROM runs WHERE id = ?", name)

    def _folder(self, name: str) -> Path:
        return self._store.folder / "runs" / name

    def _work(self, worker: Worker) -> None:
        while not self._is_stopping:
            with contextlib.suppress(FirmwattError):
                worker.call(tasks.warm_up)
            row = self._next()
            self._finish(row["id"], *self._outcome(worker, row["id"], JobRequest.stored(row["request"])))

    def _next(self) -> sqlite3.Row:
        with self._news:
            while True:
                for row in self._store.rows("SELECT id, request FROM runs WHERE status = 'queued' ORDER BY created"):
                    if row["id"] not in self._progress:
                        self._progress[row["id"]] = 0.0
                        return row
                self._news.wait()

    def _outcome(self, worker: Worker, name: str, request: JobRequest) -> tuple[str | None, ...]:
        def watch(share: float | None) -> bool:
            if share is not None and name in self._progress:
                self._progress[name] = share
            return self._store.row("SELECT 1 FROM runs WHERE id = ? AND status = 'queued'", name) is not None

        try:
            folders = self._store.folder, self._folder(name)
            return "done", *worker.call(tasks.run_job, request, *folders, self._scheduler, watch=watch), None
        except FirmwattError as error:
            return "failed", None, None, str(error).replace(str(self._store.folder), "the data folder")

    def _finish(self, name: str, *outcome: str | None) -> None:
        """On a full disk it waits for room."""
        statement = (
            "UPDATE runs SET status = ?, summary = ?, headline = ?, error = ? WHERE id = ? AND status = 'queued'"
        )
        while not self._is_stopping:
            try:
                if not self._store.change(statement, *outcome, name):
                    shutil.rmtree(self._folder(name), ignore_errors=True)
                break
            except DiskError:
                time.sleep(1)
        self._progress.pop(name, None)
