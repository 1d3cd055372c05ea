"""The newest records of the verdict topic, in a temporary database on disk.

Records go in unverified, which is cheap on a busy topic. None comes out, or is counted, until it has been verified.
Each is shown only to the `submitter` whose topic it came from, which is empty for the shared one.
"""

import hashlib
import json
import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from typing import Any

from prometheus_client import Counter

from credid.pipeline.errors import CredIDError, VerificationError
from credid.pipeline.wire.verdicts import Verdict

logger = logging.getLogger(__name__)

BAD_VERDICTS = Counter("credid_console_bad_verdicts", "Records on the verdict topic that did not verify.")

_MOST_BYTES = 256 * 1024 * 1024
_CHECKING_S = 0.5
# `signature`, `outcome` and `sources` stay null until the record is verified.
_SCHEMA = """
PRAGMA journal_mode = MEMORY;
CREATE TABLE verdicts (
    arrival INTEGER PRIMARY KEY AUTOINCREMENT, digest BLOB UNIQUE, submitter TEXT, audit BLOB, decided_at INTEGER,
    signature TEXT UNIQUE, outcome TEXT, sources TEXT, value BLOB
);
CREATE INDEX by_audit ON verdicts (audit);
CREATE INDEX by_time ON verdicts (submitter, decided_at, outcome, sources);
"""


def _audit_key(submitter: str, audit_id: str, text_sha256: str, confidential: bool) -> bytes:
    return hashlib.sha256(json.dumps([submitter, audit_id, text_sha256, confidential]).encode()).digest()


def _row(value: bytes, submitter: str) -> tuple[bytes, str, bytes, int, bytes] | None:
    try:
        claimed = json.loads(value)
        audit = _audit_key(submitter, claimed["id"], claimed["text_sha256"], bool(claimed.get("confidential")))
        decided_at = int(datetime.fromisoformat(claimed["decided_at"]).timestamp())
    except (ValueError, TypeError, KeyError, RecursionError, OverflowError):
        BAD_VERDICTS.inc()
        return None
    return hashlib.sha256(value).digest(), submitter, audit, decided_at, value


class Archive:
    """Threads may share it. `verify` returns the verdict in a record, or raises `VerificationError`."""

    def __init__(self, verify: Callable[[bytes], Verdict], most_bytes: int = _MOST_BYTES) -> None:
        self._verify, self._most_bytes = verify, most_bytes
        # With no name, SQLite keeps a few megabytes in memory, and the rest in a file that goes with the process.
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript(_SCHEMA)
        self._lock, self._checking = threading.Lock(), threading.Lock()
        self.revision = 0

    def add(self, values: Iterable[bytes], submitter: str = "") -> None:
        rows = [row for value in values if (row := _row(value, submitter))]
        with self._lock, self._database:
            insert = (
                "INSERT OR IGNORE INTO verdicts (digest, submitter, audit, decided_at, value) VALUES (?, ?, ?, ?, ?)"
            )
            self._database.executemany(insert, rows)
        while self._size() > self._most_bytes and self._drop_oldest_tenth():
            pass
        self.revision += 1

    def find(self, audit_id: str, text_sha256: str, submitter: str = "", confidential: bool = False) -> bytes | None:
        """The signed bytes of an audit's verdict: the newest, since an expired one is decided again."""
        select = "SELECT arrival FROM verdicts WHERE audit = ? ORDER BY decided_at DESC, arrival"
        for (arrival,) in self._run(select, _audit_key(submitter, audit_id, text_sha256, confidential)):
            if (found := self._open(arrival)) and found[0].answers_a_sound_record:
                return found[1]
        return None

    def check_since(self, since: int, submitter: str = "") -> int:
        """Verify records decided since then, newest first, for a moment. Returns how many are left."""
        unchecked = "FROM verdicts INDEXED BY by_time WHERE submitter = ? AND decided_at >= ? AND outcome IS NULL"
        with self._checking:
            stop_at = time.monotonic() + _CHECKING_S
            for (arrival,) in self._run(
                f"SELECT arrival {unchecked} ORDER BY decided_at DESC LIMIT 5000", submitter, since
            ):
                self._open(arrival)
                if time.monotonic() > stop_at:
                    break
        return int(self._run(f"SELECT count(*) {unchecked}", submitter, since)[0][0])

    def counts(self, since: int, step_s: int, submitter: str = "") -> list[tuple[int, str, list[list[str]], int]]:
        """Verified verdicts: the step that they fall in, their outcome, the [vendor, model] pairs named, how many."""
        rows = self._run(
            "SELECT (decided_at - ?1) / ?2, outcome, sources, count(*) FROM verdicts "
            "WHERE submitter = ?3 AND decided_at >= ?1 AND outcome IS NOT NULL GROUP BY 1, 2, 3",
            since,
            step_s,
            submitter,
        )
        return [(step, outcome, json.loads(sources), count) for step, outcome, sources, count in rows]

    def newest(self, since: int, count: int, submitter: str = "") -> list[Verdict]:
        select = "SELECT value FROM verdicts WHERE submitter = ? AND decided_at >= ? AND outcome IS NOT NULL"
        rows = self._run(f"{select} ORDER BY decided_at DESC, arrival DESC LIMIT ?", submitter, since, count)
        return [Verdict.model_validate_json(value) for (value,) in rows]

    def _open(self, arrival: int) -> tuple[Verdict, bytes] | None:
        for (value,) in self._run("SELECT value FROM verdicts WHERE arrival = ?", arrival):
            try:
                verdict = self._verify(value)
            except VerificationError as error:
                BAD_VERDICTS.inc()
                logger.warning("passed over a record on the verdict topic: %s", error)
                self._run("DELETE FROM verdicts WHERE arrival = ?", arrival)
            except CredIDError as error:
                logger.warning("a verdict cannot be checked yet: %s", error)
            else:
                return (verdict, value) if self._mark_verified(arrival, verdict) else None
        return None

    def _mark_verified(self, arrival: int, verdict: Verdict) -> bool:
        """False for another spelling of a verdict that is already here, which must not count twice."""
        sources = json.dumps(sorted({(one.vendor, one.model) for one in verdict.attributions}))
        update = "UPDATE verdicts SET signature = ?, outcome = ?, sources = ? WHERE arrival = ?"
        with suppress(sqlite3.IntegrityError):
            self._run(update, verdict.signature.value, verdict.outcome, sources, arrival)
            return True
        self._run("DELETE FROM verdicts WHERE arrival = ?", arrival)
        return False

    def _size(self) -> int:
        pragmas = "pragma_page_count, pragma_freelist_count, pragma_page_size"
        return int(self._run(f"SELECT (page_count - freelist_count) * page_size FROM {pragmas}")[0][0])

    def _drop_oldest_tenth(self) -> bool:
        ((first, last),) = self._run("SELECT (SELECT min(arrival) FROM verdicts), (SELECT max(arrival) FROM verdicts)")
        if first is not None:
            self._run("DELETE FROM verdicts WHERE arrival <= ?", first + (last - first) // 10)
        return first is not None

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._lock, self._database:
            return self._database.execute(statement, values).fetchall()
