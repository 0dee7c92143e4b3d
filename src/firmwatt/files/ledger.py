"""A batch's sites: packed to travel to a worker, and marked on disk once they are done."""

import collections
import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from firmwatt.files.carried import carried_name, locate, portable
from firmwatt.files.decode import read_bytes
from firmwatt.files.results import json_text, write_files
from firmwatt.files.site_document import read_document, with_overrides
from firmwatt.model import limits
from firmwatt.model.site import FORMAT_VERSION

_PATH_KEYS = ("file", "scenarios", "urdb", "validate_on", "sessions")
_MARK = "done.json"


def packed(site: Path, overrides: Mapping[str, Any]) -> dict[str, bytes]:
    """The site file and every file that it names, under the paths that a worker will look for."""
    files = {portable(site): read_bytes(site, limits.SITE_FILE_BYTES)}
    for written in dict.fromkeys(_paths(with_overrides(read_document(site)[0], overrides))):
        if os.path.exists(path := locate(site.parent, written)):  # noqa: PTH110 (a missing one is the worker's to report)
            files[carried_name(site.parent, written)] = read_bytes(path)
    return files


def _paths(table: Any) -> Iterator[str]:
    for key, value in table.items() if isinstance(table, Mapping) else enumerate(table):
        if key in _PATH_KEYS and isinstance(value, str | Path):
            yield str(value)
        elif isinstance(value, Mapping) or (isinstance(value, list) and value and isinstance(value[0], Mapping)):
            yield from _paths(value)


def fingerprint(files: Mapping[str, bytes], request: object) -> str:
    """Changes with any byte of the input, or any option."""
    parts = [repr(request).encode(errors="replace"), *files.values()]
    return _digest(" ".join(map(_digest, parts)))


def _digest(content: str | bytes) -> str:
    return hashlib.sha256(content.encode(errors="replace") if isinstance(content, str) else content).hexdigest()


def folder_names(sites: Sequence[Path], parent: Path) -> list[str]:
    """Each site file's name, with a mark of its path where two are alike. A site keeps the folder that it has."""
    stems = [re.sub(r"[^\w-]+", "_", site.stem)[:60] or "site" for site in sites]
    counts, names = collections.Counter(map(str.casefold, stems)), []
    for stem, site in zip(stems, sites, strict=True):
        marked = f"{stem}-{_identity(site)}"
        is_plain = counts[stem.casefold()] == 1 or _owner(parent / stem) == _identity(site)
        names.append(stem if is_plain and not (parent / marked).is_dir() else marked)
    return names


def _identity(site: Path) -> str:
    return _digest(str(site.absolute()))[:10]


def _owner(folder: Path) -> object:
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        return json.loads((folder / _MARK).read_bytes())["site"]
    return None


def has_results(folder: Path) -> bool:
    return _owner(folder) is not None


def finished_row(folder: Path, wanted: str) -> dict[str, Any] | None:
    """The row of a site that was done with this fingerprint, and whose files are still whole."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        mark = json.loads((folder / _MARK).read_bytes())
        if mark["fingerprint"] == wanted and all(
            _digest((folder / name).read_bytes()) == digest for name, digest in mark["files"].items()
        ):
            return dict(mark["row"])
    return None


def record(folder: Path, site: Path, files: Mapping[str, str | bytes], row: Mapping[str, Any], stamp: str) -> None:
    """The mark is replaced last, so a run that is killed leaves a site either done or to be done again."""
    for draft in folder.glob(".*.tmp"):
        draft.unlink(missing_ok=True)
    digests = {name: _digest(content) for name, content in files.items()}
    mark = {"format_version": FORMAT_VERSION, "site": _identity(site), "fingerprint": stamp}
    write_files(folder, {**files, _MARK: json_text({**mark, "files": digests, "row": row})})
