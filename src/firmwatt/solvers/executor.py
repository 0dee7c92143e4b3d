"""Where work runs. Anything that is a `concurrent.futures.Executor` will do."""

import contextlib
import functools
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import ParamSpec, TypeVar

from firmwatt.model.errors import InputError, SolverError
from firmwatt.model.usage import keys_being_read, recording

P = ParamSpec("P")
R = TypeVar("R")

_CONNECT_SECONDS = 10


class InlineExecutor(Executor):
    """Runs each task at once, in this process."""

    def submit(self, task: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        future: Future[R] = Future()
        future.set_result(task(*args, **kwargs))
        return future


class _Remote(Executor):
    """Other processes, which also tell this one which keys of the site their tasks read."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, task: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> Future[R]:
        future: Future[R] = Future()
        read = keys_being_read()

        def hand_over(done: Future[tuple[R, set[str]]]) -> None:
            try:
                answer, keys = done.result()
            except BaseException as error:
                future.set_exception(error)
            else:
                read.update(keys)
                future.set_result(answer)

        self._executor.submit(_recorded, functools.partial(task, *args, **kwargs)).add_done_callback(hand_over)
        return future


def _recorded(task: Callable[[], R]) -> tuple[R, set[str]]:
    with recording() as read:
        return task(), read


@contextlib.contextmanager
def open_executor(workers: int, scheduler: str | None = None) -> Iterator[Executor]:
    """A Dask cluster, so many local processes, or this process. Tasks that have not started by the end are dropped."""
    with contextlib.ExitStack() as stack:
        executor = _cluster(scheduler, stack) if scheduler else _local(workers)
        try:
            yield executor if isinstance(executor, InlineExecutor) else _Remote(executor)
        except BrokenProcessPool:
            raise SolverError("A worker process died, perhaps for lack of memory. Try fewer --workers.") from None
        finally:
            if isinstance(executor, ProcessPoolExecutor):
                executor.shutdown(cancel_futures=True)


def _cluster(address: str, stack: contextlib.ExitStack) -> Executor:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'firmwatt[cluster]'") from None
    try:
        client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address} ({error}). Check that it runs there.") from None
    # Dask's own warning about large tasks is no use to our users: a site has to travel with its task.
    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", "Sending large graph")
    executor: Executor = client.get_executor(pure=False)
    return executor


def _local(workers: int) -> Executor:
    if workers <= 1:
        return InlineExecutor()
    # A forked child would inherit HiGHS's thread pool without its threads.
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_end_with_parent)


def _end_with_parent() -> None:
    """Workers of a killed run would otherwise wait for ever."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
