"""A reply that stands word for word inside a longer text."""

import pytest

from credid.pipeline.wire.messages import Claim, SeedGuess
from credid.ttp import excerpts
from tests.harness.stacks import named, salad

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("scheme", ["lanes", "trellis"])
@pytest.mark.parametrize("frame", ["{}\n\n{}\n{}", "{}. She wrote: \u201c{}\u201d {}"], ids=["paragraph", "quotation"])
def test_the_passage_and_its_generation_are_named(bench, scheme, frame):
    bench.enrol("borealis", scheme=scheme)
    (reply, generation), (before, after) = bench.marked("borealis"), salad().unmarked(2, 300)
    text = frame.format(before, reply.strip(), after)
    verdict = bench.verdict(text, confidential=True)
    (found,) = verdict.attributions
    assert named(verdict) == [("borealis", generation, "recomputed")]
    assert (found.verbatim, text[slice(*found.verbatim_span)].strip()) == (False, reply.strip())

    words = reply.split()
    edited = frame.format(before, " ".join([*words[:70], "never", *words[70:]]), after)
    assert bench.verdict(edited, confidential=True).attributions[0].verbatim_span is None


def test_a_whole_reply_has_no_span_of_its_own(bench):
    reply, _ = bench.marked()
    (found,) = bench.verdict(reply + "\n", confidential=True).attributions
    assert (found.verbatim, found.verbatim_span) == (True, None)


@pytest.mark.parametrize(
    ("passage", "span", "is_tried"),
    [
        ((2000, 4000), (2000 + excerpts.REACH, 4000), True),
        ((2000, 4000), (2001 + excerpts.REACH, 4000), False),
        ((2000, 4000), (2000, 4000 + excerpts.REACH), True),
        ((2000, 4000), (2000, 4001 + excerpts.REACH), False),
        ((9, 9 + excerpts.LONGEST), (9, 9 + excerpts.LONGEST), True),
        ((9, 10 + excerpts.LONGEST), (9, 10 + excerpts.LONGEST), False),
    ],
)
def test_how_far_from_a_span_a_reply_may_begin_and_end(bench, passage, span, is_tried):
    (epoch,) = bench.seeds("acme").epochs
    text = "\n".join(["a" * (passage[0] - 1), "b" * (passage[1] - passage[0]), "c" * 2000])
    guess = SeedGuess(seed="0", log10_p=-9, confidence=1)
    claim = Claim(epoch=epoch.id, guesses=[guess], log10_p_any=-9, spans=[span])
    assert (passage in [one.span for one in excerpts.excerpts(text, [claim], {epoch.id: epoch})]) == is_tried
