"""OpenAI's `seed`: the same request with the same seed gets the same reply.

The seed never reaches the sampler. If it did, a caller could hold the fresh draws still and watch the keyed ones, or
pick a weakly marked reply for good. So the reply is drawn as any other, remembered, and sent again.
"""

import hashlib
import secrets
from collections import OrderedDict
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

from credid.vendor_adapters.serving.api.requests import Request
from credid.vendor_adapters.serving.decoding.rows import Delta
from credid.vendor_adapters.serving.decoding.tool_calls import CallPiece
from credid.vendor_adapters.serving.replies import Choice

_CHARACTERS_MAX = 16_000_000
_CHARACTERS_PER_CHOICE = 1000  # about the memory of a reply with no text


class Repeats:
    """In memory only. Those least lately asked for go first."""

    def __init__(self, most_characters: int = _CHARACTERS_MAX) -> None:
        self._kept: OrderedDict[bytes, Sequence[Choice]] = OrderedDict()
        self._room = most_characters
        # OpenAI's `system_fingerprint`, whose change tells a caller that its seeds have lost their hold.
        self.fingerprint = f"fp_{secrets.token_hex(5)}"

    def key(self, request: Request, caller: str) -> bytes | None:
        """Callers do not share replies, or one could find out what another has asked."""
        if request.seed is None:
            return None
        asked = request.model_dump_json(exclude={"stream", "stream_options", *(request.model_extra or ())})
        return hashlib.sha256(f"{caller}\n{asked}".encode()).digest()

    def find(self, key: bytes | None) -> tuple[list[Choice], AsyncGenerator[Delta]] | None:
        """As the replier would give them: empty choices, and what fills them."""
        if key is None or key not in self._kept:
            return None
        self._kept.move_to_end(key)
        choices = [
            Choice(old.index, old.generation, expected_evidence=old.expected_evidence) for old in self._kept[key]
        ]
        return choices, _again(self._kept[key], choices)

    async def keeping(
        self, key: bytes | None, choices: Sequence[Choice], deltas: AsyncGenerator[Delta]
    ) -> AsyncGenerator[Delta]:
        async with aclosing(deltas):
            async for delta in deltas:
                if key and key not in self._kept and all(choice.finish_reason for choice in choices):
                    self._keep(key, choices)
                yield delta

    def _keep(self, key: bytes, choices: Sequence[Choice]) -> None:
        self._kept[key] = choices
        self._room -= _size(choices)
        while self._room < 0:
            self._room += _size(self._kept.popitem(last=False)[1])


def _size(choices: Sequence[Choice]) -> int:
    return sum(len(choice.written) + _CHARACTERS_PER_CHOICE for choice in choices)


async def _again(kept: Sequence[Choice], choices: Sequence[Choice]) -> AsyncGenerator[Delta]:
    for old, choice in zip(kept, choices, strict=True):
        calls = [CallPiece(index, call.name, call.arguments) for index, call in enumerate(old.calls)]
        choice.add(delta := Delta(old.index, old.text, old.token_count, old.finish_reason, calls))
        yield delta
