"""The verdicts of an unfinished batch, kept in the home. It holds no text, and goes when the batch ends."""

import hashlib
import json
import os
import re
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from credid.cli.terminal import verdict_line, warn
from credid.pipeline.wire.verdicts import Verdict

KEPT_S = 30 * 24 * 3600
_RUN = re.compile(rb"[0-9a-f]{8}\n")


def journal_path(folder: Path, *what_makes_the_batch: object) -> Path:
    """Those of batches that were never taken up again are removed."""
    for old in folder.glob("*.jsonl"):
        with suppress(OSError):
            if old.stat().st_mtime < time.time() - KEPT_S:
                old.unlink()
    return folder / f"{hashlib.sha256(json.dumps(what_makes_the_batch).encode()).hexdigest()[:32]}.jsonl"


class JournalFile:
    """A line with the run's name, then one for each verdict. With no `path`, it only counts."""

    def __init__(self, path: Path | None) -> None:
        self.run = uuid.uuid4().hex[:8]
        self.settled = 0  # found here or newly come, in any order
        self._path = path
        self._file: BinaryIO | None = None
        self._offsets: dict[tuple[str, str, bool], int] = {}
        if path:
            with suppress(OSError), path.open("rb") as file:
                self._index(file)
        self.earlier = len(self._offsets)

    def _index(self, file: BinaryIO) -> None:
        offset = 0
        for line in file:
            if _RUN.fullmatch(line):
                self.run = line.decode().strip()
            # A crash may have cut a line short.
            with suppress(ValueError, TypeError, KeyError):
                kept = json.loads(line)
                self._offsets[kept["id"], kept["text_sha256"], bool(kept.get("confidential"))] = offset
            offset += len(line)

    @property
    def can_resume(self) -> bool:
        return bool(self._path and (self._file or self.earlier))

    def find(self, audit_id: str, text_sha256: str, confidential: bool) -> bytes | None:
        if self._path and (offset := self._offsets.get((audit_id, text_sha256, confidential))) is not None:
            with suppress(OSError), self._path.open("rb") as file:
                file.seek(offset)
                self.settled += 1
                return file.readline()
        return None

    def keep(self, verdict: Verdict) -> None:
        self.settled += 1
        if not self._path:
            return
        try:
            if not self._file:
                self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._file = os.fdopen(os.open(self._path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600), "ab", 0)
                self._file.write(f"\n{self.run}\n".encode())
            self._file.write(f"{verdict_line(verdict)}\n".encode())
        except OSError as error:
            warn(f"if this batch is interrupted, it will start over: {self._path.parent}: {error.strerror}")
            self._path = None

    def close(self, *, is_finished: bool) -> None:
        if self._file:
            self._file.close()
        if is_finished and self._path:
            with suppress(OSError):
                self._path.unlink()
