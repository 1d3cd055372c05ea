import json

import pytest

from credid.pipeline import submission
from credid.vendor_adapters import Vendor
from tests.harness.stacks import eventually, json_lines, named, salad, votes


def claiming(vendor, wanted):
    vendor.behave(lambda text: [vendor.claim(text)] if text == wanted else [])


def test_a_claim_on_unmarked_text_is_refuted(court, mallory):
    (text,) = court.unmarked()
    claiming(mallory, text)
    verdict = court.audit(text)
    assert (verdict.outcome, verdict.attributions, votes(verdict)["mallory"]) == ("inconclusive", [], "refuted")
    # It is the lie that is refuted: not the vendor, and not every claim of this shape.
    own = mallory.marked().text
    claiming(mallory, own)
    honest = court.client.audit_many([submission(text, "no claim"), own])
    assert [votes(one)["mallory"] for one in honest] == ["no_match", "match"]


def test_a_claim_on_a_rivals_text_is_refuted(court, mallory):
    (reply,) = court.marked("acme")
    claiming(mallory, reply.text)
    verdict = court.audit(reply.text)
    assert named(verdict) == [("acme", reply.generation_id, "recomputed")]
    assert votes(verdict)["mallory"] == "refuted"


def test_a_vendor_that_denies_its_text_is_attributed(court, mallory):
    reply = mallory.marked()
    verdict = court.audit(reply.text)
    assert named(verdict) == [("mallory", reply.generation_id, "recomputed")]
    assert votes(verdict)["mallory"] == "refuted"


def test_silence_neither_hides_a_text_nor_clears_one(court, mallory):
    reply, (unmarked,) = mallory.marked(), court.unmarked()
    mallory.behave(lambda text: None)
    own, other = court.client.audit_many([reply.text, submission(unmarked, "doubt")])
    assert named(own) == [("mallory", reply.generation_id, "recomputed")]
    assert votes(own)["mallory"] == "silent"
    assert (other.outcome, other.reason) == ("inconclusive", "mallory did not answer in time")

    mallory.behave()
    line = json.dumps({"id": "doubt", "text": unmarked})
    assert json_lines(court.run("audit", "-", "--json", stdin=line).stdout)[0]["outcome"] == "inconclusive"
    (second,) = json_lines(court.run("audit", "-", "--json", "--again", stdin=line).stdout)
    assert (second["outcome"], second["id"].partition("~")[0]) == ("unmarked", "doubt")


def test_a_private_scheme_is_attested(court):
    (reply,) = court.marked("dorado")
    verdict = court.audit(reply.text)
    assert named(verdict) == [("dorado", reply.generation_id, "attested")]
    assert verdict.attributions[0].verbatim


def test_recomputed_evidence_outranks_attested(court, trudy):
    (reply,) = court.marked("acme", tokens=100)
    trudy.behave(lambda text: [trudy.claim(text, -1e6)] if text == reply.text else [])
    verdict = court.audit(reply.text)
    assert (verdict.outcome, named(verdict)) == ("attributed", [("acme", reply.generation_id, "recomputed")])


def test_equal_standing_is_disputed(court, trudy):
    (reply,) = court.marked("dorado")
    claiming(trudy, reply.text)
    verdict = court.audit(reply.text)
    assert verdict.outcome == "disputed"
    assert {found.vendor for found in verdict.attributions} == {"dorado", "trudy"}


def test_each_passage_of_a_mixed_document_is_listed(court):
    (first,), (second,), (filler,) = court.marked("acme"), court.marked("dorado"), court.unmarked()
    text = first.text + filler + second.text
    found = {one.vendor: one.spans for one in court.audit(text).attributions}
    assert found.keys() == {"acme", "dorado"}
    assert found["acme"][-1][1] < len(text) / 2 < found["dorado"][0][0]


def test_claiming_a_canary_costs_the_standing_until_it_is_restored(court, trudy):
    first, second, third = court.unmarked(3)
    trudy.behave(lambda text: [] if text == first else [trudy.claim(text)])
    court.audit(first)
    eventually(lambda: court.metric("credid_vendor_suspended", vendor="trudy") == 1)
    assert court.metric("credid_canaries_total", vendor="trudy", result="claimed") >= 1
    assert court.metric("credid_canaries_total", vendor="dorado", result="claimed") == 0

    claiming(trudy, second)
    verdict = court.audit(second)
    assert (verdict.outcome, verdict.attributions) == ("inconclusive", [])
    assert "trudy is suspended" in verdict.reason

    court.run("vendor", "restore", "trudy")
    claiming(trudy, third)
    assert [found.vendor for found in court.audit(third).attributions] == ["trudy"]


def test_canaries_look_like_jobs_and_reach_no_verdict_or_rate(court, trudy):
    before, seen = court.metric("credid_verdicts_total"), len(trudy.records)
    texts = court.unmarked(5)
    digests = {verdict.text_sha256 for verdict in court.client.audit_many(texts)}
    assert court.metric("credid_verdicts_total") == before + 5
    batches = [json.loads(record.value) for record in trudy.records[seen:]]
    jobs = [job for batch in batches for job in batch["manifest"]["jobs"]]
    canaries = {job["text_sha256"] for job in jobs} - digests
    assert len(jobs) == 10
    assert {(tuple(job), len(job["ticket"])) for job in jobs} == {(("ticket", "text_sha256"), 32)}
    assert all(
        [job["ticket"] for job in one["manifest"]["jobs"]] == sorted(job["ticket"] for job in one["manifest"]["jobs"])
        for one in batches
    )
    published = {json.loads(record.value).get("text_sha256") for record in court.records(court.topics.verdicts)}
    assert digests <= published
    assert canaries
    assert not canaries & published


@pytest.mark.parametrize(
    ("edit", "verbatim"),
    [
        (lambda text: text, True),
        (lambda text: text.strip().replace(" ", "\r\n", 3) + "\n", True),
        (lambda text: text[:500] + " The minister took a bribe." + text[500:], False),
        (lambda text: text + " not", False),
        (lambda text: text[:-20], False),
    ],
)
def test_verbatim_tells_an_untouched_reply_from_an_edited_one(court, edit, verbatim):
    (reply,) = court.marked("acme")
    (found,) = court.audit(edit(reply.text)).attributions
    assert (found.generation_id, found.verbatim) == (reply.generation_id, verbatim)
    assert found.verbatim_rests_on == "vendor_before_audit"


def test_an_event_that_comes_late_is_used_from_then_on(court):
    with Vendor("acme", home=court.home, seeds_ahead=0) as vendor:
        (generation,) = vendor.begin()
        (text,) = salad().marked_with(generation.epoch, [generation.seed])
        early = court.audit(submission(text, "early"))
        assert (early.attributions[0].generation_id, early.attributions[0].verbatim) == (generation.id, None)
        vendor.finish(generation, text, 200)
    (late,) = court.audit(text).attributions
    assert (late.verbatim, late.verbatim_rests_on) == (True, "vendor_after_audit")
    assert court.audit(submission(text, "early")) == early
