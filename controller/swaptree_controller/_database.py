"""The state file: its schema, its lock, and the one thread that touches it."""

import asyncio
import fcntl
import os
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import grpc

from swaptree._errors import InputError, SwaptreeError
from swaptree_proto._serving import Refused

Result = TypeVar("Result")

VERSION = 2  # Version 1 has the same tables, but its trees have no lanes, order, cutoffs or rounds.
_APPLICATION = int.from_bytes(b"swpt")
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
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


class Database:
    """`failure` is set by the first transaction that fails, after which the controller stops."""

    def __init__(self, path: Path) -> None:
        self._path = path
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
            self._check()
        except sqlite3.OperationalError as error:
            raise SwaptreeError(self._unwritable(error)) from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path}: this is not a controller's state: {error}") from None
        self._thread = ThreadPoolExecutor(1)

    def _check(self) -> None:
        application, version, tables = (
            self._connection.execute(query).fetchone()[0]
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if tables and application != _APPLICATION:
            raise InputError(f"{self._path}: this database is not a controller's state")
        if version > VERSION:
            raise InputError(f"{self._path}: version {version} is newer than this swaptree reads")
        self._connection.execute("PRAGMA journal_mode = WAL")
        self._connection.execute("PRAGMA synchronous = FULL")  # Agents forget what is stored.
        if not tables:
            self._connection.executescript(_SCHEMA)
        elif version < VERSION:
            self._connection.execute(f"PRAGMA user_version = {VERSION}")

    def _unwritable(self, error: sqlite3.Error) -> str:
        return (
            f"{self._path}: cannot store the state: {error}. If the disk is full, free some space "
            "and start the controller again; the agents keep what is not yet stored"
        )

    async def run(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        """Do `work` as one transaction."""

        def transaction() -> Result:
            with self._connection:
                return work(self._connection)

        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, transaction)
        except sqlite3.Error as error:
            refusal = Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, self._unwritable(error))
            if not self.failure.done():
                self.failure.set_result(refusal)
            raise refusal from None

    def close(self) -> None:
        self._thread.shutdown()
        self._connection.close()
        os.close(self._lock)
