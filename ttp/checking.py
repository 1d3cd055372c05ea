"""The TTP's own search of a text, under every epoch that needs no vendor's model. It touches no database.

The checker runs it. Where there is none, the TTP's service does, with no proxy.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime import memory
from credid.pipeline.wire.messages import Claim
from credid.ttp import api
from credid.ttp.bridge import RECOMPUTED_SCHEMES, claim_of, lanes_of, space_of
from credid.ttp.excerpts import excerpts
from credid.watermark import Extraction, Forecaster, SeedSpace, Tokenizer, extract, get_scheme
from credid.watermark.evidence import bounds
from credid.watermark.text.tokenizer_files import failures_named
from credid.watermark.weights import power

logger = logging.getLogger(__name__)

_TOKENIZERS_IN_MEMORY = 64
_WHOLE_SPACE_LOG10_P = -1.0  # about where the gates stand
_ROUNDING = 0.01  # of a verdict's log10 p


@dataclass
class _Search:
    claims: list[Claim] = field(default_factory=list)
    readings: dict[str, Extraction] = field(default_factory=dict)  # by tokenizer, of those that did not fail


class TextChecker:
    def __init__(self, load_tokenizer: Callable[[str], Tokenizer], proxy: Forecaster | None = None) -> None:
        """`load_tokenizer` takes a fingerprint."""
        self._load_tokenizer, self._proxy = load_tokenizer, proxy
        self._tokenizer = lru_cache(_TOKENIZERS_IN_MEMORY)(self._load)

    def check(
        self, texts: Sequence[str], table: api.CheckerTable, proxy_budget: float = 0, timeout_s: float = math.inf
    ) -> list[api.Check]:
        """About `proxy_budget` of unmarked texts get the proxy's pass. At 1, all that are in doubt do."""
        # A model that has drawn no seed has marked nothing, so its tokenizer has a say only if there is no other.
        spaces: dict[str, list[SeedSpace]] = {} if table.entries else {one: [] for one in table.tokenizers}
        for entry in table.entries:
            # Even with no epoch to search, a tokenizer tells whether a text is long enough to judge.
            group = spaces.setdefault(entry.epoch.tokenizer_fingerprint, [])
            if entry.epoch.scheme in RECOMPUTED_SCHEMES:
                group.append(space_of(entry))
        # As `vote.overall` counts.
        aim = math.log10(table.threshold / (2 * max(len(table.entries), 1))) - _ROUNDING
        options = {
            # Down to the weakest lead, which may be all that shows a vendor's claim to be honest.
            "floor": max(bounds.LEAD_LOG10_P, aim),
            "threshold": aim,
            "proxy": self._proxy,
            "proxy_gate": bounds.gate_for(proxy_budget, sum(map(len, spaces.values()))),
            "stop_at": time.monotonic() + timeout_s,
        }
        searches = [_Search() for _ in texts]
        for fingerprint, group in spaces.items():
            for search, result in zip(searches, self._extract(texts, fingerprint, group, options), strict=True):
                if result is not None:
                    search.claims += map(claim_of, result.findings)
                    search.readings[fingerprint] = result
        prices = {with_proxy: _prices(table, aim, with_proxy) for with_proxy in (False, True)}
        checks = []
        for text, search in zip(texts, searches, strict=True):
            has_failed = any("proxy" in one.failed_tiers for one in search.readings.values())
            proxy = self._proxy.name if self._proxy and proxy_budget and not has_failed else None
            checks.append(_summed_up(text, search, table, prices[bool(proxy)], proxy))
        return checks

    def _extract(
        self, texts: Sequence[str], fingerprint: str, spaces: list[SeedSpace], options: dict[str, Any]
    ) -> list[Extraction | None]:
        """One text, or one vendor's odd tokenizer, must not spoil the rest."""
        tokenizer = None
        try:
            with failures_named():
                tokenizer = self._tokenizer(fingerprint)
                return list(extract(texts, tokenizer, spaces, **options))
        except UnavailableError:
            raise
        except Exception:
            if tokenizer is not None and len(texts) > 1:
                return [self._extract([text], fingerprint, spaces, options)[0] for text in texts]
            logger.exception("the search failed under the tokenizer %s", fingerprint)
            return [None] * len(texts)

    def _load(self, fingerprint: str) -> Tokenizer:
        tokenizer = self._load_tokenizer(fingerprint)
        memory.return_freed_memory()
        return tokenizer


def _prices(table: api.CheckerTable, aim: float, with_proxy: bool) -> dict[str, float]:
    """By tokenizer: the nats that a reply must hold under the epoch that is hardest to find."""
    prices = dict.fromkeys(table.tokenizers, bounds.price(1, aim))
    for entry in table.entries:
        epoch = entry.epoch
        scheme = get_scheme(epoch.scheme) if epoch.scheme in RECOMPUTED_SCHEMES else None
        shares = scheme.shares if scheme else {}
        bound = aim + math.log10(2) if lanes_of(epoch.scheme, epoch.params) else aim
        price = bounds.price(entry.issued, bound, shares.get("proxy" if with_proxy else "table"))
        price /= scheme.relative_yield(epoch.params) if scheme else 1
        if entry.listed is None:
            # The table must first pick the seed out of all 2^bits, and the proxy is no help with that.
            singled_out = bounds.price(2**epoch.bits, _WHOLE_SPACE_LOG10_P, shares.get("table"))
            price = max(price, singled_out * (power.proxy_gain() if with_proxy else 1))
        prices[epoch.tokenizer_fingerprint] = max(price, prices.get(epoch.tokenizer_fingerprint, 0))
    return prices


def _summed_up(
    text: str, search: _Search, table: api.CheckerTable, prices: dict[str, float], proxy: str | None
) -> api.Check:
    """Its power is the least over all tokenizers, since `unmarked` speaks of every vendor."""
    readings, with_proxy = search.readings, bool(proxy)
    chances = {
        # Rounded down, so that the figure in a verdict is on the same side of one half.
        name: math.floor(1000 * power.power(one.expected_evidence, prices[name], with_proxy=with_proxy)) / 1000
        for name, one in readings.items()
    }
    short = {name for name, one in readings.items() if not one.judgeable or chances[name] < api.LEAST_POWER}
    words = (
        power.words_needed(len(text.split()), one.expected_evidence, prices[name], with_proxy=with_proxy)
        for name, one in readings.items()
    )
    epochs = {entry.epoch.id: entry for entry in table.entries}
    unread = [name for name, entry in epochs.items() if entry.epoch.tokenizer_fingerprint not in readings]
    short_for = {entry.epoch.vendor for entry in table.entries if entry.epoch.tokenizer_fingerprint in short}
    return api.Check(
        claims=search.claims,
        seeds_searched={claim.epoch: epochs[claim.epoch].issued for claim in search.claims},
        epochs_searched=len(epochs),
        judgeable=all(one.judgeable for one in readings.values()),
        failed=bool(unread and not readings) or any(one.ran_out_of_time for one in readings.values()),
        power=min(chances.values(), default=0),
        words_needed=max(words, default=0),
        proxy=proxy,
        unread_epochs=unread,
        excerpts=list(excerpts(text, search.claims, {name: entry.epoch for name, entry in epochs.items()})),
        too_short_for=sorted(short_for) if len(short) < len(readings) else [],
    )
