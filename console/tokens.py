"""The secrets that open the console."""

import hashlib
import re
import time

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.kept_secrets import kept_secret
from credid.pipeline.runtime.settings import ConsoleSettings, TTPSettings
from credid.pipeline.runtime.web import RefusedError
from credid.ttp.client import SubmitterClient

_SHORTEST = 16
_ISSUED = re.compile(r"credid_[A-Za-z0-9_-]{43}")
_BELIEVED_S = 5.0


def home_token(home: Home) -> str:
    return kept_secret(home.token_file("console"))


def accepted_tokens(home: Home, console: ConsoleSettings) -> list[str]:
    given = console.tokens.get_secret_value()
    tokens = [token.strip() for token in given.split(",")] if given else [home_token(home)]
    for number, token in enumerate(tokens, 1):
        if len(token) < _SHORTEST or not all("!" <= character <= "~" for character in token):
            source = f"token {number} of console.tokens" if given else str(home.token_file("console"))
            raise SettingsError(f"{source} must be {_SHORTEST} or more ASCII characters, with no spaces")
    return tokens


class NamedSubmitters:
    """Their tokens are the TTP's to judge, so a new or withdrawn one needs no restart here."""

    def __init__(self, ttp: TTPSettings) -> None:
        self._ttp = ttp
        self._known: dict[bytes, tuple[str, float]] = {}

    def holder_of(self, token: str) -> str | None:
        if not (self._ttp.url and _ISSUED.fullmatch(token)):
            return None
        digest = hashlib.sha256(token.encode()).digest()
        name, asked_at = self._known.get(digest, ("", 0.0))
        if not name or time.monotonic() - asked_at > _BELIEVED_S:
            try:
                with SubmitterClient(self._ttp, token, timeout_s=5) as ttp:
                    name = ttp.name()
            except RefusedError:
                return None
            self._known[digest] = name, time.monotonic()
        return name
