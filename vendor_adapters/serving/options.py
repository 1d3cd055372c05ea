"""Where the server listens, and how much it takes on."""

from dataclasses import dataclass, field
from pathlib import Path

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.tls import check_exposure, is_loopback

_KEY_CHARACTERS_MIN = 16


@dataclass(frozen=True)
class Limits:
    max_tokens: int = 1024
    max_choices: int = 16
    max_requests: int = 32
    max_body_bytes: int = 1024 * 1024
    max_batch: int = 16


@dataclass(frozen=True)
class Listener:
    host: str = "127.0.0.1"
    port: int = 8000
    api_keys: tuple[str, ...] = field(default=(), repr=False)
    tls_cert: Path | None = None
    tls_key: Path | None = None
    behind_proxy: bool = False

    def check(self) -> None:
        if any(len(key) < _KEY_CHARACTERS_MIN for key in self.api_keys):
            raise SettingsError(f"an API key needs {_KEY_CHARACTERS_MIN} characters or more: `openssl rand -hex 24`")
        is_local = is_loopback(self.host)
        if not self.api_keys and (self.behind_proxy or not is_local):
            raise SettingsError("anyone could write under this vendor's mark: set CREDID_API_KEY or --api-key")
        check_exposure(self.host, self.tls_cert, self.tls_key, self.behind_proxy, section=None)
