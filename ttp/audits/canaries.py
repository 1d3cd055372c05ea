"""Canaries: unmarked texts slipped in among the real ones, to catch a vendor that claims what it did not write."""

from itertools import accumulate
from pathlib import Path

from credid.pipeline.errors import InputError, SettingsError
from credid.pipeline.wire import strict_json
from credid.pipeline.wire.encodings import decode_text
from credid.pipeline.wire.limits import MAX_TEXT_BYTES
from credid.pipeline.wire.records import checked_text
from credid.ttp.authority import Authority


def _read_corpus(path: Path) -> list[str]:
    try:
        lines = decode_text(path.read_bytes()).split("\n")
        texts = [checked_text(strict_json.loads(line)["text"]) for line in lines if line.strip()]
    except (OSError, InputError) as error:
        raise SettingsError(f"audit.canary_corpus {path} cannot be read: {error}") from None
    except (KeyError, TypeError):
        raise SettingsError(f'audit.canary_corpus {path} must hold {{"text"}} lines') from None
    if not texts:
        raise SettingsError(f"audit.canary_corpus {path} holds no text")
    return texts


class Canaries:
    def __init__(self, authority: Authority) -> None:
        self._authority = authority
        path = authority.settings.audit.canary_corpus
        self._texts = _read_corpus(path) if path else []

    def beside(self, ticket: str, length: int) -> tuple[str, str] | None:
        """The ticket and text of the canary that goes with a real audit, if one does.

        The choice follows from the real ticket, so a replayed batch repeats its canaries as it does its real jobs.
        """
        if not self._texts:
            return None
        chance, which, stretch = (self._draw(ticket, purpose) for purpose in ("chance", "which", "stretch"))
        if chance >= self._authority.settings.audit.canary_rate:
            return None
        # Lengths follow the real traffic, so that size gives nothing away, and few canaries are ever alike.
        wanted = max(1, int(length * (0.7 + 0.6 * stretch)))
        first = int(which * len(self._texts))
        following = self._texts[first:] + self._texts[:first]
        count = next((n for n, total in enumerate(accumulate(map(len, following)), 1) if total >= wanted), None)
        text = "\n\n".join(following[:count])
        end = text.find(". ", wanted)
        text = text[: end + 1] if end >= 0 else text
        return self._authority.ticket("canary", ticket), text.encode()[:MAX_TEXT_BYTES].decode(errors="ignore")

    def _draw(self, ticket: str, purpose: str) -> float:
        return int(self._authority.ticket("canary", purpose, ticket)[:12], 16) / 16**12
