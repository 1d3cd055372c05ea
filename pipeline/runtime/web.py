"""HTTP that needs no web framework: calls to the TTP, and the bounded read of a request's body."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any, Protocol

import httpx

from credid.pipeline.errors import CredIDError, SettingsError, TooLargeError, UnavailableError
from credid.pipeline.runtime.settings import TTPSettings
from credid.pipeline.runtime.tls import client_context, is_loopback

_UPLOAD_S = 60


class RefusedError(CredIDError):
    """The TTP understood the request and said no."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(f"the TTP refused: {detail}")
        self.status = status


class _TooLargeRequestError(RefusedError, TooLargeError):
    pass


class Connection:
    def __init__(self, ttp: TTPSettings, token: str = "", timeout_s: float = 60) -> None:
        if not ttp.url:
            raise SettingsError("no TTP is known: run `credid up` with this home, or set ttp.url")
        try:
            url = httpx.URL(ttp.url)
        except httpx.InvalidURL as error:
            raise SettingsError(f"ttp.url is not a URL ({error})") from None
        if url.scheme not in ("http", "https"):
            raise SettingsError(f"ttp.url must start with https:// or http://, not {ttp.url!r}")
        self._url = ttp.url
        self._http = httpx.Client(
            base_url=url,
            headers={"authorization": f"Bearer {token}"} if token else {},
            # Reading the system's certificates is slow, and plain HTTP needs none: an empty context trusts no one.
            verify=client_context(ttp.ca) if url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
            timeout=httpx.Timeout(timeout_s, connect=5),
            # A proxy from the environment cannot reach this machine's loopback, and must not see its tokens.
            trust_env=not is_loopback(url.host),
        )

    def call(self, method: str, path: str, body: str | None = None, **query: Any) -> bytes:
        try:
            response = self._http.request(
                method, path, content=body, params=query, headers={"content-type": "application/json"}
            )
        except httpx.TransportError as error:
            raise UnavailableError(f"the TTP at {self._url} did not answer ({error})") from None
        if response.is_success:
            return response.content
        try:
            detail = str(response.json()["detail"])
        except (ValueError, KeyError, TypeError):
            detail = f"HTTP status {response.status_code}"
        if response.is_server_error or response.status_code in (408, 429):
            raise UnavailableError(f"the TTP at {self._url} cannot serve now: {detail}")
        raise (_TooLargeRequestError if response.status_code == 413 else RefusedError)(response.status_code, detail)

    def close(self) -> None:
        self._http.close()


class _Request(Protocol):
    """As Starlette's, which the base install does not have."""

    @property
    def headers(self) -> Mapping[str, str]: ...

    def stream(self) -> AsyncIterator[bytes]: ...


async def read_body(request: _Request, most_bytes: int, refusal: Callable[[int, str], Exception]) -> bytes:
    """Raises `refusal(status, message)` if the body is too large, or so slow that it keeps others waiting."""
    too_large = refusal(413, f"the request is larger than {most_bytes:,} bytes")
    if int(request.headers.get("content-length", 0)) > most_bytes:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_UPLOAD_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > most_bytes:
                    raise too_large
    except TimeoutError:
        raise refusal(408, f"the request did not arrive within {_UPLOAD_S} s") from None
    return bytes(body)
