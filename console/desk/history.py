"""Each caller's own audits: ids and signed verdicts, never a text. It outlives a restart and the topic's retention."""

import hashlib
import json
import os
import sqlite3
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from credid.pipeline.errors import SettingsError

KEPT = 20_000  # for each caller, so that a busy one pushes out nobody else's
# `outcome` is `pending` and `verdict` null until the verdict is seen.
_SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA secure_delete = ON;
CREATE TABLE IF NOT EXISTS audits (
    number INTEGER PRIMARY KEY AUTOINCREMENT, owner BLOB, id TEXT, text_sha256 TEXT, confidential INTEGER,
    sent_at REAL, outcome TEXT, words TEXT, verdict BLOB, UNIQUE (owner, id, text_sha256, confidential)
);
CREATE INDEX IF NOT EXISTS by_owner ON audits (owner, number);
CREATE INDEX IF NOT EXISTS by_outcome ON audits (owner, outcome, number);
CREATE INDEX IF NOT EXISTS by_age ON audits (sent_at);
"""
_ONE = "owner = ? AND id = ? AND text_sha256 = ? AND confidential = ?"


class Audit(NamedTuple):
    id: str
    text_sha256: str
    confidential: bool


def _owner(caller: str) -> bytes:
    return hashlib.sha256(f"history {caller}".encode()).digest()


def _words(*parts: str) -> str:
    """What a search looks in. SQLite stops reading at a NUL."""
    return " ".join(parts).casefold().replace("\0", " ")


class History:
    """Threads may share it. With `days` of 0 it keeps nothing, and drops what it had."""

    def __init__(self, file: Path, days: float, kept: int = KEPT) -> None:
        self.days, self._kept, self._lock = days, kept, threading.Lock()
        try:
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            os.close(os.open(file, os.O_CREAT | os.O_RDWR, 0o600))
            self._database = sqlite3.connect(file, check_same_thread=False)
            self._database.executescript(_SCHEMA)
            self._expire()
        except (sqlite3.Error, OSError) as error:
            raise SettingsError(f"the console cannot keep its history in {file}: {error}") from None

    def add(self, caller: str, audits: Iterable[Audit]) -> None:
        """One that is sent again moves to the top."""
        if not self.days:
            return
        owner = _owner(caller)
        rows = [(owner, *one, time.time(), _words(one.id, one.text_sha256)) for one in audits]
        with self._lock, self._database:
            self._database.executemany(
                "INSERT OR REPLACE INTO audits (owner, id, text_sha256, confidential, sent_at, words, outcome) "
                "VALUES (?, ?, ?, ?, ?, ?, 'pending')",
                rows,
            )
            self._database.execute(
                "DELETE FROM audits WHERE owner = ?1 AND number <= "
                "(SELECT number FROM audits WHERE owner = ?1 ORDER BY number DESC LIMIT 1 OFFSET ?2)",
                (owner, self._kept),
            )
        self._expire()

    def settle(self, caller: str, audit: Audit, signed: bytes) -> None:
        """`signed` has been verified. An audit that the caller never sent does not become its own."""
        verdict = json.loads(signed)
        named = (one[field] for one in verdict["attributions"] for field in ("vendor", "model"))
        metadata = json.dumps(verdict["metadata"], ensure_ascii=False)
        words = _words(audit.id, audit.text_sha256, verdict["decided_at"], metadata, *dict.fromkeys(named))
        update = f"UPDATE audits SET outcome = ?, words = ?, verdict = ? WHERE {_ONE} AND verdict IS NULL"
        self._run(update, verdict["outcome"], words, signed, _owner(caller), *audit)

    def pending(self, caller: str) -> list[Audit]:
        select = "SELECT id, text_sha256, confidential FROM audits WHERE owner = ? AND outcome = 'pending'"
        return [Audit(name, digest, bool(is_set)) for name, digest, is_set in self._run(select, _owner(caller))]

    def search(self, caller: str, query: str, outcome: str, start: int, count: int) -> tuple[int, list[dict[str, Any]]]:
        """How many hold every word of the query, and `count` of them from `start`, the newest first."""
        self._expire()
        terms = _words(query).split()
        chosen = "FROM audits WHERE owner = ? AND ? IN ('', outcome)" + " AND instr(words, ?)" * len(terms)
        values = (_owner(caller), outcome, *terms)
        ((total,),) = self._run(f"SELECT count(*) {chosen}", *values)
        select = f"SELECT id, text_sha256, sent_at, verdict {chosen} ORDER BY number DESC LIMIT ? OFFSET ?"
        return total, [
            {"id": name, "text_sha256": digest, "sent_at": sent_at, "signed": signed and signed.decode()}
            for name, digest, sent_at, signed in self._run(select, *values, count, start)
        ]

    def clear(self, caller: str) -> None:
        self._run("DELETE FROM audits WHERE owner = ?", _owner(caller))
        self._run("PRAGMA wal_checkpoint(TRUNCATE)")  # or the ids would stay in the write-ahead log

    def _expire(self) -> None:
        self._run("DELETE FROM audits WHERE sent_at <= ?", time.time() - self.days * 86_400)

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._lock, self._database:
            return self._database.execute(statement, values).fetchall()
