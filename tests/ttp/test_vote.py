import pytest

from credid import watermark
from credid.pipeline.wire.messages import Claim, SeedGuess
from credid.ttp import vote
from credid.ttp.vote import Ballot, Bar, Evidence

pytestmark = pytest.mark.quick

BAR = Bar(1e-6, epochs_searched=5)


def evidence(vendor, log10_p, span=(0, 100), recomputable=True, generation="g"):
    facts = {"epoch": vendor, "generation_id": generation, "seeds_searched": 1}
    return Evidence(vendor=vendor, log10_p=log10_p, spans=[span], recomputable=recomputable, **facts)


def claim(*guesses, any_seed=-1.0):
    guesses = [SeedGuess(seed=seed, log10_p=log10_p, confidence=sure) for seed, log10_p, sure in guesses]
    return Claim(epoch="0" * 32, guesses=guesses, log10_p_any=any_seed, spans=[(0, 1)])


def test_the_most_confident_seed_that_was_issued_is_taken():
    issued = {"b": "second", "c": "third"}
    assert vote.weigh(claim(("a", -30, 1), ("b", -20, 1), ("c", -10, 1)), issued) == (-20, "second")
    assert vote.weigh(claim(("a", -30, 1), any_seed=-21), issued) == (-21, None)
    assert vote.weigh(claim(("b", -20, 0.6), ("c", -19.9, 0.4)), issued) == (-20, None)


@pytest.mark.parametrize(
    ("log10_p", "outcome"),
    [(-4.99, "unmarked"), (-5.02, "inconclusive"), (-6.99, "inconclusive"), (-7.0, "attributed")],
)
def test_the_threshold_counts_every_epoch_searched(log10_p, outcome):
    assert vote.tally({}, [evidence("a", log10_p)], BAR).outcome == outcome


@pytest.mark.parametrize(
    ("own", "status", "assurance"),
    [
        ([], "refuted", []),
        ([evidence("a", -2)], "refuted", []),
        ([evidence("a", -4, span=(500, 600))], "refuted", []),
        ([evidence("a", -4)], "match", ["attested"]),
        ([evidence("a", -9)], "match", ["recomputed"]),
    ],
)
def test_a_vendors_model_may_only_sharpen_what_the_ttp_finds_promising(own, status, assurance):
    tally = vote.tally({"a": Ballot(evidence=[evidence("a", -20)])}, own, BAR)
    assert (tally.votes["a"], [finding.assurance for finding in tally.findings]) == (status, assurance)
    assert vote.PROMISING_LOG10_P == watermark.PROMISING_LOG10_P


@pytest.mark.parametrize(
    ("span", "outcome"), [((0, 100), "disputed"), ((40, 60), "disputed"), ((90, 200), "attributed")]
)
def test_two_recomputed_marks_are_a_dispute_only_on_the_same_passage(span, outcome):
    tally = vote.tally({}, [evidence("a", -50), evidence("b", -9, span)], BAR)
    assert (tally.outcome, len(tally.findings)) == (outcome, 2)


@pytest.mark.parametrize(
    ("ballot", "obstacle", "reason"),
    [
        (None, None, "a did not answer"),
        (Ballot(failed=True), None, "a could not"),
        (Ballot(), "too short", "too short"),
    ],
)
def test_unmarked_needs_everyone_to_have_looked(ballot, obstacle, reason):
    tally = vote.tally({"a": ballot, "b": Ballot()}, [], BAR, obstacle=obstacle)
    assert tally.outcome == "inconclusive"
    assert reason in tally.reason


def changed(one, **facts):
    return one.model_copy(update=facts)


@pytest.mark.parametrize(("log10_p", "outcome"), [(-6.69, "inconclusive"), (-6.71, "attributed")])
def test_shared_seeds_are_tried_once_for_each_epoch(log10_p, outcome):
    assert vote.tally({}, [changed(evidence("a", log10_p), shares_seeds=True)], BAR).outcome == outcome


def test_a_near_miss_names_no_vendor():
    near = evidence("acme", -6)
    tally = vote.tally({"acme": Ballot(evidence=[near]), "b": Ballot()}, [near], BAR)
    assert (tally.outcome, tally.findings, set(tally.votes.values())) == ("inconclusive", [], {"no_match"})
    assert "acme" not in tally.reason


@pytest.mark.parametrize(("may_be_missed", "status"), [(False, "refuted"), (True, "no_match")])
def test_a_vendor_is_not_refuted_for_missing_what_took_the_proxy(may_be_missed, status):
    tally = vote.tally({"a": Ballot()}, [changed(evidence("a", -9), may_be_missed=may_be_missed)], BAR)
    assert (tally.outcome, tally.votes["a"]) == ("attributed", status)


@pytest.mark.parametrize(
    ("own", "status", "outcome"),
    [
        (-0.09, "refuted", "inconclusive"),
        (-0.1, "no_match", "inconclusive"),
        (-2.99, "no_match", "inconclusive"),
        (-3, "match", "attributed"),
    ],
)
def test_a_claim_by_the_vendors_model_on_a_mere_lead_is_neither_believed_nor_refuted(own, status, outcome):
    ballot = Ballot(evidence=[changed(evidence("a", -20), weighting="model")])
    tally = vote.tally({"a": ballot}, [evidence("a", own)], BAR)
    assert (tally.votes["a"], tally.outcome) == (status, outcome)
    assert vote.LEAD_LOG10_P == watermark.evidence.LEAD_LOG10_P


def test_a_ttp_that_could_not_search_refutes_nobody_and_believes_no_recomputable_claim():
    tally = vote.tally({"a": Ballot(evidence=[evidence("a", -20)])}, [], BAR, obstacle="blind", blind=True)
    assert (tally.outcome, tally.votes["a"]) == ("inconclusive", "no_match")


def test_a_refuted_report_is_no_no():
    tally = vote.tally({"a": Ballot(evidence=[evidence("a", -20)]), "b": Ballot()}, [], BAR)
    assert (tally.outcome, tally.reason) == ("inconclusive", "a gave an answer that the TTP's own search refutes")


@pytest.mark.parametrize(("passages", "status"), [(63, "refuted"), (64, "match")])
def test_a_claim_beyond_all_that_the_ttp_may_list_is_not_refuted(passages, status):
    own = [evidence("a", -20, (100 * at, 100 * at + 90), generation=str(at)) for at in range(passages + 1)]
    assert vote.tally({"a": Ballot(evidence=own[1:])}, own[:-1], BAR).votes == {"a": status}


@pytest.mark.parametrize(("claims", "status"), [(63, "refuted"), (64, "match")])
def test_a_full_report_denies_no_epoch(claims, status):
    own = [changed(evidence("a", -20, (100 * at, 100 * at + 90)), epoch=str(at)) for at in range(claims + 1)]
    assert vote.tally({"a": Ballot(evidence=own[1:])}, own, BAR).votes == {"a": status}


def test_a_partial_report_keeps_its_claims_and_clears_nothing():
    claim = evidence("a", -20, recomputable=False)
    assert vote.tally({"a": Ballot(partial=True, evidence=[claim])}, [], BAR).outcome == "attributed"
    assert vote.tally({"a": Ballot(partial=True)}, [], BAR).reason == "a could not examine the text"
    assert vote.tally({"a": Ballot(partial=True)}, [evidence("a", -20)], BAR).votes == {"a": "error"}


@pytest.mark.parametrize(("unread", "status"), [("a", "no_match"), ("b", "refuted")])
def test_the_ttp_is_blind_only_in_the_epoch_that_it_could_not_read(unread, status):
    tally = vote.tally({"a": Ballot(evidence=[evidence("a", -20)])}, [], BAR, unread_epochs=[unread])
    assert (tally.outcome, tally.votes["a"]) == ("inconclusive", status)
