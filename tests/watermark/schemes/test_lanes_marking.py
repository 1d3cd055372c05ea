from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from credid.watermark import WatermarkError, get_scheme
from credid.watermark.reader.strength import Floor, reply_evidence
from tests.watermark.support import PROMPTS, findings, generate, make_epoch, model, tokenizer, whole

CHOICES = {" the": 0.3, " The": 0.1, " cat": 0.2, "\n": 0.1, ".": 0.15, "**": 0.05, "7": 0.04, " dog": 0.06}


def lanes_epoch(**params):
    return replace(make_epoch("lanes", **params), tokenizer=tokenizer())


def ids_of(spellings):
    return [int(tokenizer().encode(each)[0][0]) for each in spellings]


def scores_of(choices, rows):
    scores = torch.full((rows, 5000), -torch.inf)
    scores[:, ids_of(choices)] = torch.tensor(list(choices.values())).log()
    return scores


def write(epoch, lanes, choices, tokens, start=()):
    marker = get_scheme("lanes").marker(epoch, lanes, sampling=True, model=None)
    replies = np.broadcast_to(np.array(start, np.int64), (len(lanes), np.shape(start)[-1]))
    for _ in range(tokens):
        marked = marker(replies, scores_of(choices, len(lanes)))
        assert marked.isfinite().sum(1).tolist() == [1] * len(lanes)
        replies = np.column_stack([replies, marked.argmax(1)])
    return replies


def test_two_tokens_in_a_row_keep_the_models_distribution_even_where_the_first_is_silent():
    torch.manual_seed(0)
    rows, probs = 4000, np.array(list(CHOICES.values()))
    starts = np.random.default_rng(0).integers(1000, 5000, (rows, 4))
    pairs = write(lanes_epoch(), [3] * rows, CHOICES, 2, starts)[:, -2:]
    counts = [np.sum((pairs == (one, other)).all(1)) for one in ids_of(CHOICES) for other in ids_of(CHOICES)]
    assert stats.chisquare(counts, rows * np.outer(probs, probs).ravel()).pvalue > 0.001


def test_a_context_that_comes_again_gets_new_dice():
    (reply,) = write(lanes_epoch(opening=0.0), [0], {" government": 0.5, " information": 0.5}, 200)
    assert len({tuple(reply[at : at + 4]) for at in range(196)}) == 16


@pytest.mark.parametrize(("opening", "fresh_tokens"), [(0.0, 0), (2.0, 3), (2.1, 4)])
def test_replies_in_one_lane_differ_only_by_their_openings(opening, fresh_tokens):
    """Each fresh token spends log 2 nats, and three come to 2.08."""
    torch.manual_seed(0)
    replies = write(lanes_epoch(opening=opening), [5] * 200, {" cat": 0.5, " dog": 0.5}, 10)
    assert len(np.unique(replies, axis=0)) == 2**fresh_tokens


def test_a_resumed_request_has_no_second_opening():
    replies = write(lanes_epoch(), [5] * 50, {" cat": 0.5, " dog": 0.5}, 5, ids_of([" the"] * 3))
    assert len(np.unique(replies, axis=0)) == 1


@pytest.mark.parametrize("options", [{}, {"do_sample": False}, {"do_sample": False, "num_beams": 2}], ids=str)
def test_every_way_of_decoding_is_read_back_with_its_lane(options):
    epoch = make_epoch("lanes")
    replies = generate(model(), epoch, PROMPTS[:2], [0, 63], 160, no_repeat_ngram_size=2, **options)
    assert [findings(reply.text, whole(epoch))[0].candidates[0].seed for reply in replies] == [0, 63]


@pytest.mark.parametrize("scheme", ["lanes", "trellis"])
@pytest.mark.parametrize("timid", [{"top_k": 1}, {"temperature": 0.02}], ids=str)
def test_decoding_that_leaves_no_choice_shows_as_no_evidence_until_there_is_a_floor(scheme, timid):
    epoch = replace(make_epoch(scheme), tokenizer=tokenizer())

    def evidence(floor):
        replies = generate(
            model(), epoch, PROMPTS[:2], [1, 2], 100, repetition_penalty=1.2, evidence_floor=floor, **timid
        )
        return [reply_evidence(tokenizer().encode(reply.text)[0], epoch, reply.seed) for reply in replies]

    assert max(evidence(0)) < 7
    assert min(evidence(15)) > 11


def test_a_floor_that_the_dice_clear_adds_no_bias():
    epoch = lanes_epoch()
    (reply,) = generate(model(), epoch, PROMPTS[:1], [1], 60, repetition_penalty=1.2)
    ids, scores = tokenizer().encode(reply.text)[0][None], torch.randn(1, 5000)
    held = 100 * reply_evidence(ids[0], epoch, 1) / ids.shape[1]
    assert torch.equal(Floor(epoch, [1], held - 0.1)(ids, scores.clone()), scores)
    assert 0 < (Floor(epoch, [1], held + 0.1)(ids, scores.clone()) - scores).max() <= 3.001


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: make_epoch("lanes", lanes=257), "lanes: .*256"),
        (lambda: make_epoch("lanes", lanes=0), "lanes: .*1"),
        (lambda: make_epoch("lanes", bits=5), "5 bits cannot number 64 lanes"),
        (lambda: write(lanes_epoch(), [64], CHOICES, 1), "one of its lanes, 0 to 63"),
        (lambda: write(make_epoch("lanes"), [0], CHOICES, 1), "needs its tokenizer"),
    ],
)
def test_bad_input_is_named(call, complaint):
    with pytest.raises(WatermarkError, match=complaint):
        call()
