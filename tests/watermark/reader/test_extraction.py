import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from credid.toolkit.attacks.disguises import DISGUISES
from credid.watermark import Epoch, SeedSpace, WatermarkError, extract, get_scheme
from credid.watermark.decoding import spans
from credid.watermark.decoding.passages import WINDOW_SIZES, Passage, windows
from credid.watermark.reader.tiers import distinct
from tests.watermark.support import (
    SEEDS,
    CountingModel,
    findings,
    generate,
    listed,
    make_epoch,
    marked_texts,
    model,
    seeds_found,
    tokenizer,
    unmarked_texts,
    whole,
)

EPOCH = make_epoch()


def filler(words, seed):
    return " ".join(random.Random(seed).choices(" ".join(unmarked_texts()).split(), k=words))


def overlap(finding, document, passage):
    truth = (document.index(passage), document.index(passage) + len(passage))
    return spans.overlap(finding.spans, (truth,)) / spans.length(spans.union([*finding.spans, truth]))


@pytest.mark.parametrize("space", [whole(EPOCH), listed(EPOCH, *SEEDS)], ids=["whole", "listed"])
def test_a_passage_in_10000_words_is_found_with_its_span(space):
    document = filler(7000, 0) + marked_texts()[0] + " " + filler(3000, 1)
    (finding,) = findings(document, space)
    assert finding.candidates[0].seed == SEEDS[0]
    assert overlap(finding, document, marked_texts()[0]) > 0.8


def test_several_vendors_and_generations_are_each_listed_even_side_by_side():
    other = make_epoch(name="other")
    (reply,) = generate(model(), other, ["Prices rose"], [77], 80, repetition_penalty=1.2)
    passages = {SEEDS[0]: marked_texts()[0], SEEDS[1]: marked_texts()[1], 77: reply.text}
    document = filler(300, 0) + passages[SEEDS[0]] + passages[SEEDS[1]] + " " + filler(300, 1) + passages[77]
    found = {finding.candidates[0].seed: finding for finding in findings(document, whole(EPOCH), whole(other))}
    assert {seed: finding.epoch_id for seed, finding in found.items()} == {
        SEEDS[0]: "test",
        SEEDS[1]: "test",
        77: "other",
    }
    assert all(overlap(found[seed], document, passage) > 0.8 for seed, passage in passages.items())


@pytest.mark.parametrize(
    ("nats", "span", "joined"),
    [(6.9, (0, 50), ((100, 200),)), (7.0, (0, 50), ((0, 50), (100, 200))), (1.0, (90, 150), ((90, 200),))],
)
def test_a_weak_lead_elsewhere_does_not_ride_on_a_strong_passage_with_its_seed(nats, span, joined):
    (passage,) = distinct([Passage((0,), (nats,), (1.0,), (span,)), Passage((0,), (50.0,), (1.0,), ((100, 200),))])
    assert passage.spans == joined


@pytest.mark.parametrize("name", DISGUISES)
def test_a_disguised_mark_is_found_at_its_offsets_in_the_submitted_text(name):
    draws = random.Random(0)
    before, passage, after = (
        DISGUISES[name](text, draws) for text in (filler(200, 0), marked_texts()[2], filler(200, 1))
    )
    document = f"{before} {passage} {after}"
    (finding,) = findings(document, whole(EPOCH))
    assert finding.candidates[0].seed == SEEDS[2]
    assert overlap(finding, document, passage) > 0.8


def test_a_mark_in_text_that_the_normaliser_would_change_is_found():
    (reply,) = generate(model(), EPOCH, ["Она сказала, что “это” всё"], [9], 80)
    assert sum("а" <= letter <= "я" for letter in reply.text) > 30
    assert seeds_found(reply.text, listed(EPOCH, 9)) == [9]


def test_the_second_pass_runs_on_promising_text_only_and_sharpens_it():
    space, counting, gains = listed(EPOCH, *SEEDS), CountingModel(), []
    assert seeds_found(marked_texts()[0], space, model=counting) == [SEEDS[0]]
    assert counting.passes == 0
    for text in marked_texts():
        first = findings(text, space)[0].candidates[0]
        second = findings(text, space, model=counting, threshold=first.log10_p - 1)[0].candidates[0]
        assert second.seed == first.seed
        gains.append(first.log10_p - second.log10_p)
    assert counting.passes >= len(SEEDS)
    assert min(gains) >= 0
    assert sum(gains) > 2 * len(gains)


@pytest.mark.parametrize("make_space", [whole, listed])
def test_unmarked_text_almost_never_gets_a_second_pass(make_space):
    counting = CountingModel()
    extract(
        unmarked_texts(), tokenizer(), [make_space(make_epoch(name=str(key))) for key in range(250)], model=counting
    )
    assert counting.passes <= 5


@pytest.mark.parametrize("text", ["", "Yes.", "Too short" + "\u200b\u2060" * 300, "the same again, " * 500])
def test_short_or_repetitive_text_cannot_be_judged(text):
    short, long = extract([text, unmarked_texts()[0]], tokenizer(), [whole(EPOCH)])
    assert (short.judgeable, long.judgeable) == (False, True)


@pytest.mark.parametrize(
    "text",
    [
        "x" * 400_000,
        "\U0001f600" * 30_000,
        "\0" * 100_000,
        "a<|endoftext|>b " * 5000,
        "e" + "\u0301\u0323" * 30_000,
        "\ud800",
    ],
    ids=["one word", "emoji", "NUL", "end of text", "combining marks", "surrogate"],
)
def test_a_mark_is_found_after_any_odd_string(text):
    (finding,) = findings(f"{text} {marked_texts()[0]}", listed(EPOCH, *SEEDS))
    assert finding.candidates[0].seed == SEEDS[0]
    assert finding.spans[-1][1] > len(text) + 0.8 * len(marked_texts()[0])


@given(st.lists(st.text(), max_size=3))
def test_any_strings_give_one_result_each_with_spans_inside_them(texts):
    for text, result in zip(texts, extract(texts, tokenizer(), [whole(EPOCH)], floor=math.inf), strict=True):
        assert all(0 <= start < stop <= len(text) for finding in result.findings for start, stop in finding.spans)


@given(st.integers(0, 500), st.integers(1, 20_000))
def test_windows_cover_the_text_in_linear_total_length(start, length):
    found = list(windows(start, start + length))
    assert spans.union(found) == ((start, start + length),)
    assert spans.length(found) <= (2 * len(WINDOW_SIZES) + 1) * length


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: get_scheme("nonesuch"), "unknown scheme 'nonesuch'. Installed: .*credid.*trellis"),
        (lambda: make_epoch(strength=2), "strength.*Known: .*bias"),
        (lambda: make_epoch("credid", sigma=1.5), "sigma"),
        (lambda: make_epoch(bits=129), "1 to 128 bits"),
        (lambda: make_epoch(bits=8, symbol_bits=9), "cannot exceed"),
        (lambda: Epoch("e", "trellis", b"short", 32, {}), "5 bytes"),
        (lambda: SeedSpace(EPOCH, 1, (1, 2)), "lists 2 seeds"),
        (lambda: SeedSpace(EPOCH, 0, None), "no seed"),
        (lambda: findings("Some text.", whole(make_epoch("credid"))), "needs the vendor's model"),
    ],
)
def test_bad_input_is_named(call, complaint):
    with pytest.raises(WatermarkError, match=complaint):
        call()


def test_neither_key_nor_seeds_show_in_a_repr():
    assert repr(EPOCH.key) not in repr(listed(EPOCH, SEEDS[0]))
    assert str(SEEDS[0]) not in repr(listed(EPOCH, SEEDS[0]))
