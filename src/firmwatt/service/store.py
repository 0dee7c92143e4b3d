"""What the service keeps: a SQLite database, and each uploaded file under the hash of its content."""

import contextlib
import hashlib
import json
import re
import sqlite3
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from firmwatt.files.results import write_files
from firmwatt.model.errors import InputError

# The database's `user_version` counts those that it has had. Add to the end, and never change one.
MIGRATIONS = (
    """
    CREATE TABLE runs (
        id TEXT PRIMARY KEY, job TEXT NOT NULL, request TEXT NOT NULL, form TEXT, status TEXT NOT NULL,
        created REAL NOT NULL, summary TEXT, headline TEXT, error TEXT
    );
    CREATE TABLE sites (name TEXT PRIMARY KEY, job TEXT NOT NULL, request TEXT NOT NULL, facts TEXT NOT NULL);
    CREATE TABLE plans (
        site TEXT PRIMARY KEY REFERENCES sites ON DELETE CASCADE,
        due REAL NOT NULL, summary TEXT NOT NULL, policy BLOB NOT NULL
    );
    CREATE TABLE measurements (
        site TEXT REFERENCES sites ON DELETE CASCADE, seconds REAL, state TEXT NOT NULL, setpoint TEXT NOT NULL,
        load_kw REAL, supply_kw REAL, saving_per_hour REAL, PRIMARY KEY (site, seconds)
    ) WITHOUT ROWID;
    CREATE TABLE series (
        site TEXT REFERENCES sites ON DELETE CASCADE, key TEXT, seconds REAL, step_seconds REAL NOT NULL,
        value REAL NOT NULL, PRIMARY KEY (site, key, seconds)
    ) WITHOUT ROWID;
    """,
    "CREATE TABLE memories (site TEXT PRIMARY KEY REFERENCES sites ON DELETE CASCADE, memory TEXT NOT NULL);",
)
DATABASE = "firmwatt.sqlite"
_UNUSED_FILE_SECONDS = 86_400  # a form may still be open
_MOST_LOG_PAGES = 20_000  # past 80 MB of log, a commit makes a checkpoint itself and does not wait for the timer's


class DiskError(Exception):
    """Nothing was stored."""


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._lock = folder.absolute(), threading.RLock()
        try:
            (folder / "files").mkdir(parents=True, exist_ok=True)
            self._claim = _claimed(folder)
            self._database = sqlite3.connect(folder / DATABASE, check_same_thread=False)
            self._database.row_factory = sqlite3.Row
            # A commit then survives the process at once, and a power cut after the next checkpoint.
            self._database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL; PRAGMA foreign_keys=ON;")
            self._database.execute(f"PRAGMA wal_autocheckpoint={_MOST_LOG_PAGES}")
            _migrate(self._database, folder)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"Cannot keep data in {folder}: {error}. Choose another with --data.") from None

    def rows(self, query: str, *values: Any) -> list[sqlite3.Row]:
        with self._lock:
            return self._database.execute(query, values).fetchall()

    def row(self, query: str, *values: Any) -> sqlite3.Row | None:
        return next(iter(self.rows(query, *values)), None)

    def change(self, statement: str, *values: Any) -> int:
        """Returns how many rows it changed."""
        with self.transaction() as database:
            return database.execute(statement, values).rowcount

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:
                yield self._database
        except sqlite3.OperationalError as error:
            raise DiskError(f"The server cannot store it ({error}). Its disk may be full.") from None

    def checkpoint(self) -> None:
        """Move the log into the database. That waits for the disk, so most of it is done while set-points go on."""
        with contextlib.suppress(sqlite3.OperationalError):  # on a full disk the log stays, and loses nothing
            with contextlib.closing(sqlite3.connect(self.folder / DATABASE)) as database:
                database.execute("PRAGMA wal_checkpoint(PASSIVE)")
            self.rows("PRAGMA wal_checkpoint(PASSIVE)")  # what came meanwhile, or the log could never start again

    def keep_file(self, content: bytes) -> str:
        digest = hashlib.sha256(content).hexdigest()
        try:
            if self.has_file(digest):
                file_path(self.folder, digest).touch()
            else:
                write_files(self.folder / "files", {digest: content})
        except (InputError, OSError):
            raise DiskError("The server cannot store the file. Its disk may be full.") from None
        return digest

    def has_file(self, digest: str) -> bool:
        return re.fullmatch("[0-9a-f]{64}", digest) is not None and file_path(self.folder, digest).is_file()

    def drop_unused_files(self) -> None:
        requests = self.rows("SELECT request FROM runs UNION ALL SELECT request FROM sites")
        used = {digest for row in requests for digest in json.loads(row["request"])["files"].values()}
        for path in (self.folder / "files").iterdir():
            if path.name not in used and path.stat().st_mtime < time.time() - _UNUSED_FILE_SECONDS:
                path.unlink(missing_ok=True)


def file_path(folder: Path, digest: str) -> Path:
    return folder / "files" / digest


def reader_of(folder: Path) -> contextlib.closing[sqlite3.Connection]:
    """For long reads, which must not hold up the one writer."""
    return contextlib.closing(sqlite3.connect(f"{(folder / DATABASE).as_uri()}?mode=ro", uri=True))


def _claimed(folder: Path) -> sqlite3.Connection:
    """A lock that ends with the process, on any system."""
    claim = sqlite3.connect(folder / "lock", timeout=2, check_same_thread=False)
    try:
        claim.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError:
        raise InputError(f"Another firmwatt serve is using {folder}. Stop it, or choose another with --data.") from None
    return claim


def _migrate(database: sqlite3.Connection, folder: Path) -> None:
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise InputError(
            f"{folder} has version {version}, and this firmwatt reads {len(MIGRATIONS)}. Upgrade firmwatt."
        )
    for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
        database.executescript(f"BEGIN; {script} PRAGMA user_version={number}; COMMIT;")
