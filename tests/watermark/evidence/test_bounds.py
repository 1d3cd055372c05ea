import math

import numpy as np
import pytest
from scipy import stats

from credid.watermark import SeedSpace, extract, get_scheme
from credid.watermark.decoding.passages import Search
from credid.watermark.evidence import bounds, curves
from credid.watermark.prf import LEVELS, TABLE_LENGTH
from credid.watermark.text.contexts import Tokens
from tests.watermark.support import make_epoch, marked_texts, model, tokenizer, unmarked_texts

TEXTS = {
    "unmarked output": lambda: " ".join(unmarked_texts()[:3]),
    "another key's mark": lambda: marked_texts()[0],
    "one sentence 500 times": lambda: "The committee will meet again on Friday. " * 500,
    "a table": lambda: "".join(f"| {row} | {row % 7} | yes |\n" for row in range(60)),
    "a log": lambda: "".join(f"12:00:{row:02} INFO GET /health 200\n" for row in range(50)),
}


def test_every_curve_has_a_mean_ratio_of_at_most_one():
    banks = [curves.model_free_bank(), curves.graded_bank().reshape(-1, TABLE_LENGTH)]
    means = np.exp(np.concatenate(banks)[:, :LEVELS].astype(np.float64)).mean(1)
    assert (means <= 1).all()
    assert (means > 0.99).all()


def test_credids_ratios_have_mean_one_over_keys():
    tokens = Tokens(tokenizer().encode(unmarked_texts()[0])[0][:25])
    epochs = [make_epoch("credid", name=str(key)) for key in range(8)]
    (scorers,) = get_scheme("credid").read([tokens], epochs, model())
    ratios = np.exp(np.concatenate([scorer.rows(0, 25).bank[0] for scorer in scorers]))
    assert ratios.std() > 0.3
    assert ratios.mean() == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("kind", TEXTS)
def test_p_values_are_sound_over_keys(kind):
    text, keys = TEXTS[kind](), 300
    spaces = [SeedSpace(make_epoch(name=f"{kind} {key}"), 16, tuple(range(16))) for key in range(keys)]
    found = [
        finding
        for first in range(0, keys, 20)
        for finding in extract([text], tokenizer(), spaces[first : first + 20], floor=-1.0)[0].findings
    ]
    for bound in (-1, -2):
        alarms = {finding.epoch_id for finding in found if finding.candidates[0].log10_p <= bound}
        assert len(alarms) <= keys * 10**bound
    assert_every_factor_is_paid(kind)


def assert_every_factor_is_paid(kind):
    """Over keys, the bound has a slack of a hundred times, in which a forgotten factor would hide. This has none."""
    tokens, paid_in_full = Tokens(tokenizer().encode(TEXTS[kind]())[0][:60]), 0
    for key in range(10):
        space = SeedSpace(make_epoch(name=f"{kind} {key}"), 16, tuple(range(16)))
        ((scorer,),) = get_scheme("trellis").read([tokens], [space.epoch], None)
        found = max(Search(scorer, 60, space).passages((0, 60), -math.inf), key=lambda one: one.evidence[0])
        # Two readings, half of the bound, three curves, and half of that for a start at the first token.
        allowed = max(
            max(scorer.log_ratios(start, 60, found.seeds[0]).cumsum(1).max(), 0) - math.log(24 * (60 if start else 1))
            for start in range(60)
        )
        assert found.evidence[0] <= allowed + 1e-6
        paid_in_full += found.evidence[0] == pytest.approx(allowed)
    assert paid_in_full >= 3
    assert bounds.log10_p(math.log(16 * 1000), 16) == pytest.approx(-3)


def test_the_running_product_obeys_villes_inequality_and_is_not_far_below_it():
    """The p-values have slack from the union bound, which could hide a fault in the ratios. This has none."""
    tokens, keys = Tokens(tokenizer().encode(TEXTS["a table"]())[0]), 3000
    (scorers,) = get_scheme("trellis").read([tokens], [make_epoch(name=str(key)) for key in range(keys)], None)
    peaks = np.array([scorer.log_ratios(0, len(tokens), 5).cumsum(1).max(1) for scorer in scorers])
    for alarms in (peaks >= math.log(10)).sum(0):
        assert 0.03 * keys < alarms < stats.binom.ppf(0.999, keys, 0.1)


def test_the_priors_over_starts_readings_passes_and_curves_sum_to_at_most_one():
    for tokens in (2, 200, 5000):
        each = sum(math.exp(-bounds.search_cost(start, tokens, 3)) for start in range(tokens))
        assert 0.7 < each * 3 * bounds.READINGS * bounds.PASSES <= 1


def test_more_issued_seeds_weaken_the_same_evidence_in_proportion():
    few, many = (
        extract(marked_texts()[:1], tokenizer(), [SeedSpace(make_epoch(), issued, None)])[0].findings[0]
        for issued in (1000, 1_000_000)
    )
    assert many.candidates[0].log10_p == pytest.approx(few.candidates[0].log10_p + 3)
    assert many.log10_p_any == pytest.approx(few.candidates[0].log10_p + math.log10(2**32 / 1000))


def test_confidence_is_the_posterior_over_issued_seeds():
    space = SeedSpace(make_epoch(), 3, (1, 2, 3))
    assert bounds.confidences([math.log(6), math.log(3)], space, 1.0) == pytest.approx([0.6, 0.3])
    assert bounds.confidences([50.0, 50.0], space, 0.8) == pytest.approx([0.5, 0.5])
