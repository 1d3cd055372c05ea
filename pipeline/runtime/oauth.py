"""Tokens for SASL/OAUTHBEARER: from a file, or by OAuth's client credentials grant."""

import threading
import time
from urllib.parse import quote_plus

import httpx
from kafka.net.sasl.oauth import AbstractTokenProvider

from credid.pipeline.errors import SettingsError, UnavailableError
from credid.pipeline.runtime.settings import KafkaSettings
from credid.pipeline.runtime.tls import context_with_system, is_loopback

_USED_SHARE = 0.5  # of a token's life: the broker ends a connection's session when its token expires
_UNSTATED_LIFE_S = 60


class TokenSource(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, kafka: KafkaSettings) -> None:
        if bool(kafka.oauth_token_url) == bool(kafka.oauth_token_file):
            raise SettingsError("OAUTHBEARER needs one of kafka.oauth_token_url and kafka.oauth_token_file")
        self._kafka, self._lock = kafka, threading.Lock()
        self._token, self._renew_at = "", 0.0

    def token(self) -> str:
        if file := self._kafka.oauth_token_file:
            try:
                return file.read_text(encoding="utf-8-sig").strip()
            except (OSError, UnicodeDecodeError) as error:
                raise SettingsError(f"kafka.oauth_token_file cannot be read: {error}") from None
        with self._lock:
            if time.time() >= self._renew_at:
                self._token, life_s = self._fetch()
                self._renew_at = time.time() + _USED_SHARE * life_s
            return self._token

    def extensions(self) -> dict[str, str]:
        return {name: str(value) for name, value in self._kafka.oauth_extensions.items()}

    def _fetch(self) -> tuple[str, float]:
        kafka = self._kafka
        try:
            url = httpx.URL(kafka.oauth_token_url)
        except httpx.InvalidURL as error:
            raise SettingsError(f"kafka.oauth_token_url is not a URL ({error})") from None
        if url.scheme != "https" and not is_loopback(url.host):
            raise SettingsError("kafka.oauth_token_url must start with https://, as it is sent the client's secret")
        try:
            answer = httpx.post(
                url,
                data={"grant_type": "client_credentials"} | ({"scope": kafka.oauth_scope} if kafka.oauth_scope else {}),
                auth=(quote_plus(kafka.username), quote_plus(kafka.password.get_secret_value())),  # RFC 6749, 2.3.1
                verify=context_with_system(kafka.ca),
                trust_env=not is_loopback(url.host),
                timeout=10,
            )
        except httpx.TransportError as error:
            raise UnavailableError(f"the token service at {url.host} did not answer ({error})") from None
        if answer.is_server_error or answer.status_code == httpx.codes.TOO_MANY_REQUESTS:
            raise UnavailableError(f"the token service at {url.host} cannot serve now ({answer.status_code})")
        try:
            grant = answer.json()
            return str(grant["access_token"]), float(grant.get("expires_in", _UNSTATED_LIFE_S))
        except (ValueError, KeyError, TypeError):
            raise SettingsError(
                f"the token service at {url.host} refused the client '{kafka.username}' ({answer.status_code})"
            ) from None
