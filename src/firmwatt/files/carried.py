"""Find a site's files: on disk, or among those that travelled with it to a worker that has no shared disk."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

_CARRIED: ContextVar[Mapping[str, bytes] | None] = ContextVar("carried", default=None)


def portable(path: "str | os.PathLike[str]") -> str:
    """A path as text that names the same carried file on Windows and elsewhere."""
    return PurePosixPath(os.fspath(path).replace("\\", "/")).as_posix()


def carried_name(folder: Path, written: "str | os.PathLike[str]") -> str:
    """Under which a file that a site names travels."""
    name = portable(written)
    return name if PureWindowsPath(name).anchor else portable(PurePosixPath(portable(folder)) / name)


@contextlib.contextmanager
def carrying(files: Mapping[str, bytes]) -> Iterator[None]:
    """For a while, these are the only files."""
    token = _CARRIED.set(files)
    try:
        yield
    finally:
        _CARRIED.reset(token)


def carried_bytes(path: Path) -> bytes | None:
    """None where files come from the disk."""
    files = _CARRIED.get()
    if files is not None and portable(path) not in files:
        raise FileNotFoundError(path)
    return None if files is None else files[portable(path)]


def locate(folder: Path, written: "str | os.PathLike[str]") -> Path:
    """Relative to the site file; failing that to the working folder, where a `--set` was typed."""
    if _CARRIED.get() is not None:
        return Path(carried_name(folder, written))
    path = Path(os.path.expanduser(written))  # noqa: PTH111 (`Path.expanduser` raises on an unknown user)
    options = (folder / path, folder / str(path).replace("\\", "/"), path)
    return next(filter(os.path.exists, options), options[0])


def portable_values(value: Any) -> Any:
    """Tables with their paths as text, since a worker on another system cannot unpickle this one's."""
    if isinstance(value, Mapping):
        return {key: portable_values(item) for key, item in value.items()}
    if isinstance(value, list):
        return [portable_values(item) for item in value]
    return portable(value) if isinstance(value, os.PathLike) else value
