"""Generation events on disk, until the broker has them. Every process of a vendor's may share the file."""

import logging
import sqlite3
import threading
import time
import uuid
from pathlib import Path

from credid.pipeline.wire.messages import GenerationEvent

logger = logging.getLogger(__name__)

ORPHANED_AFTER_S = 10  # another process's events are then sent too: at worst twice, which is harmless
# NORMAL survives the death of a process, and spares each reply a wait for the disk.
_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS events (number INTEGER PRIMARY KEY AUTOINCREMENT, owner TEXT, added_at REAL, event TEXT);
"""


def _opened(file: Path | str) -> sqlite3.Connection:
    database = sqlite3.connect(file, timeout=5, check_same_thread=False)
    database.executescript(_SCHEMA)
    return database


class Spool:
    def __init__(self, file: Path) -> None:
        self._owner, self._lock = uuid.uuid4().hex, threading.Lock()
        self.file: Path | None = file
        try:
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._databases = [_opened(file), _opened(":memory:")]
        except (OSError, sqlite3.Error) as error:
            logger.warning("generation events can wait only in memory (%s): set vendor.spool_folder", error)
            self.file, self._databases = None, [_opened(":memory:")]

    def add(self, event: GenerationEvent) -> None:
        """In memory if the disk is full: a reply is not failed for that."""
        row = self._owner, time.time(), event.model_dump_json()
        with self._lock:
            for database in self._databases:
                try:
                    with database:
                        database.execute("INSERT INTO events (owner, added_at, event) VALUES (?, ?, ?)", row)
                    return
                except sqlite3.Error as error:
                    logger.warning("a generation event could not be spooled: %s", error)

    def oldest(self, most: int) -> dict[tuple[int, int], GenerationEvent]:
        """Ours and orphans, by a name for `remove`."""
        query = "SELECT number, event FROM events WHERE owner = ? OR added_at < ? ORDER BY number LIMIT ?"
        with self._lock:
            for at, database in enumerate(self._databases):
                if rows := database.execute(query, (self._owner, time.time() - ORPHANED_AFTER_S, most)).fetchall():
                    return {(at, number): GenerationEvent.model_validate_json(event) for number, event in rows}
        return {}

    def remove(self, names: list[tuple[int, int]]) -> None:
        with self._lock, self._databases[names[0][0]] as database:
            database.executemany("DELETE FROM events WHERE number = ?", [(number,) for _, number in names])

    def own_count(self) -> int:
        query = "SELECT count(*) FROM events WHERE owner = ?"
        with self._lock:
            return sum(database.execute(query, (self._owner,)).fetchone()[0] for database in self._databases)
