"""The TTP's own search of a text, under every epoch that needs no vendor's model. It touches no database.

The checker runs it. Where there is none, the TTP's service does, with no proxy.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from credid.pipeline.runtime import memory
from credid.pipeline.wire.messages import Claim
from credid.ttp import api
from credid.ttp.bridge import RECOMPUTED_SCHEMES, claim_of, lanes_of, space_of
from credid.watermark import Extraction, Forecaster, SeedSpace, Tokenizer, extract, get_scheme
from credid.watermark.evidence import bounds
from credid.watermark.weights import power

logger = logging.getLogger(__name__)

_TOKENIZERS_IN_MEMORY = 64
_WHOLE_SPACE_LOG10_P = -1.0  # about where the gates stand
_ROUNDING = 0.01  # of a verdict's log10 p


@dataclass
class _Search:
    claims: list[Claim] = field(default_factory=list)
    expected: dict[str, float] = field(default_factory=dict)  # nats, by tokenizer
    judgeable: bool = False
    failed: bool = False
    proxy_failed: bool = False


class TextChecker:
    def __init__(self, load_tokenizer: Callable[[str], Tokenizer], proxy: Forecaster | None = None) -> None:
        """`load_tokenizer` takes a fingerprint."""
        self._load_tokenizer, self._proxy = load_tokenizer, proxy
        self._tokenizer = lru_cache(_TOKENIZERS_IN_MEMORY)(self._load)

    def check(self, texts: Sequence[str], table: api.CheckerTable, proxy_budget: float = 0) -> list[api.Check]:
        """About `proxy_budget` of unmarked texts get the proxy's pass. At 1, all that are in doubt do."""
        # Even a tokenizer with no epoch to search tells whether a text is long enough to judge.
        spaces: dict[str, list[SeedSpace]] = {fingerprint: [] for fingerprint in table.tokenizers}
        for entry in table.entries:
            if entry.epoch.scheme in RECOMPUTED_SCHEMES:
                spaces.setdefault(entry.epoch.tokenizer_fingerprint, []).append(space_of(entry))
        # As `vote.overall` counts.
        aim = math.log10(table.threshold / (2 * max(len(table.entries), 1))) - _ROUNDING
        gate = bounds.gate_for(proxy_budget, sum(map(len, spaces.values())))
        searches = [_Search() for _ in texts]
        for fingerprint, group in spaces.items():
            results = self._extract(texts, self._tokenizer(fingerprint), group, aim, gate)
            for search, result in zip(searches, results, strict=True):
                if result is None:
                    search.failed = True
                    continue
                search.claims += map(claim_of, result.findings)
                search.expected[fingerprint] = result.expected_evidence
                search.judgeable |= result.judgeable
                search.proxy_failed |= "proxy" in result.failed_tiers
        prices = {with_proxy: _prices(table, aim, with_proxy) for with_proxy in (False, True)}
        issued = {entry.epoch.id: entry.issued for entry in table.entries}
        checks = []
        for text, search in zip(texts, searches, strict=True):
            proxy = self._proxy.name if self._proxy and proxy_budget and not search.proxy_failed else None
            chance, words = _power(text, search.expected, prices[bool(proxy)], with_proxy=bool(proxy))
            checks.append(
                api.Check(
                    claims=search.claims,
                    seeds_searched={claim.epoch: issued[claim.epoch] for claim in search.claims},
                    epochs_searched=len(issued),
                    judgeable=search.judgeable,
                    failed=search.failed,
                    power=chance,
                    words_needed=words,
                    proxy=proxy,
                )
            )
        return checks

    def _extract(
        self, texts: Sequence[str], tokenizer: Tokenizer, spaces: list[SeedSpace], aim: float, gate: float
    ) -> list[Extraction | None]:
        try:
            # Down to the weakest lead, which may be all that shows a vendor's claim to be honest.
            floor = max(bounds.LEAD_LOG10_P, aim)
            return list(
                extract(texts, tokenizer, spaces, floor=floor, threshold=aim, proxy=self._proxy, proxy_gate=gate)
            )
        except Exception:
            # One text, or one vendor's odd tokenizer, must not hold up the rest.
            if len(texts) > 1:
                return [self._extract([text], tokenizer, spaces, aim, gate)[0] for text in texts]
            logger.exception("recomputation failed")
            return [None]

    def _load(self, fingerprint: str) -> Tokenizer:
        tokenizer = self._load_tokenizer(fingerprint)
        memory.return_freed_memory()
        return tokenizer


def _prices(table: api.CheckerTable, aim: float, with_proxy: bool) -> dict[str, float]:
    """By tokenizer: the nats that a reply must hold under the epoch that is hardest to find."""
    prices = dict.fromkeys(table.tokenizers, bounds.price(1, aim))
    for entry in table.entries:
        epoch = entry.epoch
        shares = get_scheme(epoch.scheme).shares if epoch.scheme in RECOMPUTED_SCHEMES else {}
        bound = aim + math.log10(2) if lanes_of(epoch.scheme, epoch.params) else aim
        price = bounds.price(entry.issued, bound, shares.get("proxy" if with_proxy else "table"))
        if entry.listed is None:
            # The table must first pick the seed out of all 2^bits, and the proxy is no help with that.
            singled_out = bounds.price(2**epoch.bits, _WHOLE_SPACE_LOG10_P, shares.get("table"))
            price = max(price, singled_out * (power.proxy_gain() if with_proxy else 1))
        prices[epoch.tokenizer_fingerprint] = max(price, prices.get(epoch.tokenizer_fingerprint, 0))
    return prices


def _power(text: str, expected: dict[str, float], prices: dict[str, float], *, with_proxy: bool) -> tuple[float, int]:
    """The least over all vendors, since `unmarked` speaks of them all. And the words that would give one half."""
    if not expected:
        return 0.0, 0
    hardest = min(expected, key=lambda fingerprint: expected[fingerprint] / prices[fingerprint])
    nats = expected[hardest], prices[hardest]
    # Rounded down, so that the figure in a verdict is on the same side of one half.
    chance = math.floor(1000 * power.power(*nats, with_proxy=with_proxy)) / 1000
    return chance, power.words_needed(len(text.split()), *nats, with_proxy=with_proxy)
