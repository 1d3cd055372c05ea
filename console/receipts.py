"""Which texts each caller sent under each id. It holds digests only, and outlives a restart."""

import hashlib
import sqlite3
import threading
import time
from pathlib import Path

from credid.pipeline.errors import SettingsError

_KEPT = 100_000
_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS receipts (
    number INTEGER PRIMARY KEY AUTOINCREMENT, slot BLOB, text_sha256 TEXT, sent_at REAL, UNIQUE (slot, text_sha256)
);
"""


def _slot(caller: str, audit_id: str) -> bytes:
    return hashlib.sha256(f"{caller} {audit_id}".encode()).digest()


class Receipts:
    def __init__(self, file: Path, kept: int = _KEPT) -> None:
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            self._database = sqlite3.connect(file, check_same_thread=False)
            self._database.executescript(_SCHEMA)
            if not self._database.execute(
                "SELECT 1 FROM pragma_table_info('receipts') WHERE name = 'confidential'"
            ).fetchone():
                self._database.execute("ALTER TABLE receipts ADD COLUMN confidential INTEGER NOT NULL DEFAULT 0")
        except sqlite3.Error as error:
            raise SettingsError(f"the console cannot keep its receipts in {file}: {error}") from None
        self._kept, self._lock = kept, threading.Lock()

    def add(self, caller: str, audit_id: str, text_sha256: str, *, confidential: bool = False) -> None:
        with self._lock, self._database:
            insert = "INSERT OR REPLACE INTO receipts (slot, text_sha256, sent_at, confidential) VALUES (?, ?, ?, ?)"
            self._database.execute(insert, (_slot(caller, audit_id), text_sha256, time.time(), confidential))
            self._database.execute("DELETE FROM receipts WHERE number <= last_insert_rowid() - ?", (self._kept,))

    def sent(self, caller: str, audit_id: str) -> dict[str, float]:
        """When each text was last sent, by its digest."""
        with self._lock:
            select = "SELECT text_sha256, sent_at FROM receipts WHERE slot = ?"
            return dict(self._database.execute(select, (_slot(caller, audit_id),)))

    def was_confidential(self, caller: str, audit_id: str, text_sha256: str) -> bool:
        """When it was last sent."""
        with self._lock:
            select = "SELECT 1 FROM receipts WHERE slot = ? AND text_sha256 = ? AND confidential"
            return self._database.execute(select, (_slot(caller, audit_id), text_sha256)).fetchone() is not None
