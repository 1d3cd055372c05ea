"""A reply's text in, its prose and its calls out. The grammar has seen to it that a call is well formed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from credid.vendor_adapters.serving.prompts.dialects import Dialect


@dataclass(frozen=True)
class CallPiece:
    index: int
    name: str | None = field(repr=False)
    """Only in a call's first piece."""
    arguments: str = field(repr=False)


class CallReader:
    def __init__(self, dialect: Dialect, names: Sequence[str]) -> None:
        self._names = {dialect.head(name): name for name in names}
        self._only_at_start = not dialect.tag
        self._held, self._has_prose = "", False
        self._arguments: _JsonObject | None = None
        self.calls = 0

    def add(self, text: str) -> tuple[str, list[CallPiece]]:
        """Nothing is handed out as prose while it may yet open a call."""
        prose, pieces = "", []
        self._held += text
        while self._held:
            if self._arguments and not self._arguments.is_whole:
                length = self._arguments.take(self._held)
                pieces.append(CallPiece(self.calls - 1, None, self._held[:length]))
                self._held = self._held[length:]
                continue
            start, head = self._next_call()
            # Between calls there is only the dialect's own punctuation.
            prose += "" if self.calls else self._held[:start]
            self._has_prose |= start > 0
            self._held = self._held[start + len(head) :]
            if not head:
                break
            pieces.append(CallPiece(self.calls, self._names[head.lstrip()], ""))
            self._arguments, self.calls = _JsonObject(), self.calls + 1
        return prose, pieces

    def close(self) -> str:
        return "" if self.calls else self._held

    def _next_call(self) -> tuple[int, str]:
        """Where one begins or may begin, with the white space before it; and that much of it, once it is certain."""
        for start in range(int(not self._has_prose) if self._only_at_start else len(self._held)):
            rest = self._held[start:].lstrip()
            if head := next(filter(rest.startswith, self._names), None):
                return start, self._held[start : len(self._held) - len(rest)] + head
            if any(head.startswith(rest) for head in self._names):
                return start, ""
        return len(self._held), ""


class _JsonObject:
    """Finds where one ends."""

    def __init__(self) -> None:
        self._depth, self._in_string, self._is_escaped = 0, False, False
        self.is_whole = False

    def take(self, text: str) -> int:
        """How many of these characters belong to it."""
        for length, character in enumerate(text, 1):
            if self._in_string:
                self._in_string = self._is_escaped or character != '"'
                self._is_escaped = character == "\\" and not self._is_escaped
                continue
            self._in_string = character == '"'
            self._depth += (character == "{") - (character == "}")
            if character == "}" and not self._depth:
                self.is_whole = True
                return length
        return len(text)
