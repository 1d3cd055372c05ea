"""Files become entries: each text is read, sent unless its verdict is already here, and paired with that verdict."""

import os
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from credid.cli.auditor.batch import progress
from credid.cli.auditor.batch.journal import JournalFile, journal_path
from credid.cli.terminal import warn
from credid.documents import Extract, Unreadable, read_inputs
from credid.pipeline.client import Client
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import Settings
from credid.reports import Entry


class Batch:
    def __init__(
        self,
        home: Home,
        settings: Settings,
        files: Sequence[Path],
        *,
        column: str | None,
        again: bool,
        confidential: bool,
        needs_texts: bool,
        leave_out: Path | None,
    ) -> None:
        """`leave_out` is the report, whose last version may lie in a folder that is audited.

        Unless it `needs_texts`, the entries' are empty: thousands of long ones may await their verdicts at once.
        """
        self._client = Client(home, settings=settings)
        self._items = read_inputs(files, column=column, leave_out=leave_out)
        self._again, self._confidential, self._needs_texts = again, confidential, needs_texts
        # A pipe may never end, and nothing tells one from the next.
        path, kafka = None, settings.kafka
        if Path("-") not in files:
            names = [os.path.realpath(file) for file in files]
            path = journal_path(home.path / "batches", names, again, kafka.prefix, kafka.submitter)
        self._journal = JournalFile(path)
        self._awaited: deque[Extract] = deque()
        self._is_all_read = self.has_unmarked = False
        self.count = 0
        self.unreadable: list[Unreadable] = []

    @contextmanager
    def running(self, timeout_s: float, *, may_draw: bool) -> Iterator[Iterator[Entry]]:
        """The batch is finished only when the block ends well, so a failure to write its result loses no verdict."""
        if self._journal.earlier:
            warn(f"resuming: {self._journal.earlier:,} verdicts were kept, and their texts are not sent again")
        is_finished = False
        try:
            with self._client, closing(self._entries(timeout_s, may_draw)) as entries:
                yield entries
            is_finished = True
        finally:
            if not is_finished and self._journal.can_resume:
                warn("the verdicts so far are kept: run the same command again to go on")
            self._journal.close(is_finished=is_finished)

    def _entries(self, timeout_s: float, may_draw: bool) -> Generator[Entry, None, None]:
        with progress.showing(self._counts, may_draw=may_draw):
            texts, journal = self._texts(), self._journal
            for verdict in self._client.audit_many(texts, timeout_s=timeout_s, again=self._again, journal=journal):
                item = self._awaited.popleft()
                self.has_unmarked |= verdict.outcome == "unmarked"
                yield Entry(verdict, item.text, str(item.origin), item.skipped)

    def _texts(self) -> Iterator[Extract]:
        for item in self._items:
            if isinstance(item, Unreadable):
                self.unreadable.append(item)
                warn(str(item))
                continue
            for note in item.skipped:
                warn(f"{item.origin}: not read: {note}")
            self.count += 1
            self._awaited.append(item if self._needs_texts else item.model_copy(update={"text": ""}))
            yield item.model_copy(update={"confidential": True}) if self._confidential else item
        self._is_all_read = True

    def _counts(self) -> progress.Counts:
        # Verdicts are handed on in the input's order, and come in any.
        audited = min(self.count, max(self.count - len(self._awaited), self._journal.settled))
        return progress.Counts(audited, self.count, self._is_all_read)
