"""Where work runs. Anything that is a `concurrent.futures.Executor` will do."""

import contextlib
import functools
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import ParamSpec, TypeVar

from firmwatt.model.errors import WorkersLostError
from firmwatt.model.usage import keys_being_read, recording

P = ParamSpec("P")
R = TypeVar("R")

_MOST_WORKERS_ON_WINDOWS = 61


class InlineExecutor(Executor):
    """Runs each task at once, in this process."""

    def submit(self, task: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        future: Future[R] = Future()
        future.set_result(task(*args, **kwargs))
        return future


class _Remote(Executor):
    """Other processes, which also tell this one which keys of the site their tasks read."""

    def __init__(self, executor: Executor, failure_of: Callable[[BaseException], BaseException]) -> None:
        self._executor, self._failure_of = executor, failure_of

    def submit(self, task: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        future: Future[R] = Future()
        read = keys_being_read()

        def hand_over(done: Future[tuple[R, set[str]]]) -> None:
            try:
                answer, keys = done.result()
            except BaseException as error:
                future.set_exception(self._failure_of(error))
            else:
                read.update(keys)
                future.set_result(answer)

        try:
            self._executor.submit(_recorded, functools.partial(task, *args, **kwargs)).add_done_callback(hand_over)
        except Exception as error:
            future.set_exception(self._failure_of(error))
        return future


def _recorded(task: Callable[[], R]) -> tuple[R, set[str]]:
    with recording() as read:
        return task(), read


@contextlib.contextmanager
def open_executor(workers: int, scheduler: str | None = None) -> Iterator[Executor]:
    """A Dask cluster, so many local processes, or this process. Tasks that have not started by the end are dropped."""
    if scheduler:
        from firmwatt.solvers.cluster import open_cluster

        with open_cluster(scheduler) as cluster:
            yield _Remote(cluster.executor, cluster.failure_of)
    elif workers <= 1:
        yield InlineExecutor()
    else:
        pool = process_pool(workers)
        try:
            yield _Remote(pool, _local_failure)
        finally:
            pool.shutdown(cancel_futures=True)


def process_pool(workers: int) -> ProcessPoolExecutor:
    count = min(workers, _MOST_WORKERS_ON_WINDOWS) if sys.platform == "win32" else workers
    # A forked child would inherit HiGHS's thread pool without its threads.
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), initializer=end_with_parent)


def _local_failure(error: BaseException) -> BaseException:
    if isinstance(error, BrokenProcessPool):
        return WorkersLostError("A worker process died, perhaps for lack of memory. Try fewer --workers.")
    return error


def end_with_parent() -> None:
    """Workers of a killed run would otherwise wait for ever."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
