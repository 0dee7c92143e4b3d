"""A process that stays warm between tasks, and can be killed during one."""

import contextlib
import multiprocessing
import os
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from firmwatt.model.errors import FirmwattError, SolverError, WorkerDiedError
from firmwatt.solvers.executor import end_with_parent

Answer = TypeVar("Answer")
_CHANNEL: list[Connection] = []  # in a worker, to its server


def tell_progress(share: float) -> None:
    for channel in _CHANNEL:
        channel.send(("progress", share))


class Worker:
    """Callers take turns. `niceness` lets set-points go first."""

    def __init__(self, niceness: int) -> None:
        self._niceness, self._turn = niceness, threading.Lock()
        self._running: tuple[BaseProcess, Connection] | None = None

    def call(
        self, task: Callable[..., Answer], *arguments: Any, watch: Callable[[float | None], bool] | None = None
    ) -> Answer:
        """`watch` is told of progress, and asked now and then whether to go on."""
        with self._turn:
            try:
                channel = self._channel()
                channel.send((task, arguments))
                kind, value = self._answer(channel, watch or (lambda _: True))
            except (EOFError, OSError):
                self.stop()
                raise WorkerDiedError("The worker process died, perhaps for lack of memory.") from None
        if kind == "error":
            raise value
        answer: Answer = value
        return answer

    @staticmethod
    def _answer(channel: Connection, watch: Callable[[float | None], bool]) -> tuple[str, Any]:
        while True:
            kind, value = channel.recv() if channel.poll(0.1) else ("progress", None)
            if kind != "progress":
                return kind, value
            if not watch(value):
                raise EOFError

    def _channel(self) -> Connection:
        if self._running is None or not self._running[0].is_alive():
            self.stop()
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs, self._niceness))
            process.start()
            theirs.close()
            self._running = process, ours
        return self._running[1]

    def stop(self) -> None:
        running, self._running = self._running, None
        if running:
            running[0].kill()
            running[0].join()


def _serve(channel: Connection, niceness: int) -> None:
    end_with_parent()
    if hasattr(os, "nice"):
        os.nice(niceness)
    _CHANNEL.append(channel)
    with contextlib.suppress(EOFError, OSError):
        while True:
            task, arguments = channel.recv()
            channel.send(_outcome(task, arguments))


def _outcome(task: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[str, Any]:
    try:
        return "answer", task(*arguments)
    except FirmwattError as error:
        return "error", error
    except Exception as error:
        traceback.print_exc()
        return "error", SolverError(f"firmwatt failed ({type(error).__name__}). The server's log has the details.")
