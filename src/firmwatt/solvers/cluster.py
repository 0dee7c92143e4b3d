"""A Dask cluster as an executor, with each way that it can fail put into one line."""

import concurrent.futures
import contextlib
import logging
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from firmwatt.model.errors import FirmwattError, InputError, WorkerDiedError, WorkersLostError
from firmwatt.solvers.deadline import Deadline
from firmwatt.version import __version__

_LOG = logging.getLogger("firmwatt")
_CONNECT_SECONDS = 10
_WAIT_FOR_WORKERS_SECONDS = 30
_POLL_SECONDS = 0.5
_INSTALL = "Install the same version on the scheduler and on every worker."


@dataclass
class Cluster:
    address: str
    client: Any
    executor: Executor
    lost: str = ""  # why the watch gave it up
    checked: set[str] = field(default_factory=set)  # the workers that have the right version

    def failure_of(self, error: BaseException) -> BaseException:
        from distributed import KilledWorker

        if isinstance(error, KilledWorker):
            return WorkerDiedError("Each Dask worker that ran this task died, perhaps for lack of memory.")
        is_cut_off = isinstance(error, concurrent.futures.CancelledError) or self.client.status != "running"
        if isinstance(error, FirmwattError) or not (is_cut_off or self.lost):
            return error
        return WorkersLostError(self.lost or f"The Dask scheduler at {self.address} stopped answering.")

    def check_workers(self) -> bool:
        """Whether there are any. Each new one must have this very firmwatt."""
        workers = set(self.client.sync(self.client.scheduler.ncores, callback_timeout=3 * _CONNECT_SECONDS))
        if new := sorted(workers - self.checked):
            for worker, build in self.client.run(_build_finder(), workers=new, on_error="ignore").items():
                _require_same(f"worker at {worker}", build)
            self.checked.update(new)
        return bool(workers)

    def watch(self, is_over: threading.Event) -> None:
        """Tasks would wait for ever on a cluster that has lost all its workers, or its scheduler."""
        alone = Deadline(_WAIT_FOR_WORKERS_SECONDS)
        while not (is_over.wait(_POLL_SECONDS) or self.lost):
            try:
                has_workers = self.check_workers()
            except InputError as error:
                self.lost = str(error)
            except Exception:  # Dask has many ways to say that the line is dead
                self.lost = f"The Dask scheduler at {self.address} stopped answering."
            else:
                alone = Deadline(_WAIT_FOR_WORKERS_SECONDS) if has_workers else alone
                self.lost = _no_workers(self.address) if alone.passed else ""
        if self.lost:
            self.client.close(timeout=_POLL_SECONDS)


def _no_workers(address: str) -> str:
    return (
        f"The Dask scheduler at {address} has had no worker for {_WAIT_FOR_WORKERS_SECONDS} seconds. Start one with: "
        f"dask worker {address}"
    )


@contextlib.contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'firmwatt[cluster]'") from None
    with _quiet_dask():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address} ({error}). Check that it runs there."
            ) from None
        is_over = threading.Event()
        try:
            _require_same("scheduler", client.run_on_scheduler(_build_finder()))
            _wait_for_workers(client, address)
            cluster = Cluster(address, client, client.get_executor(pure=False))
            cluster.check_workers()
            threading.Thread(target=cluster.watch, args=(is_over,), daemon=True).start()
            yield cluster
        finally:
            is_over.set()
            with contextlib.suppress(Exception):
                client.close(timeout=2)


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Its logs repeat our one line as tracebacks, and a site has to travel with its task however large it is."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        logger.setLevel(level)


def _wait_for_workers(client: Any, address: str) -> None:
    if not client.nthreads():
        _LOG.warning("The Dask scheduler at %s has no worker yet. Waiting for one.", address)
    try:
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
    except TimeoutError:
        raise InputError(_no_workers(address)) from None


def _build_finder() -> Callable[[], tuple[str, str] | None]:
    """A local function is sent whole, so it also runs where there is no firmwatt."""

    def build() -> tuple[str, str] | None:
        """The version, and a digest of the code, since two checkouts may share a version."""
        import hashlib
        from importlib import import_module, metadata, util
        from pathlib import Path

        if util.find_spec("firmwatt") is None:
            return None
        package = import_module("firmwatt")
        texts = sorted(path.read_text(encoding="utf-8") for path in Path(package.__path__[0]).rglob("*.py"))
        version = getattr(package, "__version__", None) or metadata.version("firmwatt")
        return version, hashlib.sha256("".join(texts).encode()).hexdigest()

    return build


def _require_same(who: str, build: Sequence[str] | None) -> None:
    ours = _build_finder()()
    if build is None or tuple(build) != ours:
        has = (
            "no firmwatt" if build is None else f"{'another build of ' * (build[0] == __version__)}firmwatt {build[0]}"
        )
        raise InputError(f"The Dask {who} has {has}, and this is {__version__}. {_INSTALL}")
