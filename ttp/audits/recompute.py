"""The TTP's own search inside its service, for when no checker runs. It has no proxy."""

from collections.abc import Sequence

from credid.ttp import api
from credid.ttp.authority import Authority
from credid.ttp.checking import TextChecker
from credid.ttp.registry import models
from credid.ttp.registry.seed_tables import checker_table
from credid.watermark import Tokenizer

Search = api.Check


class Recomputer:
    def __init__(self, authority: Authority) -> None:
        self._authority = authority
        self._checker = TextChecker(self._tokenizer)

    def search(self, texts: Sequence[str], entries: Sequence[api.TableEntry]) -> list[Search]:
        if not texts:
            return []
        with self._authority.database.read() as connection:
            table = checker_table(self._authority, connection, entries)
        return self._checker.check(texts, table, timeout_s=self._authority.settings.audit.search_timeout_s)

    def _tokenizer(self, fingerprint: str) -> Tokenizer:
        with self._authority.database.read() as connection:
            return Tokenizer.from_json(models.tokenizer_json(connection, fingerprint))
