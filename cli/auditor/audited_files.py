"""Finding the text that a verdict is about, in the file or folder that was audited."""

import re
from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from credid.cli.terminal import warn
from credid.pipeline.errors import VerificationError

if TYPE_CHECKING:
    from credid.pipeline.wire.verdicts import Verdict

_AGAIN = re.compile(r"~[0-9a-f]{8}$")  # what `audit --again` adds to an id


class AuditedFiles:
    def __init__(self, path: Path, column: str | None = None) -> None:
        from credid.documents import Unreadable, read_inputs
        from credid.pipeline.wire.digests import text_sha256

        self._path = path
        self.texts: dict[str, str] = {}  # by digest
        self._ids: dict[str, set[str]] = defaultdict(set)  # the same
        for item in read_inputs([path], column=column):
            if isinstance(item, Unreadable):
                warn(str(item))
            else:
                self.texts[digest := text_sha256(item.text)] = item.text
                self._ids[digest].add(item.id)
        self._every_id = set().union(*self._ids.values())

    def text_of(self, verdict: "Verdict") -> str:
        """A text may have been renamed, but may not stand where the verdict's id names another."""
        digest, names = verdict.text_sha256, {verdict.id, _AGAIN.sub("", verdict.id)}
        text, ids = self.texts.get(digest), self._ids.get(digest, set())
        if text is None and verdict.power is None:  # signed by release 0.1.0
            text, ids = self._as_released.get(digest, (None, set()))
        if text is None:
            raise VerificationError("the verdict is about another text")
        if names & self._every_id and not names & ids:
            raise VerificationError(f"{verdict.id} now holds another text: the one that was audited is in {min(ids)}")
        return text

    @cached_property
    def _as_released(self) -> dict[str, tuple[str, set[str]]]:
        from credid.documents.folders import files_under
        from credid.documents.released import texts_as_released
        from credid.pipeline.wire.digests import text_sha256

        path, found = self._path, dict[str, tuple[str, set[str]]]()
        for file in (one for one in files_under(path) if isinstance(one, Path)) if path.is_dir() else [path]:
            name = file.relative_to(path).as_posix() if path.is_dir() else file.name
            for text in texts_as_released(file):
                found.setdefault(text_sha256(text), (text, set()))[1].add(name)
        return found
