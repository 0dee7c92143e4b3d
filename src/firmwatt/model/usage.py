"""Which keys of its site a run has read, so that none is ignored in silence.

The objects made from a site note a key whenever the attribute that holds it is read. Keys are dotted, with no
number for a table in an array, as in "solar.power_factor".
"""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, ClassVar

_READ: ContextVar[set[str] | None] = ContextVar("read", default=None)
_NOTED_APART: set[str] = set()  # keys that reading their table does not cover; "{}" is any series


@contextlib.contextmanager
def recording() -> Iterator[set[str]]:
    """Collect the keys that are read within the block."""
    read = set[str]()
    token = _READ.set(read)
    try:
        yield read
    finally:
        _READ.reset(token)


@contextlib.contextmanager
def peeking() -> Iterator[None]:
    """For code that looks at a series' shape or at a setting, and makes no use of it. Also a decorator."""
    with recording():
        yield


def keys_being_read() -> set[str]:
    """The record that is being kept, or a new one that nobody will see."""
    read = _READ.get()
    return set() if read is None else read


def note(*keys: str) -> None:
    keys_being_read().update(keys)


def noted_apart(*keys: str) -> tuple[str, ...]:
    """Declare keys that count as read only if they are noted themselves."""
    _NOTED_APART.update(keys)
    return keys


def is_covered(key: str, read: Collection[str]) -> bool:
    """Whether the key was read, by itself or with its table."""
    names = key.split(".")
    for depth in range(len(names), 0, -1):
        if (table := ".".join(names[:depth])) in read:
            return True
        if table in _NOTED_APART or ".".join(["{}", *names[1:depth]]) in _NOTED_APART:
            return False
    return False


class Tracked:
    """Reading an attribute in `_SITE_KEYS` notes its keys, with `_table()` in place of "{}"."""

    _SITE_KEYS: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    def __init_subclass__(cls) -> None:
        noted_apart(*(key for keys in cls._SITE_KEYS.values() for key in keys))

    def _table(self) -> str:
        return ""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            if name in type(self)._SITE_KEYS and (read := _READ.get()) is not None:
                read.update(key.format(self._table()) for key in type(self)._SITE_KEYS[name])
            return object.__getattribute__(self, name)
