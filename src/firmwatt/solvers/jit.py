"""Compiled kernels, and threads to run them on."""

import contextlib
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import overload, register_jitable

from firmwatt.model import storage
from firmwatt.solvers.deadline import CLOCK

P = ParamSpec("P")
R = TypeVar("R")

# Below this many array cells, starting a thread costs more than it saves.
CELLS_PER_THREAD = 400_000
# These flags let sums vectorise, and leave infinities and NaN their meaning. They may also reorder `a - b + tiny`,
# so guard a divisor with `max`.
_ARITHMETIC = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_LAST_CHECKED_NUMBA = (0, 68)  # for `_QuickCache`, which leans on its internals

for _physics in (
    storage.drain_kwh, storage.power_to_drain_kw, storage.power_range_kw, storage.wear, storage.step_battery
):  # fmt: skip
    register_jitable(no_cfunc_wrapper=True, **_ARITHMETIC)(_physics)


class _StopTheClock(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        CLOCK.stop()

    def on_end(self, _: object) -> None:
        CLOCK.resume()


event.register("numba:compiler_lock", _StopTheClock())


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first importing all that numba can compile, which takes half a second."""

    def load_overload(self, signature: object, context: object) -> object:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def compiled(function: Callable[P, R], **more: bool) -> Callable[P, R]:
    """Compile with numba on first use, and keep the machine code on disk where there is room for it.

    Called from another kernel, it is compiled into that one, without the costly wrappers that Python needs.
    """
    options = {**_ARITHMETIC, **more}

    @functools.cache
    def kernel() -> Any:
        found = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        with contextlib.suppress(RuntimeError):  # neither the install folder nor the user's cache can be written
            found.enable_caching()
            if numba.version_info.short <= _LAST_CHECKED_NUMBA:
                found._cache = _QuickCache(function)
        return found

    @functools.wraps(function)
    def entry(*args: P.args, **kwargs: P.kwargs) -> R:
        return cast(R, kernel()(*args, **kwargs))

    overload(entry, jit_options={"no_cfunc_wrapper": True, **options}, strict=False)(lambda *_: function)
    return entry


def compiled_leaf(function: Callable[P, R]) -> Callable[P, R]:
    """For a small kernel that makes no array. Counting references to its arguments would take longer than its work."""
    return compiled(function, _nrt=False)


def in_threads(work: Callable[[int, int], None], items: int, cells_per_item: int) -> None:
    """Call `work(first, past_last)` on slices of `items`, on as many cores as the size repays.

    Plain threads, unlike numba's own pool, survive a fork and calls from several threads at once.
    """
    threads = min(cores(), items, items * cells_per_item // CELLS_PER_THREAD)
    if threads <= 1:
        work(0, items)
        return
    edges = [items * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(work, edges[1:-1], edges[2:])
        work(edges[0], edges[1])
        list(others)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
