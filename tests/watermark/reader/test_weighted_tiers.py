"""The table, the proxy and the vendor's model, on a chat model's replies and on people's text."""

import json
import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from credid.toolkit.attacks.copying import COPIES, first_words
from credid.watermark import Forecast, Forecaster, SeedSpace, extract, get_scheme
from credid.watermark.decoding import spans
from credid.watermark.evidence import bounds
from credid.watermark.reader import tiers
from credid.watermark.schemes.trellis.own_model import GradedScorer
from credid.watermark.text.readings import Suspect
from credid.watermark.weights import power, race
from credid.watermark.weights.fitted import fitted
from credid.watermark.weights.odds import Weights
from tests.harness import chat
from tests.harness.stacks import salad
from tests.watermark.support import SMALL_MODEL, CountingModel, make_epoch, tokenizer, unmarked_texts, whole

SCHEMES = ("lanes", "trellis")


def best(text, reply, scheme="lanes", **options):
    """The finding for the reply's own seed, with every tier at hand tried."""
    space = SeedSpace(chat.epoch(scheme), 1, (reply.seed,))
    (found,) = extract(
        [text], chat.writer().tokenizer, [space], **{"floor": math.inf, "threshold": -math.inf} | options
    )
    return next(one for one in found.findings if one.candidates[0].seed == reply.seed)


def strength(text, reply, scheme="lanes", **options):
    return -best(text, reply, scheme, **options).candidates[0].log10_p


def total(scheme="lanes", copy=lambda text: text, **options):
    return sum(strength(copy(reply.text), reply, scheme, **options) for reply in chat.replies(scheme))


def peoples_texts(corpus, count, words=150):
    with (corpus / "essays_outfox.jsonl").open() as lines:
        return [first_words(json.loads(line)["text"], words) for line in islice(lines, count)]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_tier_finds_more_than_the_one_before_and_says_which_it_was(scheme):
    reply = chat.replies(scheme)[0]
    assert total(scheme, proxy=chat.proxy()) > 1.5 * total(scheme) > 1.5 * 5 * len(chat.PROMPTS)
    assert best(reply.text, reply, scheme, proxy=chat.proxy()).weighting == "proxy"
    assert best(reply.text, reply, scheme, model=chat.proxy().model).weighting == "model"


def test_the_table_finds_more_of_trellis_than_no_weights():
    assert total("trellis") > total("trellis", table=False)


def test_a_proxy_with_another_tokenizer_helps_too():
    assert total(proxy=chat.proxy(SMALL_MODEL)) > 1.1 * total()


@pytest.mark.parametrize("copy", ["upper case", "lower case", "Markdown stripped", "hard-wrapped", "curly quotes"])
def test_copying_keeps_the_evidence_and_the_spans(copy):
    def copied(text):
        return COPIES[copy](text, chat.writer().tokenizer)

    assert total(copy=copied) > 0.8 * total()
    text = copied((reply := chat.replies()[0]).text)
    assert 0.7 * len(text) < spans.length(best(text, reply).spans) <= len(text)


def test_an_ending_is_read_without_the_start_of_its_reply():
    alone = in_place = 0
    for reply in chat.replies():
        tokens = Suspect(reply.text, chat.writer().tokenizer).submitted
        ending = Suspect(reply.text[tokens.offsets[100, 0] :], chat.writer().tokenizer).submitted
        whole_reply, excerpt = (
            get_scheme("lanes").read([one.tokens], [chat.epoch()], None)[0][0] for one in (tokens, ending)
        )
        in_place += whole_reply.log_ratios(0, len(tokens.tokens), reply.seed)[0, 110:].sum()
        alone += excerpt.log_ratios(0, len(ending.tokens), reply.seed)[0, 10:].sum()
    assert alone > 0.8 * in_place > 20


def test_a_weak_passage_in_a_long_document_gets_the_proxy_only_where_it_lies():
    reply, filler, counting = chat.replies()[0], " ".join(unmarked_texts()) * 4, CountingModel()
    document = f"{filler} {reply.text} {filler}"
    found = best(document, reply, proxy=Forecaster("counted", tokenizer(), counting), proxy_gate=-3.0, floor=-3.0)
    truth = ((len(filler), len(filler) + len(reply.text) + 1),)
    assert len(tokenizer().encode(document)[0]) > 4 * tiers.READ_WHOLE_TOKENS
    assert spans.overlap(found.spans, truth) > 0.8 * spans.length(found.spans)
    assert 1 <= counting.passes <= 3


def test_the_gate_lets_through_what_reaches_it_and_nothing_else():
    reply = chat.replies()[0]
    by_table = -strength(reply.text, reply)
    tiers = [
        best(reply.text, reply, proxy=chat.proxy(), floor=-1.0, proxy_gate=by_table + by).weighting
        for by in (-0.1, 0.1)
    ]
    assert tiers == ["table", "proxy"]
    assert [bounds.gate_for(budget, 3) for budget in (0, 0.003, 0.5, 1)] == pytest.approx(
        [-math.inf, math.log10(0.07), -0.1, math.inf]
    )


class _Broken:
    def __init__(self):
        self.tries = 0

    def forecasts(self, runs, leaders):
        self.tries += 1
        raise MemoryError


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("tier", ["proxy", "model"])
def test_a_tier_that_fails_leaves_the_earlier_evidence_and_is_not_tried_again(scheme, tier):
    broken, reader, replies = _Broken(), chat.writer().tokenizer, chat.replies(scheme)
    options = {tier: Forecaster("broken", reader, broken) if tier == "proxy" else broken}
    arguments = [one.text for one in replies], reader, [whole(chat.epoch(scheme))]
    without, failing = extract(*arguments, threshold=-math.inf), extract(*arguments, threshold=-math.inf, **options)
    assert [one.findings for one in failing] == [one.findings for one in without]
    assert (failing[-1].failed_tiers, broken.tries) == ((tier,), 1)
    assert any(one.findings for one in failing)


def test_the_tiers_shares_of_the_bound_add_up_to_one():
    assert sum(get_scheme("lanes").shares.values()) == 1
    assert sum(get_scheme("trellis").shares.values()) + GradedScorer.share == 1
    for text in ("Plain words.", "It’s curly.", "SHOUTING " * 20):
        suspect = Suspect(text, tokenizer())
        assert sum(map(suspect.prior, filter(None, [suspect.submitted, suspect.restored]))) == 1


def test_the_curves_and_the_race_have_a_mean_ratio_of_one():
    means = np.exp(race.level_ratios(fitted().grade_mixtures, 2048).astype(float)).mean(2)
    assert 0.999 < means.min() <= means.max() <= 1
    draws, count = np.random.default_rng(0), 100_000
    mixture = np.tile([0.2, 0.2, 0.2, 0.2, 0.1, 0.1, 0, 0, 0, 0], (count, 1))
    shares = np.tile([[0.2, 0.3, 0.5, 0, 0, 0], [0.6, 0.4, 0, 0, 0, 0], [0.5, 0.3, 0.2, 0, 0, 0]], (count, 1, 1))
    ratios = race.race_ratios(mixture, shares, draws.exponential(size=(count, 4)))
    assert ratios.std() > 0.3
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("tier", ["table", "proxy"])
def test_on_peoples_text_the_running_product_obeys_villes_inequality_and_is_not_far_below_it(corpus, scheme, tier):
    keys, reading = 1000, Suspect(peoples_texts(corpus, 1, 60)[0], tokenizer()).submitted
    weights = Weights(reading, chat.proxy(), "proxy")
    (scorers,) = get_scheme(scheme).read(
        [reading.tokens], [make_epoch(scheme, name=str(key)) for key in range(keys)], None
    )
    scorers = [one.weighted(weights) if tier == "proxy" else one.by_table() or one for one in scorers]
    peaks = np.array([one.log_ratios(0, len(reading.tokens), 5)[0].cumsum().max() for one in scorers])
    assert 0.03 * keys < (peaks >= math.log(10)).sum() < stats.binom.ppf(0.999, keys, 0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_through_every_tier_peoples_text_stays_under_the_bound(corpus, scheme):
    keys, texts = 50, peoples_texts(corpus, 4, 100)
    spaces = [SeedSpace(make_epoch(scheme, name=str(key)), 64, tuple(range(64))) for key in range(keys)]
    tiers = {"proxy": chat.proxy(), "model": chat.proxy().model, "model_budget": 1}
    found = [
        one
        for result in extract(texts, chat.writer().tokenizer, spaces, floor=-0.1, **tiers)
        for one in result.findings
    ]
    assert sum(one.candidates[0].log10_p <= -1 for one in found) <= 0.1 * keys * len(texts)
    assert all(one.candidates[0].log10_p > -4 for one in found)


def test_repetitive_text_raises_no_alarm_under_lanes():
    spaces = [whole(make_epoch("lanes", name=str(key))) for key in range(100)]
    results = extract(
        ["The committee will meet again on Friday. " * 200, "a b " * 900], tokenizer(), spaces, floor=-2.0
    )
    assert sum(len(one.findings) for one in results) <= 2


def test_the_evidence_of_lanes_does_not_depend_on_the_replies_served():
    text, reader = chat.replies()[0].text, chat.writer().tokenizer
    few, many = (extract([text], reader, [SeedSpace(chat.epoch(), served, None)]) for served in (1, 10**7))
    assert few == many
    assert few[0].findings


@pytest.mark.parametrize("bits", [32, 64])
def test_a_weak_mark_outlives_the_day_that_its_seeds_become_too_many_to_list(bits):
    epoch = make_epoch(bits=bits)
    (text,) = salad().marked_with(epoch, [77], 100)
    seeds = tuple(range(1024))

    def log10_p(words, space):
        found = extract([first_words(text, words)], tokenizer(), [space])[0].findings
        return min((one.candidates[0].log10_p for one in found if one.candidates[0].seed == 77), default=0)

    words = next(count for count in range(5, 100) if log10_p(count, SeedSpace(epoch, 1024, seeds)) < -4)
    listed = log10_p(words, SeedSpace(epoch, 1024, seeds))
    assert log10_p(words, SeedSpace(epoch, 1025, None)) == 0
    for issued in (1025, 4096):
        assert log10_p(words, SeedSpace(epoch, issued, None, seeds)) == pytest.approx(
            listed + math.log10(issued / 1024)
        )


def test_power_grows_with_length_and_the_words_named_are_about_enough():
    text, needed = " ".join(one.text for one in chat.replies()), bounds.price(64, -6.5, 1 / 2)

    def expected(words):
        return extract([first_words(text, words)], tokenizer(), [])[0].expected_evidence

    words = power.words_needed(50, expected(50), needed, with_proxy=True)
    chances = [power.power(expected(count), needed, with_proxy=True) for count in (words // 2, words, 2 * words)]
    assert chances[0] < 0.2 < chances[1] < 0.85 < chances[2]
    assert power.power(expected(words), needed, with_proxy=False) < chances[1]


@given(st.lists(st.text(), max_size=2), st.sampled_from(SCHEMES))
def test_any_string_goes_through_every_tier(texts, scheme):
    class Flat:
        def forecasts(self, runs, leaders):
            ranks = [np.tile(np.arange(leaders), (len(run) - 1, 1)) for run in runs]
            return [Forecast(np.full(len(each), -3.0), each, -2.0 - each) for each in ranks]

    space = whole(replace(make_epoch(scheme), tokenizer=tokenizer()))
    results = extract(
        texts, tokenizer(), [space], floor=math.inf, proxy=Forecaster("flat", chat.writer().tokenizer, Flat())
    )
    for text, result in zip(texts, results, strict=True):
        assert not result.failed_tiers
        assert all(0 <= start < stop <= len(text) for finding in result.findings for start, stop in finding.spans)
