"""Reads a reply out of vLLM's HTTP answer as it passes, whole or streamed, for its generation event."""

import json

from starlette.types import Message

from credid.vendor_adapters.vendor import Generation, Vendor

GENERATION_HEADER = b"credid-generation-id"


class ReplyTap:
    def __init__(self, vendor: Vendor, generation: Generation) -> None:
        self._vendor, self._generation = vendor, generation
        self._is_reply = False
        self._unread = b""
        self._pieces: list[str] = []
        self._token_count: int | None = None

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
        self._read(self._unread)
        if self._pieces:
            # A stream that reports no usage has about one piece for each token.
            self._vendor.finish(self._generation, "".join(self._pieces), self._token_count or len(self._pieces))

    def _read(self, line: bytes) -> None:
        document = line.removeprefix(b"data:").strip()
        if not document.startswith(b"{"):
            return
        answer = json.loads(document)
        self._token_count = (answer.get("usage") or {}).get("completion_tokens")
        for choice in answer.get("choices") or ():
            if text := choice.get("text") or (choice.get("message") or choice.get("delta") or {}).get("content"):
                self._pieces.append(text)
