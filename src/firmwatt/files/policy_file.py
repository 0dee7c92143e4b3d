"""Store a policy as a zip of NumPy arrays and one JSON header. Nothing in it is pickled or run."""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from firmwatt.files.decode import read_bytes
from firmwatt.files.policy_schema import AnyArray, DamageError, Loading, Record
from firmwatt.model import limits
from firmwatt.model.errors import InputError
from firmwatt.model.policy import Policy

POLICY_FILE = "policy.npz"
_HEADER = "policy.json"


def _with_moment_and_market(stored: dict[str, Any]) -> dict[str, Any]:
    """In version 1, a building's plan begins with a whole step and does not keep [prices] apart from the tariff."""
    if "controller" in stored["fields"]:
        added = {"elapsed": 0.0, "market_per_kwh": None, "exports_earn_market": False}
        stored["fields"]["controller"]["fields"]["terms"]["fields"] |= added
    return stored


# A change to a released record's fields needs a new version. Add here the function that brings the stored policy, as
# the header holds it, from the version before to that one. A new record needs none.
MIGRATIONS: Mapping[int, Callable[[dict[str, Any]], dict[str, Any]]] = {2: _with_moment_and_market}
FORMAT_VERSION = max(MIGRATIONS, default=1)

_UNREADABLE = (
    zipfile.BadZipFile, zlib.error, LookupError, TypeError, ValueError, AttributeError, EOFError, RuntimeError, OSError,
    OverflowError, MemoryError,
)  # fmt: skip


def policy_bytes(policy: Policy, records: Iterable[Record]) -> bytes:
    """The same policy gives the same bytes."""
    arrays: list[AnyArray] = []
    stored = next(record for record in records if record.holder is type(policy)).store(policy, arrays)
    members = {_HEADER: json.dumps({"format_version": FORMAT_VERSION, "policy": stored}).encode()}
    for number, array in enumerate(arrays):
        np.save(member := io.BytesIO(), np.ascontiguousarray(array), allow_pickle=False)
        members[f"{number}.npy"] = member.getvalue()
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=1)
    return content.getvalue()


def read_policy(path: Path, record_named: Callable[[str], Record]) -> Policy:
    """`path` is the file, or the folder that holds it."""
    if path.is_dir() and not (path / POLICY_FILE).exists():
        raise InputError(f"{path} holds no {POLICY_FILE}. Write one by running a job for one day with --out.")
    path = path / POLICY_FILE if path.is_dir() else path
    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.require_at_most(size, limits.UNPACKED_BYTES, f"bytes in {path}, unpacked", "Run its job again.")
            return _policy_in(archive, _migrated(json.loads(archive.read(_HEADER)), path), record_named)
    except InputError:
        raise
    except _UNREADABLE as error:
        cause = f": {error}" if isinstance(error, DamageError) else ""
        raise InputError(
            f"{path} is not a firmwatt policy, or is damaged{cause}. Run its job again with --out."
        ) from None


def _migrated(header: dict[str, Any], path: Path) -> dict[str, Any]:
    version, newest = header["format_version"], max(MIGRATIONS, default=1)
    if type(version) is not int or not 1 <= version <= newest:
        raise InputError(
            f"{path} has format_version {str(version)[:20]}, and this firmwatt reads up to {newest}. Upgrade firmwatt."
        )
    stored: dict[str, Any] = header["policy"]
    for later in range(version + 1, newest + 1):
        stored = MIGRATIONS[later](stored)
    return stored


def _policy_in(archive: zipfile.ZipFile, stored: dict[str, Any], record_named: Callable[[str], Record]) -> Policy:
    def array(number: int) -> AnyArray:
        return np.lib.format.read_array(io.BytesIO(archive.read(f"{number}.npy")), allow_pickle=False)

    try:
        policy: Policy = record_named(stored["type"]).load(stored, Loading(array), "policy")
    except InputError as error:  # from a class that checks itself
        raise DamageError(str(error).rstrip(".")) from None
    return policy
