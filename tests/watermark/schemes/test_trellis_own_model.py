import math

import numpy as np
import pytest
from scipy import stats

from credid.watermark import Forecast, get_scheme
from credid.watermark.evidence import curves, grading
from credid.watermark.prf import TABLE_LENGTH
from credid.watermark.text.contexts import Tokens
from tests.watermark.support import PROMPTS, SEEDS, generate, make_epoch, model, tokenizer, unmarked_texts


class OneForecast:
    """The real model's forecasts for one text, made once for any number of keys."""

    def __init__(self):
        self._made = {}

    def forecasts(self, runs, leaders):
        name = tuple(run.tobytes() for run in runs)
        if name not in self._made:
            self._made[name] = model().forecasts(runs, leaders)
        return self._made[name]


def scorers_of(text, epochs):
    tokens = Tokens(tokenizer().encode(text)[0])
    return len(tokens), get_scheme("trellis").read([tokens], epochs, None)[0]


def test_the_graded_product_obeys_villes_inequality_and_is_not_far_below_it():
    keys, forecaster = 600, OneForecast()
    length, scorers = scorers_of(unmarked_texts()[0][:200], [make_epoch(name=str(key)) for key in range(keys)])
    peaks = np.array([each.sharpened(forecaster).log_ratios(0, length, 5).cumsum(1).max(1) for each in scorers])
    alarms = (peaks >= math.log(5)).sum(0)
    assert 0.08 * keys < alarms.max() < stats.binom.ppf(0.999, keys, 0.2)


def test_a_ratio_does_not_depend_on_what_was_read_before_or_on_where_reading_stops():
    length, (scorer,) = scorers_of(" ".join(unmarked_texts()), [make_epoch()])
    whole = scorer.sharpened(model()).log_ratios(100, length, 5)
    piecemeal = scorer.sharpened(model())
    piecemeal.log_ratios(300, length, 5)
    assert length > 400
    assert np.array_equal(piecemeal.log_ratios(100, 280, 5), whole[:, :180])


def test_beaten_rivals_add_evidence_under_greedy_decoding(monkeypatch):
    epoch = make_epoch(bias=2.0)
    replies = generate(model(), epoch, PROMPTS, SEEDS, 80, do_sample=False, top_k=None, repetition_penalty=1.05)

    def evidence(sharpen):
        total = 0
        for reply in replies:
            length, (scorer,) = scorers_of(reply.text, [epoch])
            total += sharpen(scorer).log_ratios(0, length, reply.seed).sum(1).max()
        return total

    forecaster = OneForecast()
    with_rivals = evidence(lambda scorer: scorer.sharpened(forecaster))
    monkeypatch.setattr(curves, "_LEAST_RIVAL_PROB", 2)
    assert with_rivals > evidence(lambda scorer: scorer.sharpened(forecaster)) > evidence(lambda scorer: scorer)


def forecast_of(run, probs):
    """Tokens 0, 1, 2 and so on have these probabilities at every step."""
    with np.errstate(divide="ignore"):
        log_probs = np.log(np.float32(probs))
    leading = np.tile(log_probs[: grading.LEADERS], (len(run) - 1, 1))
    return Forecast(log_probs[run[1:]], np.tile(np.arange(grading.LEADERS), (len(run) - 1, 1)), leading)


def test_a_token_outside_a_narrow_cut_is_taken_for_an_edit_and_so_is_doubted_the_one_after():
    run = np.array([0, 1, 0, 15, 2, 0])
    narrow, wide = grading.gradings(run, forecast_of(run, [0.4, 0.2, 0.1, 0.08, 0.07] + [0.01] * 15), 1)
    assert narrow.trust[2] < narrow.trust[3] < 0.6 < narrow.trust[4]
    assert wide.trust[2] > 0.8


@pytest.mark.parametrize(
    "probs", [[1] + [0] * 19, [0.05] * 20, [math.nan] * 20, [0] * 20], ids=["certain", "flat", "nan", "nothing"]
)
def test_any_forecast_gives_grades_in_the_bank_and_never_reads_a_token_as_its_own_rival(probs):
    run = np.array([0, 0, 1, 19, 0, 3])
    for each in grading.gradings(run, forecast_of(run, probs), 1):
        grades = curves.grades_of(each, 0.95)
        assert curves.UNGRADED <= grades.min() <= grades.max() < curves.graded_bank().size // TABLE_LENGTH
        assert (grades[:, 1:][each.rivals == run[1:, None]] == curves.UNGRADED).all()
        assert np.isfinite(each.trust).all()
