"""The secrets that open the console."""

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.kept_secrets import kept_secret
from credid.pipeline.runtime.settings import ConsoleSettings

_SHORTEST = 16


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
