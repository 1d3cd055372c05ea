"""One text under one epoch: the cheap tiers first, and each dearer one only if doubt remains."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

from credid.watermark.decoding import spans
from credid.watermark.decoding.passages import WINDOW_SIZES, Passage, Search
from credid.watermark.evidence import bounds
from credid.watermark.interface import LanguageModel, Scorer
from credid.watermark.records import SeedSpace, Span
from credid.watermark.text.readings import Reading, Suspect
from credid.watermark.weights.forecasts import Forecaster
from credid.watermark.weights.odds import Weights

logger = logging.getLogger(__name__)

PASSAGES_MAX = 64
READ_WHOLE_TOKENS = 1024  # a model reads all of a text up to this long, and of a longer one what looks marked
WEIGHTED_TOKENS_MAX = 4096
_JOINS_NATS = -bounds.PROMISING_LOG10_P * math.log(10)


@dataclass(frozen=True)
class Tiers:
    """The models at hand. A gate is the log10 p, over all the seeds searched, that earns a passage a model's pass."""

    table: bool  # for a scheme that has a reading without it
    model: LanguageModel | None
    model_gate: float
    proxy: Forecaster | None
    proxy_gate: float
    failed: set[str]
    """Fills with the tiers that raised. They are not tried again, and the earlier tiers' evidence stands."""


@dataclass(frozen=True)
class _Lead:
    passage: Passage  # with spans in the submitted text
    is_second: bool  # its reading


class Inquiry:
    def __init__(
        self, suspect: Suspect, space: SeedSpace, scorer_of: Callable[[Reading], Scorer], floor: float, threshold: float
    ) -> None:
        self._suspect, self._space, self._scorer_of = suspect, space, scorer_of
        self._needed = bounds.evidence_needed(space, floor)
        self._hint = min(self._needed, bounds.evidence_needed(space, bounds.LEAD_LOG10_P))
        self._enough = bounds.evidence_needed(space, threshold)
        self._wants_a_guess = floor > 0
        self._leads: list[_Lead] = []

    def passages(self, tiers: Tiers) -> list[Passage]:
        """Those above the floor, with spans in the submitted text."""
        first = self._scorer_of(self._suspect.submitted)
        if not self._read_without_a_model(self._scorer_of) and tiers.table and first.by_table():
            self._read_without_a_model(lambda reading: self._scorer_of(reading).by_table() or first)
        if tiers.proxy is not None and "proxy" not in tiers.failed:
            with _contained("proxy", tiers.failed):
                self._read_with_weights(tiers.proxy, "proxy", tiers.proxy_gate)
        if (model := tiers.model) is not None and "model" not in tiers.failed and self._questions(tiers.model_gate):
            with _contained("model", tiers.failed):
                self._read_sharpened(model, tiers.model_gate)
                own = Forecaster("own", self._suspect.tokenizer, model, getattr(model, "lead_in", ()))
                self._read_with_weights(own, "model", tiers.model_gate)
        return [passage for passage in self._found() if passage.evidence[0] >= self._needed]

    def _found(self) -> list[Passage]:
        return distinct([lead.passage for lead in self._leads])

    def _in_doubt(self, passage: Passage) -> bool:
        return passage.evidence[0] < self._enough or len(passage.seeds) > 1

    def _note(self, reading: Reading, passages: list[Passage]) -> None:
        """A passage that an earlier tier has settled stays that tier's, which more readers can check."""
        settled = [lead.passage for lead in self._leads if not self._in_doubt(lead.passage)]
        for passage in distinct(passages):
            new = replace(passage, spans=spans.union(map(reading.submitted_span, passage.spans)))
            earlier = spans.union(span for old in settled if old.weighting != new.weighting for span in old.spans)
            if 2 * spans.overlap(new.spans, earlier) <= spans.length(new.spans):
                self._leads.append(_Lead(new, is_second=reading is not self._suspect.submitted))

    def _read_without_a_model(self, scorer_of: Callable[[Reading], Scorer]) -> bool:
        """True if that leaves nothing of the text to explain."""
        suspect, scorer = self._suspect, scorer_of(self._suspect.submitted)
        weighted = scorer.weighting != "none"
        search = self._search_all(suspect.submitted, scorer, weighted)
        doubt = any(map(self._in_doubt, self._found()))
        if not doubt and search.explains_all():
            return True
        worth_a_look = doubt or search.loose_ends or (suspect.needs_restoring if weighted else suspect.may_be_disguised)
        if worth_a_look and (second := suspect.restored if weighted else suspect.undisguised):
            search = self._search_all(second, scorer_of(second), weighted)
        return search.explains_all() and not any(map(self._in_doubt, self._found()))

    def _search_all(self, reading: Reading, scorer: Scorer, weighted: bool) -> Search:
        prior = self._suspect.prior(reading) if weighted else 1 / bounds.READINGS
        search = Search(scorer, len(reading.tokens), self._space, prior)
        self._note(reading, search.passages((0, search.tokens), self._hint))
        return search

    def _questions(self, gate: float) -> dict[bool, list[Span]]:
        """What a model is to read, by whether in a second reading. Of two readings, only the stronger gets it."""
        found = self._found()
        if not found and gate == math.inf:
            return {self._suspect.needs_restoring: []}
        worthy = -math.inf if self._wants_a_guess else bounds.gate_evidence(self._space, gate)
        doubts = {(each.seeds, each.evidence) for each in found if each.evidence[0] >= worthy and self._in_doubt(each)}
        promised: dict[bool, list[Span]] = {}
        for lead in self._leads:
            if (name := (lead.passage.seeds, lead.passage.evidence)) in doubts:
                doubts.remove(name)
                promised.setdefault(lead.is_second, []).extend(lead.passage.spans)
        return promised

    def _read_sharpened(self, model: LanguageModel, gate: float) -> None:
        for is_second, promised in self._questions(gate).items():
            reading = (is_second and self._suspect.undisguised) or self._suspect.submitted
            if scorer := self._scorer_of(reading).sharpened(model):
                self._search_regions(
                    reading, Search(scorer, len(reading.tokens), self._space), _around(promised, reading)
                )

    def _read_with_weights(self, forecaster: Forecaster, tier: Literal["proxy", "model"], gate: float) -> None:
        for is_second, promised in self._questions(gate).items():
            reading = (is_second and self._suspect.restored) or self._suspect.submitted
            tokens = len(reading.tokens)
            if tokens and (scorer := self._scorer_of(reading).weighted(Weights(reading, forecaster, tier))):
                regions = [(0, tokens)] if tokens <= READ_WHOLE_TOKENS else _around(promised, reading)
                search = Search(scorer, tokens, self._space, self._suspect.prior(reading))
                self._search_regions(reading, search, spans.first_of(regions, WEIGHTED_TOKENS_MAX))

    def _search_regions(self, reading: Reading, search: Search, regions: list[Span]) -> None:
        found = (search.passages(region, self._hint, search.fitting_curve(region)) for region in regions)
        self._note(reading, [passage for some in found for passage in some])


@contextmanager
def _contained(tier: str, failed: set[str]) -> Iterator[None]:
    try:
        yield
    except Exception:
        logger.exception("the %s tier failed, and the earlier tiers' evidence stands", tier)
        failed.add(tier)


def _around(promised: list[Span], reading: Reading) -> list[Span]:
    """From spans of the submitted text to tokens, with room on either side."""
    reach, inner = WINDOW_SIZES[-1], map(reading.token_span, promised)
    return list(spans.union((max(start - reach, 0), min(stop + reach, len(reading.tokens))) for start, stop in inner))


def distinct(passages: list[Passage]) -> list[Passage]:
    """One passage for each seed, and no weaker seed for text that a stronger one explains."""
    kept: dict[int, Passage] = {}
    for passage in sorted(passages, key=lambda each: -each.evidence[0]):
        if same := kept.get(passage.seeds[0]):
            # Where seeds are few, a chance lead elsewhere in the text has the same one, and must not be highlighted.
            if passage.evidence[0] >= _JOINS_NATS or spans.overlap(same.spans, passage.spans):
                kept[passage.seeds[0]] = replace(same, spans=spans.union(same.spans + passage.spans))
        elif len(kept) < PASSAGES_MAX and passage.spans:
            shared = sum(spans.overlap(passage.spans, other.spans) for other in kept.values())
            if 2 * shared < spans.length(passage.spans):
                kept[passage.seeds[0]] = passage
    return list(kept.values())
