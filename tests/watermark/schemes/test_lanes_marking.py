from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy import stats
from transformers import GPT2Config, GPT2LMHeadModel

from credid.watermark import WatermarkError, get_scheme
from credid.watermark.reader.strength import Floor, reply_evidence
from credid.watermark.schemes.candidates import Candidates, possible
from credid.watermark.schemes.lanes import race
from tests.watermark.support import findings, generate, make_epoch, model, tokenizer, whole

CHOICES = {" the": 0.3, " The": 0.1, " cat": 0.2, "\n": 0.1, ".": 0.15, "**": 0.05, "7": 0.04, " dog": 0.06}


def lanes_epoch(**params):
    return replace(make_epoch("lanes", **params), tokenizer=tokenizer())


@cache
def untrained():
    """Next to nothing to run. With its first 5,000 tokens alone, it has about as much choice as a real model."""
    torch.manual_seed(0)
    config = GPT2Config(vocab_size=5000, n_embd=16, n_layer=1, n_head=1, initializer_range=0.5, eos_token_id=4999)
    config.tie_word_embeddings, config.bos_token_id = False, 4999
    return SimpleNamespace(model=GPT2LMHeadModel(config).eval(), hf_tokenizer=model().hf_tokenizer)


def generated(epoch, seeds, tokens, **options):
    """Of whole words only, so that the text is read as the tokens that were written."""
    spellings = tokenizer().vocabulary.spellings[:5000]
    pieces = [token for token, each in enumerate(spellings) if not (each[:1] == b" " and each[1:].isalpha())]
    return generate(untrained(), epoch, ["In", "The"], seeds, tokens, suppress_tokens=pieces, **options)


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


@pytest.mark.parametrize("listed", [False, True])
def test_a_gpus_tensor_operations_choose_what_a_cpus_loops_do(listed):
    torch.manual_seed(0)
    rows, table = 300, race.classes_of(tokenizer().vocabulary, 5000, torch.device("cpu"))
    scores = scores_of(CHOICES | {")": 0.1}, rows) + torch.randn(rows, 5000)
    scores[:5] = scores_of({"\n": 0.5, "7": 0.5}, 5)  # nothing to race for
    scores[5:20] = torch.randn(15, 5000)
    candidates = possible(scores) if listed else Candidates(scores)
    assert (candidates.tokens is not None) == listed
    states, after_number, opening = torch.randint(-(2**63), 2**63 - 1, (rows, 1)), *(torch.rand(2, rows, 1) < 0.3)
    step = candidates.scores.softmax(1), *table.among(candidates), states, after_number, opening, torch.rand(2, rows, 1)
    places = race.in_tensors(*step)
    assert torch.equal(places, race.in_loops(*step))
    assert scores.gather(1, candidates.tokens_at(places)).isfinite().all()


@pytest.mark.parametrize("sampling", [True, False])
def test_off_the_cpu_the_host_reads_nothing_back(sampling):
    """A meta tensor has no values, so any read of one raises."""
    marker = get_scheme("lanes").marker(lanes_epoch(), range(64), sampling=sampling, model=None)
    for length in range(2):
        marked = marker(np.full((64, length), 262), torch.empty(64, 152_000, dtype=torch.bfloat16, device="meta"))
        assert (marked.is_meta, marked.shape, marked.dtype) == (True, (64, 152_000), torch.bfloat16)


def test_a_marker_follows_replies_that_change_rows_or_are_taken_back():
    epoch, scores, replies = lanes_epoch(), torch.randn(3, 5000), np.arange(1000, 1024).reshape(3, 8)
    kept = get_scheme("lanes").marker(epoch, [4] * 3, sampling=False, model=None)
    for each in (replies[:, :3], replies[:, :6], replies[[1, 0, 2], :7], replies[:, :2], replies):
        new = get_scheme("lanes").marker(epoch, [4] * 3, sampling=False, model=None)
        assert torch.equal(kept(each, scores.clone()), new(each, scores.clone()))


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
    replies = generated(epoch, [0, 63], 80, no_repeat_ngram_size=2, **options)
    assert [findings(reply.text, whole(epoch))[0].candidates[0].seed for reply in replies] == [0, 63]


@pytest.mark.parametrize("scheme", ["lanes", "trellis"])
@pytest.mark.parametrize("timid", [{"top_k": 1}, {"temperature": 0.002}], ids=str)
def test_decoding_that_leaves_no_choice_shows_as_no_evidence_until_there_is_a_floor(scheme, timid):
    epoch = replace(make_epoch(scheme), tokenizer=tokenizer())

    def evidence(floor):
        replies = generated(epoch, [1, 2], 100, repetition_penalty=1.2, evidence_floor=floor, **timid)
        return [reply_evidence(tokenizer().encode(reply.text)[0], epoch, reply.seed) for reply in replies]

    assert max(evidence(0)) < 7
    assert min(evidence(15)) > 11


def test_a_floor_that_the_dice_clear_adds_no_bias():
    epoch = lanes_epoch()
    reply, _ = generated(epoch, [1, 2], 40)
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
