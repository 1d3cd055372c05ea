"""Where a reply may begin and end inside a longer text.

A span is only an estimate, and a generation event's digest is of the exact reply. So the nearest places at which people
begin and end a quotation are all tried.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product

from credid.pipeline.proofs.signing import from_base64
from credid.pipeline.wire.messages import Claim
from credid.ttp import api
from credid.ttp.bridge import ENGINE_SCHEMES, event_digest, text_fingerprint
from credid.watermark import PROMISING_LOG10_P

REACH = 800  # characters from a span's edge
LONGEST = 30_000
_EDGES = 10
_CLAIMS = 8
_BEGINNING = re.compile(r'\A|(?<=\n)(?=[^\n])|(?<=[.!?:]\s)(?=\S)|(?<=["\u201c\u00ab])(?=\S)')
_END = re.compile(r'\Z|(?<=[^\n])(?=\n)|(?<=[.!?])(?=\s)|(?<=\S)(?=["\u201d\u00bb])')


def excerpts(text: str, claims: Sequence[Claim], epochs: Mapping[str, api.EpochSpec]) -> Iterator[api.Excerpt]:
    strongest = sorted(enumerate(claims), key=lambda pair: pair[1].log10_p_any)[:_CLAIMS]
    for number, claim in strongest:
        epoch, best = epochs[claim.epoch], min(guess.log10_p for guess in claim.guesses)
        if epoch.scheme in ENGINE_SCHEMES or best > PROMISING_LOG10_P:
            continue
        first, last, key = claim.spans[0][0], claim.spans[-1][1], from_base64(epoch.key)
        starts = _nearest(_BEGINNING, text, first)
        stops = _nearest(_END, text, last)
        for start, stop in product(starts, stops):
            if 0 < stop - start <= LONGEST and (start, stop) != (0, len(text)):
                digest = event_digest(key, text_fingerprint(text[start:stop]))
                yield api.Excerpt(claim=number, span=(start, stop), digest=digest)


def _nearest(pattern: re.Pattern[str], text: str, edge: int) -> Iterable[int]:
    places = {edge, *(found.start() for found in pattern.finditer(text, max(edge - REACH, 0), edge + REACH))}
    return sorted(places, key=lambda place: abs(place - edge))[:_EDGES]
