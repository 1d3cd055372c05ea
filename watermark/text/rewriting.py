"""A text that remembers, through any number of substitutions, where each part of it came from."""

import re
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from io import StringIO
from operator import ne

from credid.watermark.records import Span


class _Edits:
    """The replacements of one substitution that changed a length, in order."""

    def __init__(self) -> None:
        self.old_starts, self.old_stops = array("i"), array("i")
        self.new_starts, self.new_stops = array("i"), array("i")

    def old_start(self, offset: int) -> int:
        edit = bisect_right(self.new_starts, offset) - 1
        if edit < 0:
            return offset
        past = offset - self.new_stops[edit]
        return self.old_starts[edit] if past < 0 else self.old_stops[edit] + past

    def old_stop(self, offset: int) -> int:
        edit = bisect_left(self.new_starts, offset) - 1
        return offset if edit < 0 else self.old_stops[edit] + max(offset - self.new_stops[edit], 0)


class Rewritten:
    def __init__(self, text: str) -> None:
        self.text = text
        self.changes = 0  # about how many characters differ from the original's
        self._history: list[_Edits] = []

    def copy(self) -> "Rewritten":
        twin = Rewritten(self.text)
        twin.changes, twin._history = self.changes, [*self._history]
        return twin

    def substitute(self, pattern: "re.Pattern[str]", replacement: str | Callable[[str], str]) -> None:
        """Replace each match. A replacement of the same length is taken to stand character for character."""
        edits, result = _Edits(), StringIO(newline="")
        read = written = 0
        for match in pattern.finditer(self.text):
            start, stop = match.span()
            new = replacement if isinstance(replacement, str) else replacement(match[0])
            if new == match[0]:
                continue
            self.changes += stop - start if len(new) != stop - start else sum(map(ne, new, match[0]))
            written += result.write(self.text[read:start])
            if len(new) != stop - start:
                edits.old_starts.append(start)
                edits.old_stops.append(stop)
                edits.new_starts.append(written)
                edits.new_stops.append(written + len(new))
            written += result.write(new)
            read = stop
        if read:
            self.text = result.getvalue() + self.text[read:]
            self._history.append(edits)

    def original_span(self, start: int, stop: int) -> Span:
        """The least span of the original that gave rise to this one."""
        for edits in reversed(self._history):
            start, stop = edits.old_start(start), edits.old_stop(stop)
        return start, max(start, stop)
