"""A vendor sees every text, so its word counts only where the operator allowed it, and it had committed itself."""

import json
import time
from datetime import UTC, datetime

import pytest

from credid.pipeline.errors import InputError
from credid.pipeline.wire.messages import Claim, SeedGuess
from credid.ttp import api, vote
from credid.ttp.errors import ConflictError
from credid.ttp.registry import credentials, seeds, vendors
from tests.harness.stacks import named, salad, votes

pytestmark = pytest.mark.quick


@pytest.fixture
def text():
    return salad().unmarked()[0]


@pytest.fixture
def bench(bench):
    bench.approve("mallory", "invented")
    bench.enrol("mallory", scheme="invented")
    return bench


def claims(seed, text, names_it=True):
    guesses = [SeedGuess(seed=seed.seed, log10_p=-99, confidence=1)] if names_it else []
    return {"mallory": [Claim(epoch=seed.epoch, guesses=guesses, log10_p_any=-99, spans=[(0, len(text))])]}


def drawn(bench, with_event=True):
    (seed,) = bench.seeds("mallory").seeds
    if with_event:
        bench.event("mallory", seed.generation_id)
    return seed


def test_a_scheme_that_the_ttp_cannot_recompute_needs_the_operators_logged_approval(bench):
    with pytest.raises(ConflictError, match="credid vendor approve trudy invented"):
        bench.enrol("trudy", scheme="invented")
    bench.approve("mallory", "invented")
    assert [(one["vendor"], one["scheme"]) for one in bench.logged("approval")] == [("mallory", "invented")]


def test_a_claim_counts_only_while_its_scheme_is_approved(bench, text):
    seed = drawn(bench)
    assert named(bench.verdict(text, claims(seed, text))) == [("mallory", seed.generation_id, "attested")]
    bench.approve("mallory", "invented", approved=False)
    verdict = bench.verdict(text, claims(seed, text))
    assert (verdict.outcome, verdict.attributions, votes(verdict)["mallory"]) == ("inconclusive", [], "error")
    assert vote.NOT_APPROVED in verdict.reason
    assert len(bench.logged("disapproval")) == 1


@pytest.mark.parametrize("names_it", [True, False], ids=["a seed", "only the epoch"])
@pytest.mark.parametrize("late", ["epoch", "event"])
@pytest.mark.parametrize("edit", [str, lambda text: f"  {text}\r\n"], ids=["same", "saved otherwise"])
def test_what_a_vendor_makes_after_it_saw_a_text_cannot_claim_it(bench, text, late, names_it, edit):
    seed = None if late == "epoch" else drawn(bench, with_event=False)
    assert bench.verdict(text).outcome == "unmarked"
    seed = seed or drawn(bench, with_event=False)
    bench.event("mallory", seed.generation_id)
    verdict = bench.verdict(edit(text), claims(seed, text, names_it))
    assert (verdict.outcome, verdict.attributions) == ("inconclusive", [])
    assert (vote.NO_EVENT if late == "event" else vote.MADE_LATER) in verdict.reason


def test_a_new_seed_of_an_old_epoch_cannot_claim_it_either(bench, text):
    drawn(bench)
    bench.verdict(text)
    assert vote.MADE_LATER in bench.verdict(text, claims(drawn(bench), text)).reason


def test_a_claim_with_no_event_does_not_count(bench, text):
    drawn(bench)
    assert vote.NO_EVENT in bench.verdict(text, claims(drawn(bench, with_event=False), text)).reason


@pytest.mark.parametrize(("appended_after_s", "outcome"), [(-0.001, "attributed"), (0.001, "inconclusive")])
def test_a_slow_recorder_is_waited_for_and_the_brokers_time_decides(bench, text, clock, appended_after_s, outcome):
    seed = drawn(bench, with_event=False)
    clock[0] += 1
    job, opened_at = bench.dispatch(text), clock[0]
    assert bench.report("acme", job) + bench.report("mallory", job, claims(seed, text)["mallory"]) == []
    clock[0] += 600
    assert bench.sweep() == []
    bench.event("mallory", seed.generation_id, appended_at=opened_at + appended_after_s)
    bench.recorder_has_caught_up()
    assert [json.loads(one.value)["outcome"] for one in bench.sweep()] == [outcome]


@pytest.mark.parametrize("days_ago", [None, 2, 9])
def test_a_revocation_says_that_every_key_was_exposed_and_since_when(bench, clock, days_ago):
    made_at = clock[0]
    old, _ = bench.marked()
    clock[0] += 5 * 86_400
    (before,) = bench.verdict(old).attributions
    vendors.dismiss(bench.authority, "acme", revoked=True, exposed_since=days_ago and clock[0] - days_ago * 86_400)
    bench.enrol("acme", scheme="lanes", bits=13)
    (stolen,), (fresh,) = (bench.verdict(one).attributions for one in (old, bench.marked()[0]))
    since = datetime.fromtimestamp(int(max(made_at, clock[0] - (days_ago or 0) * 86_400)), UTC)
    assert (stolen.key_known, datetime.fromisoformat(stolen.key_exposed_at)) == (True, since)
    assert [(one.key_known, one.key_exposed_at) for one in (before, fresh)] == [(False, None)] * 2
    with pytest.raises(InputError, match="still to come"):
        vendors.dismiss(bench.authority, "acme", revoked=True, exposed_since=time.time() + 1)


def test_a_request_that_was_let_in_before_a_revocation_opens_no_epoch_after_it(bench):
    with bench.authority.database.write() as connection:
        thief = credentials.identify(connection, credentials.issue(connection, "vendor", "acme").token)
    vendors.dismiss(bench.authority, "acme", revoked=True)
    with pytest.raises(ConflictError, match="revoked"):
        seeds.issue(bench.authority, "acme", api.SeedRequest(model="m"), thief)
