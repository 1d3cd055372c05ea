"""Tokens in, text out: whole characters only, and nothing that a stop string may yet take back."""

from collections.abc import Callable, Sequence

_UNFINISHED = "\ufffd"


class ReplyText:
    def __init__(self, decode: Callable[[list[int]], str], stops: Sequence[str], lead_in: Sequence[int] = ()) -> None:
        """`lead_in` stands for the prompt, since some tokenizers drop the space that opens a text."""
        self._decode, self._stops = decode, stops
        self._before, self._pending = list(lead_in), list[int]()
        self._held = ""
        self.is_stopped = False

    def add(self, token: int, *, may_stop: bool = True) -> str:
        """The text that this token sets free."""
        self._pending.append(token)
        piece = self._pending_text()
        if not piece or piece.endswith(_UNFINISHED):
            return ""
        self._before, self._pending = self._pending, []
        return self._release(piece) if may_stop else piece

    def close(self) -> str:
        """What was held back, less half a character."""
        if self.is_stopped:
            return ""
        return self._release(self._pending_text().rstrip(_UNFINISHED)) + self._held

    def _pending_text(self) -> str:
        return self._decode(self._before + self._pending)[len(self._decode(self._before)) :]

    def _release(self, piece: str) -> str:
        text = self._held + piece
        if found := [text.index(stop) for stop in self._stops if stop in text]:
            self._held, self.is_stopped = "", True
            return text[: min(found)]
        doubtful = (at for at in range(len(text)) if any(stop.startswith(text[at:]) for stop in self._stops))
        safe = next(doubtful, len(text))
        self._held = text[safe:]
        return text[:safe]
