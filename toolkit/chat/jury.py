"""The pipeline's checker, extractors and vote in one process, for epochs that have each served a million replies."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from credid.pipeline.proofs.signing import to_base64
from credid.pipeline.runtime.settings import CheckerSettings
from credid.pipeline.wire.messages import Claim
from credid.ttp import api, vote
from credid.ttp.audits.evidence import evidence_of
from credid.ttp.bridge import claim_of, entry_of, space_of
from credid.ttp.checking import TextChecker
from credid.vendor_adapters.extraction.examiner import MARGIN_LOG10
from credid.watermark import PROMISING_LOG10_P, Epoch, Forecaster, LanguageModel, Tokenizer, extract
from credid.watermark.reader.batches import MODEL_BUDGET

Audit = Literal["in a feed", "alone", "no proxy"]
"""At the proxy's default budget; as a person's single audit, which skips the gate; by a checker that has no proxy."""

_REPLIES_SERVED = 1_000_000
_BUDGETS: Mapping[Audit, float] = {"in a feed": CheckerSettings().proxy_budget, "alone": 1, "no proxy": 0}


@dataclass(frozen=True)
class Ruling:
    tally: vote.Tally
    power: float
    log10_p: float
    """The best that the TTP found or accepted, over all that was tried."""

    def names(self, vendor: int, assurance: str | None = None) -> bool:
        found = self.tally.findings
        return bool(found) and all(
            one.evidence.vendor == str(vendor) and assurance in (None, one.assurance) for one in found
        )


class Jury:
    """Vendors are named by their place in `epochs`. `seeds` are those that replies to be judged really had."""

    def __init__(
        self,
        epochs: Sequence[Epoch],
        tokenizer: Tokenizer,
        proxy: Forecaster | None,
        model: LanguageModel | None,
        seeds: Sequence[int] = (),
        threshold: float = 1e-6,
    ) -> None:
        self._tokenizer, self._model, self._issued = tokenizer, model, {f"{seed:x}": "a generation" for seed in seeds}
        specs = [_spec(str(vendor), epoch, tokenizer) for vendor, epoch in enumerate(epochs)]
        self._entries = {spec.id: entry_of(spec, _REPLIES_SERVED, lambda _: []) for spec in specs}
        self._table = api.CheckerTable(
            threshold=threshold, tokenizers=[tokenizer.fingerprint], entries=list(self._entries.values())
        )
        self._checker = TextChecker(lambda _: tokenizer, proxy)

    def rule(self, text: str, audit: Audit) -> Ruling:
        (check,) = self._checker.check([text], self._table, _BUDGETS[audit])
        own, bar = self._weighed(check.claims), vote.Bar(self._table.threshold, len(self._entries))
        # No vendor can change what the TTP has proven, nor prove what it has no sign of, so their model is spared.
        is_open = own and not any(map(bar.passes, own))
        ballots = self._ballots(text, 1 if audit == "alone" else MODEL_BUDGET) if is_open else {}
        tally = vote.tally(ballots, own, bar, obstacle=check.obstacle)
        return Ruling(tally, check.power, min([0, *map(bar.of, own), *(one.log10_p for one in tally.findings)]))

    def _ballots(self, text: str, budget: float) -> dict[str, vote.Ballot]:
        bound, ballots = math.log10(self._table.threshold), {}
        for entry in self._entries.values():
            floor, aim = max(PROMISING_LOG10_P, bound), bound - MARGIN_LOG10
            (found,) = extract(
                [text],
                self._tokenizer,
                [space_of(entry)],
                model=self._model,
                floor=floor,
                threshold=aim,
                model_budget=budget,
            )
            ballots[entry.epoch.vendor] = vote.Ballot(evidence=self._weighed(list(map(claim_of, found.findings))))
        return ballots

    def _weighed(self, claims: Sequence[Claim]) -> list[vote.Evidence]:
        return [evidence_of(claim, self._entries[claim.epoch], self._issued) for claim in claims]


def _spec(vendor: str, epoch: Epoch, tokenizer: Tokenizer) -> api.EpochSpec:
    return api.EpochSpec(
        id=epoch.id,
        vendor=vendor,
        model="chat",
        version="1",
        scheme=epoch.scheme,
        bits=epoch.bits,
        params=dict(epoch.params),
        tokenizer_fingerprint=tokenizer.fingerprint,
        key=to_base64(epoch.key),
    )
