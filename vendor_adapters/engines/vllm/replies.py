"""Reads a reply out of vLLM's HTTP answer as it passes, whole or streamed, for its generation event."""

import json
from collections import defaultdict

from starlette.types import Message

from credid.vendor_adapters.engines.vllm.answers import Part, pieces_of, token_count_of
from credid.vendor_adapters.vendor import Generation, Vendor

GENERATION_HEADER = b"credid-generation-id"


class ReplyTap:
    def __init__(self, vendor: Vendor, generation: Generation) -> None:
        self._vendor, self._generation = vendor, generation
        self._is_reply = False
        self._unread = b""
        self._pieces: dict[Part, list[str]] = defaultdict(list)
        self._token_count = 0

    def passing(self, message: Message) -> Message:
        if message["type"] == "http.response.start" and message["status"] == 200:
            self._is_reply = True
            return {**message, "headers": [*message["headers"], (GENERATION_HEADER, self._generation.id.encode())]}
        if self._is_reply:
            *lines, self._unread = (self._unread + message.get("body", b"")).split(b"\n")
            for line in lines:
                self._read(line)
        return message

    def close(self) -> None:
        """Every answer that named its generation gets an event, even one with nothing in it."""
        if not self._is_reply:
            return
        self._read(self._unread)
        texts = ["".join(self._pieces[part]) for part in Part]
        # A stream that reports no usage has about one piece for each token.
        token_count = self._token_count or sum(map(len, self._pieces.values()))
        # A parser often leaves the line breaks around a tool call as the reply's text.
        self._vendor.finish(self._generation, next((text for text in texts if text.strip()), texts[0]), token_count)

    def _read(self, line: bytes) -> None:
        document = line.removeprefix(b"data:").strip()
        if not document.startswith(b"{"):
            return
        try:
            answer = json.loads(document)
        except ValueError:  # the answer broke off
            return
        self._token_count = token_count_of(answer) or self._token_count
        for part, text in pieces_of(answer):
            if text:
                self._pieces[part].append(text)
