"""The state file: its schema, its lock, and the one thread that touches it."""

import asyncio
import fcntl
import logging
import os
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import grpc

from swaptree._errors import InputError, SwaptreeError
from swaptree_proto._serving import Refused

Result = TypeVar("Result")

VERSION = 3
# This marks a database as a controller's state, so that no other program's is ever written to.
_APPLICATION = int.from_bytes(b"swpt")
# A new file starts at version 1, and `migrate` brings it up to date just as it does an old one.
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = 1;
CREATE TABLE facts (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE demands (
    id TEXT PRIMARY KEY, json TEXT NOT NULL,
    removed INTEGER NOT NULL DEFAULT 0, pairs INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE trees (
    id TEXT PRIMARY KEY, demand TEXT NOT NULL, source TEXT NOT NULL, destination TEXT NOT NULL,
    json TEXT NOT NULL, start_s REAL,
    removed INTEGER NOT NULL DEFAULT 0, delivered INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE deliveries (
    sequence INTEGER PRIMARY KEY, time_s REAL NOT NULL, tree TEXT NOT NULL,
    fidelity REAL NOT NULL, bit_error REAL NOT NULL, phase_error REAL NOT NULL
);
CREATE TABLE events (sequence INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE requests (id TEXT PRIMARY KEY, digest BLOB NOT NULL, demand TEXT NOT NULL);
COMMIT;
"""
# In version 2, trees may also have lanes, order, cutoffs and rounds, and deliveries be pruned.
_TO_VERSION_2 = (
    "ALTER TABLE demands ADD due_s REAL",
    "ALTER TABLE demands ADD done_s REAL",
    "ALTER TABLE demands ADD overdue INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE demands ADD refusal TEXT",
    "ALTER TABLE demands ADD last_s REAL NOT NULL DEFAULT 0",
    "ALTER TABLE trees ADD last_s REAL",
)
# A write-ahead log that has grown beyond this size is cut back when it has been written through.
_MAX_LOG_BYTES = 8 * 2**20
# While another program holds the file's lock, a transaction is tried this often. A warning comes
# after the first of the two times below, and is repeated after the second.
_RETRY_S = 0.1
_FIRST_WARNING_S = 1
_NEXT_WARNING_S = 30
# The errors that mean a lock, and those that a full disk can cause.
_LOCKED = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)

_log = logging.getLogger("swaptree.controller")


def _code(error: sqlite3.Error) -> int:
    """Return an error's primary result code, without the extended part."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def migrate(db: sqlite3.Connection) -> None:
    """Bring a file of any earlier version, or a new one, to `VERSION`, in an open transaction.

    In version 3, trees may also be sequential and have bright states, and demands may measure.
    """
    db.execute("BEGIN IMMEDIATE")
    version = db.execute("PRAGMA user_version").fetchone()[0]
    if version < 2:
        for statement in _TO_VERSION_2:
            db.execute(statement)
    if version < VERSION:
        db.execute(f"PRAGMA user_version = {VERSION}")


class Database:
    """An open state file, which no other controller can open meanwhile."""

    def __init__(self, path: Path) -> None:
        self._path = path
        # The real time of the last warning about another program's lock.
        self._warned_s = 0.0
        # The first transaction that fails sets this, after which the controller stops.
        self.failure: asyncio.Future[Refused] = asyncio.get_running_loop().create_future()
        if path.is_dir():
            raise InputError(f"{path}: the state must be a file, not a folder")
        try:
            # A lock on the file itself would interfere with SQLite's own.
            self._lock = os.open(f"{path.resolve()}.lock", os.O_CREAT | os.O_RDWR, 0o644)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SwaptreeError(f"{path}: another controller is using this state file") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be opened: {error.strerror}") from None
        try:
            self._connection = sqlite3.connect(path, check_same_thread=False)
            self._check_and_set_up()
        except sqlite3.OperationalError as error:
            raise SwaptreeError(self._unwritable(error)) from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path}: this is not a controller's state: {error}") from None
        # Every transaction runs on this one thread, in the order in which it was asked for.
        self._thread = ThreadPoolExecutor(1)

    def _check_and_set_up(self) -> None:
        """Refuse a file that is no state of a known version, and give a new one its tables."""
        (application,) = self._connection.execute("PRAGMA application_id").fetchone()
        (version,) = self._connection.execute("PRAGMA user_version").fetchone()
        (tables,) = self._connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if tables and application != _APPLICATION:
            raise InputError(f"{self._path}: this database is not a controller's state")
        if version > VERSION:
            raise InputError(f"{self._path}: version {version} is newer than this swaptree reads")
        self._connection.execute("PRAGMA journal_mode = WAL")
        # Agents forget a pair once it is stored, so each commit must survive a power cut.
        self._connection.execute("PRAGMA synchronous = FULL")
        if not tables:
            self._connection.executescript(_SCHEMA)
        self._connection.execute("PRAGMA busy_timeout = 10")  # `run` does the waiting.
        self._connection.execute(f"PRAGMA journal_size_limit = {_MAX_LOG_BYTES}")

    def _unwritable(self, error: sqlite3.Error) -> str:
        """Word a failure to write for the operator, with what to do about it."""
        advice = "Put that right"
        if _code(error) in _NO_ROOM:
            advice = "If the disk is full, free some space"
        elif _code(error) in _LOCKED:
            advice = "Close the program that has it open"
        return (
            f"{self._path}: cannot store the state: {error}. {advice} "
            "and start the controller again; the agents keep what is not yet stored"
        )

    async def run(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        """Do `work` as one transaction. While another connection has the lock, it is repeated."""

        def transaction() -> Result:
            with self._connection:
                return work(self._connection)

        started_s = time.monotonic()
        while True:
            try:
                return await asyncio.get_running_loop().run_in_executor(self._thread, transaction)
            except sqlite3.Error as error:
                if _code(error) not in _LOCKED:
                    refusal = Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, self._unwritable(error))
                    if not self.failure.done():
                        self.failure.set_result(refusal)
                    raise refusal from None
            warn_after_s = max(started_s + _FIRST_WARNING_S, self._warned_s + _NEXT_WARNING_S)
            if time.monotonic() > warn_after_s:
                self._warned_s = time.monotonic()
                _log.warning("waiting for another program's lock", extra={"state": str(self._path)})
            await asyncio.sleep(_RETRY_S)

    def close(self) -> None:
        """Finish the transactions that are queued, and release the file."""
        self._thread.shutdown()
        self._connection.close()
        os.close(self._lock)
