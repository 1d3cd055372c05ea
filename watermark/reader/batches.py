"""From strings to findings: texts in batches, each under every epoch."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from credid.watermark.decoding.passages import Passage
from credid.watermark.evidence import bounds
from credid.watermark.evidence.bounds import PROMISING_LOG10_P
from credid.watermark.interface import LanguageModel, Scorer
from credid.watermark.reader.tiers import PASSAGES_MAX, Inquiry, Tiers, distinct
from credid.watermark.records import Candidate, Extraction, Finding, SeedSpace
from credid.watermark.schemes.registry import get_scheme
from credid.watermark.text.readings import Reading, Suspect
from credid.watermark.text.tokenizer import Tokenizer
from credid.watermark.weights.forecasts import Forecaster
from credid.watermark.weights.power import expected_evidence
from credid.watermark.weights.table import expected_surprises

FINDINGS_MAX = PASSAGES_MAX
JUDGEABLE_TOKENS = 50
_BATCH_CHARACTERS = 64_000
MODEL_BUDGET = 0.001
_WHOLE_SPACE_GATE = -1.0  # ten times better than chance among 2^bits seeds is hard enough


def extract(
    texts: Sequence[str],
    tokenizer: Tokenizer,
    spaces: Sequence[SeedSpace],
    *,
    model: LanguageModel | None = None,
    floor: float = PROMISING_LOG10_P,
    threshold: float = -6.0,
    table: bool = True,
    model_budget: float = MODEL_BUDGET,
    proxy: Forecaster | None = None,
    proxy_gate: float = math.inf,
    stop_at: float = math.inf,
) -> list[Extraction]:
    """Search each text, which may be any string, for the seeds of each space.

    Findings weaker than `floor` are left out; `math.inf` asks for a best guess, however weak. A passage that is short
    of `threshold`, or unsure of its seed, is read again with the `proxy` and then with the vendor's `model`, if it
    passes their gates. `model_budget` is the share of unmarked texts that may do so in each space. Without `table`,
    `trellis` is not read by the table. What is found in one space does not depend on which others are searched.
    Each space gives at most `FINDINGS_MAX`, and none is begun once `time.monotonic()` has passed `stop_at`.
    """
    extractions, failed, spaces = [], set[str](), list(map(_with_lanes_listed, spaces))
    for batch in _batches(texts):
        suspects = [Suspect(text, tokenizer) for text in batch]
        findings: list[list[Finding]] = [[] for _ in batch]
        cut_short = set[Suspect]()
        for name in dict.fromkeys(space.epoch.scheme for space in spaces):
            same_scheme = [space for space in spaces if space.epoch.scheme == name]
            readers = _Readers(suspects, same_scheme, model)
            for suspect, found in zip(suspects, findings, strict=True):
                for column, space in enumerate(same_scheme):
                    if time.monotonic() > stop_at:
                        cut_short.add(suspect)
                        break
                    scorer_of, passages = _remembering(partial(readers.scorer, column=column)), []
                    for part in space.searches():
                        tiers = Tiers(table, model, _model_gate(part, model_budget), proxy, proxy_gate, failed)
                        passages += Inquiry(suspect, part, scorer_of, floor, threshold).passages(tiers)
                    found += [_finding(passage, space) for passage in distinct(passages)]
        for suspect, found in zip(suspects, findings, strict=True):
            scored = suspect.submitted.scored_tokens()
            # A short text padded with invisible characters is still short.
            if not found and suspect.may_be_disguised and suspect.undisguised:
                scored = min(scored, suspect.undisguised.scored_tokens())
            found.sort(key=lambda finding: finding.candidates[0].log10_p)
            expected = expected_evidence(expected_surprises(suspect.likeliest.tokens))
            judgeable = scored >= JUDGEABLE_TOKENS
            extractions.append(
                Extraction(tuple(found), scored, judgeable, expected, tuple(sorted(failed)), suspect in cut_short)
            )
    return extractions


def _remembering(make: Callable[[Reading], Scorer]) -> Callable[[Reading], Scorer]:
    """Every tier asks for the same scorer, and to set up its cipher costs a tenth of a short text's search."""
    made: dict[Reading, Scorer] = {}
    return lambda reading: made[reading] if reading in made else made.setdefault(reading, make(reading))


def _model_gate(space: SeedSpace, budget: float) -> float:
    """It is never skipped, since the TTP takes a vendor's word only where it has a lead of its own."""
    gate = min(bounds.gate_for(budget), bounds.LEAD_LOG10_P)
    return max(gate, _WHOLE_SPACE_GATE) if space.listed is None and budget else gate


class _Readers:
    """One scheme's scorers: together where they share a model's passes, and otherwise only when asked for."""

    def __init__(self, suspects: Sequence[Suspect], spaces: Sequence[SeedSpace], model: LanguageModel | None) -> None:
        self._epochs, self._model = [space.epoch for space in spaces], model
        self._scheme = get_scheme(self._epochs[0].scheme)
        self._ready: dict[Reading, list[Scorer]] = {}
        if self._scheme.needs_model:
            plain = [suspect.undisguised for suspect in suspects if suspect.may_be_disguised]
            self._prepare([*(suspect.submitted for suspect in suspects), *filter(None, plain)])

    def scorer(self, reading: Reading, column: int) -> Scorer:
        if not self._scheme.needs_model:
            return self._scheme.read([reading.tokens], [self._epochs[column]], self._model)[0][0]
        if reading not in self._ready:
            self._prepare([reading])
        return self._ready[reading][column]

    def _prepare(self, readings: Sequence[Reading]) -> None:
        scorers = self._scheme.read([reading.tokens for reading in readings], self._epochs, self._model)
        self._ready.update(zip(readings, scorers, strict=True))


def _batches(texts: Sequence[str]) -> Iterator[Sequence[str]]:
    first = size = 0
    for index, text in enumerate(texts):
        if size and size + len(text) > _BATCH_CHARACTERS:
            yield texts[first:index]
            first, size = index, 0
        size += len(text) + 1
    if size:
        yield texts[first:]


def _finding(passage: Passage, space: SeedSpace) -> Finding:
    candidates = tuple(
        Candidate(seed, bounds.log10_p(nats, space.issued), confidence)
        for seed, nats, confidence in zip(passage.seeds, passage.evidence, passage.confidences, strict=True)
    )
    epoch = space.epoch
    any_seed = bounds.log10_p(
        passage.evidence[0], get_scheme(epoch.scheme).shared_seeds(epoch.params) or 1 << epoch.bits
    )
    return Finding(epoch.id, candidates, any_seed, passage.spans, passage.weighting)


def _with_lanes_listed(space: SeedSpace) -> SeedSpace:
    """Where seeds are shared, they are all that there is to search, however many replies have used them."""
    lanes = get_scheme(space.epoch.scheme).shared_seeds(space.epoch.params)
    return SeedSpace(space.epoch, lanes, tuple(range(lanes))) if lanes else space
