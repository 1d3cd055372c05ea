import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from credid.watermark import SeedSpace
from credid.watermark.decoding import viterbi
from credid.watermark.decoding.ring import CANDIDATES_MAX, RIVAL_MARGIN, RingScorer, Rows, symbols_of
from credid.watermark.evidence.curves import model_free_bank
from credid.watermark.schemes.registry import get_scheme
from credid.watermark.text.contexts import Tokens, next_contexts
from tests.watermark import reference
from tests.watermark.support import make_epoch, whole

pytestmark = pytest.mark.quick

repetitive_ids = st.lists(st.sampled_from([0, 1, 2, 2**21 - 2]), min_size=1, max_size=40)


class TableScorer(RingScorer):
    def __init__(self, table, places, bits, width):
        super().__init__(bits, width)
        self._rows = Rows(table.reshape(1, -1), np.arange(len(table)) << width, places, np.arange(len(table)))

    def rows(self, start, stop):
        return self._rows


@pytest.mark.parametrize(("bits", "width"), [(1, 1), (2, 2), (5, 1), (6, 6), (7, 6), (8, 3), (9, 2), (10, 7)])
@pytest.mark.parametrize("tokens", [1, 6, 25])
@pytest.mark.parametrize("way", ["listed", "whole space", "whole space, every walk cut short"])
def test_the_decoder_agrees_with_brute_force(bits, width, tokens, way, monkeypatch):
    if way.endswith("cut short"):
        monkeypatch.setattr(viterbi, "LOOSE_WALK_STEPS", 0)
    draws = np.random.default_rng([bits, width, tokens])
    space = SeedSpace(make_epoch(bits=bits), 2**bits, tuple(range(2**bits)) if way == "listed" else None)
    for at_least in (-math.inf, 0.0, 8.0):
        table = (draws.integers(-3000, 3000, (tokens, 2**width)) / 1024).astype(np.float32)
        places = draws.integers(bits, size=tokens)
        scores = reference.seed_scores(table.tolist(), places.tolist(), bits, width)
        best = sorted((score for score in scores if score >= max(at_least, max(scores) - RIVAL_MARGIN)), reverse=True)

        decoded = TableScorer(table, places, bits, width).decode(0, tokens, space, at_least)

        assert [score for _, score in decoded] == best[:CANDIDATES_MAX]
        assert [scores[seed] for seed, _ in decoded] == best[:CANDIDATES_MAX]
        assert len(dict(decoded)) == len(decoded)


@given(st.integers(0, 2**128 - 1), st.integers(1, 128), st.integers(1, 14))
def test_symbols_agree_with_the_reference(seed, bits, width):
    seed, width = seed % 2**bits, min(width, bits)
    expected = [reference.symbol(seed, bits, width, place) for place in range(bits)]
    assert symbols_of([seed], bits, width)[:, 0].tolist() == expected


@given(repetitive_ids, st.integers(0, 39))
def test_the_reader_finds_the_references_contexts_from_any_start(ids, start):
    start %= len(ids)
    tokens = Tokens(np.array(ids))
    runs = {position: reference.context(ids[start:position]) for position in range(start, len(ids))}
    expected = [reference.block(run, ids[position]) for position, run in runs.items() if run]

    _, blocks = tokens.contexts(start, len(ids), with_token=True)

    assert [int.from_bytes(block.tobytes(), "little") for block in blocks] == expected
    assert len(set(expected)) == len(expected)


@given(repetitive_ids)
def test_the_marker_finds_the_references_context(ids):
    blocks, lengths = next_contexts(np.array([ids]))
    run = reference.context(ids)
    assert lengths[0] == len(run or ())
    assert int.from_bytes(blocks.tobytes(), "little") == (reference.block(run) if run else 0)


@pytest.mark.parametrize("bits", [5, 20, 128])
def test_log_ratios_agree_with_the_reference(bits):
    epoch, ids = make_epoch(bits=bits), np.random.default_rng(bits).integers(12, size=150)
    ((scorer,),) = get_scheme("trellis").read([Tokens(ids)], [epoch], None)

    ((seed, score), *_) = scorer.decode(20, 150, whole(epoch), -math.inf)

    expected = [reference.trellis_log_ratios(epoch, seed, ids[20:].tolist(), curve) for curve in model_free_bank()]
    assert scorer.log_ratios(20, 150, seed).tolist() == expected
    assert score == sum(expected[0])
