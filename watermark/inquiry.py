"""One text under one epoch: the cheap steps first, and each dearer one only if doubt remains."""

from collections.abc import Callable
from dataclasses import replace

from credid.watermark import evidence, spans
from credid.watermark.readings import Reading, Suspect
from credid.watermark.records import SeedSpace
from credid.watermark.scheme import LanguageModel, Scorer
from credid.watermark.search import WINDOW_SIZES, Passage, Search

PASSAGES_MAX = 64
_WHOLE_SPACE_MARGIN = 2.3  # nats


class Inquiry:
    def __init__(self, space: SeedSpace, model: LanguageModel | None, floor: float, threshold: float) -> None:
        self._space, self._model = space, model
        self._needed = evidence.evidence_needed(space, floor)
        self._promising = min(self._needed, evidence.evidence_needed(space, evidence.PROMISING_LOG10_P))
        self._enough = evidence.evidence_needed(space, threshold)
        # Of 2^bits seeds, one looks promising on about 1 unmarked text in 70: too often to run a model.
        wary = space.listed is None and floor <= evidence.PROMISING_LOG10_P
        self._worth_a_pass = self._promising + (_WHOLE_SPACE_MARGIN if wary else 0)

    def passages(self, suspect: Suspect, scorer_of: Callable[[Reading], Scorer]) -> list[Passage]:
        """Those above the floor, with spans in the submitted text."""
        search = Search(scorer_of(suspect.submitted), len(suspect.submitted.tokens), self._space)
        leads = {suspect.submitted: self._first_pass(search)}
        doubt = any(map(self._in_doubt, leads[suspect.submitted]))
        worth_a_look = doubt or (not search.explains_all() and (search.loose_ends or suspect.may_be_disguised))
        if worth_a_look and (plain := suspect.undisguised):
            leads[plain] = self._first_pass(Search(scorer_of(plain), len(plain.tokens), self._space))
        found = _distinct([_placed(passage, reading) for reading, some in leads.items() for passage in some])
        # Of two readings of one passage, only the stronger gets the model.
        worthy = (each for each in found if each.evidence[0] >= self._worth_a_pass)
        open_questions = {(each.seeds, each.evidence) for each in worthy if self._in_doubt(each)}
        if open_questions and self._model is not None:
            for reading, some in leads.items():
                doubtful = [each for each in some if (each.seeds, each.evidence) in open_questions]
                open_questions -= {(each.seeds, each.evidence) for each in doubtful}
                if doubtful and (sharpened := scorer_of(reading).sharpened(self._model)):
                    sharper = self._second_pass(sharpened, len(reading.tokens), doubtful)
                    found = _distinct(found + [_placed(passage, reading) for passage in sharper])
        return [passage for passage in found if passage.evidence[0] >= self._needed]

    def _in_doubt(self, passage: Passage) -> bool:
        return passage.evidence[0] < self._enough or len(passage.seeds) > 1

    def _first_pass(self, search: Search) -> list[Passage]:
        return _distinct(search.passages((0, search.tokens), self._promising))

    def _second_pass(self, sharpened: Scorer, tokens: int, doubtful: list[Passage]) -> list[Passage]:
        search, reach, found = Search(sharpened, tokens, self._space), WINDOW_SIZES[-1], []
        promised = spans.union(span for passage in doubtful for span in passage.spans)
        for region in spans.union((max(start - reach, 0), min(stop + reach, tokens)) for start, stop in promised):
            found += search.passages(region, self._promising, search.fitting_curve(region))
        return [passage for passage in found if spans.overlap(passage.spans, promised)]


def _placed(passage: Passage, reading: Reading) -> Passage:
    return replace(passage, spans=spans.union(map(reading.submitted_span, passage.spans)))


def _distinct(passages: list[Passage]) -> list[Passage]:
    """One passage for each seed, and no weaker seed for text that a stronger one explains."""
    kept: dict[int, Passage] = {}
    for passage in sorted(passages, key=lambda each: -each.evidence[0]):
        if same := kept.get(passage.seeds[0]):
            kept[passage.seeds[0]] = replace(same, spans=spans.union(same.spans + passage.spans))
        elif len(kept) < PASSAGES_MAX and passage.spans:
            shared = sum(spans.overlap(passage.spans, other.spans) for other in kept.values())
            if 2 * shared < spans.length(passage.spans):
                kept[passage.seeds[0]] = passage
    return list(kept.values())
