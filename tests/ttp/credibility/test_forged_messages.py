"""Each of these changes nothing, and is counted."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from credid.pipeline.proofs.signing import SigningKey
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.messages import EventBatch, GenerationEvent, Job, JobBatch, Manifest, ReportBatch
from credid.vendor_adapters import Vendor
from credid.vendor_adapters.identity import Account
from tests.harness.stacks import eventually, salad, votes


@contextmanager
def counted(stack, metric, times=1, **labels):
    before = stack.metric(metric, **labels)
    yield
    eventually(lambda: stack.metric(metric, **labels) >= before + times, timeout_s=30)


def test_bad_reports_change_nothing(court, trudy, mallory):
    (text,) = court.unmarked()
    trudy.behave(lambda seen: None if seen == text else [])
    key, claim = trudy.account.key, trudy.claim(text)
    # Read first, since the audit's deadline would pass meanwhile on a slow machine.
    causes = ("forged", "other_text", "other_epoch", "bad_span", "malformed")
    before = {cause: court.metric("credid_refused_messages_total", kind="report", cause=cause) for cause in causes}
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(court.audit, text)
        lie = trudy.report(text, [claim])

        def with_claim(**changes):
            return trudy.report(text, [claim.model_copy(update=changes)]).signed_bytes(key)

        def with_number(word):
            return lie.signed_bytes(key).replace(b"-99", word)

        elsewhere = lie.reports[0].model_copy(update={"text_sha256": text_sha256("another text")})
        edited = trudy.report(text, [trudy.claim(text, -1.0)]).signed_bytes(key).replace(b":-1,", b":-99,")
        bad = {
            "forged": [
                lie.signed_bytes(SigningKey.generate()),
                lie.signed_bytes(mallory.account.key),
                edited,
                lie.model_dump_json().encode(),
            ],
            "other_text": [ReportBatch(vendor="trudy", reports=[elsewhere]).signed_bytes(key)],
            "other_epoch": [with_claim(epoch=mallory.spare.epoch.id)],
            "bad_span": [with_claim(spans=[span]) for span in ((0, len(text) + 1), (-1, 5), (9, 3))],
            "malformed": [with_number(b"NaN"), with_number(b"-Infinity"), with_number(b"-1e999"), b"\xff", None],
        }
        for value in (value for values in bad.values() for value in values):
            trudy.send(value)
        honest = trudy.report(text, []).signed_bytes(key)
        trudy.send(honest)
        verdict = pending.result()
    assert (verdict.outcome, votes(verdict)["trudy"]) == ("unmarked", "no_match")
    for cause, values in bad.items():
        assert court.metric("credid_refused_messages_total", kind="report", cause=cause) == before[cause] + len(values)

    with counted(court, "credid_refused_messages_total", 2, kind="report", cause="replayed"):
        trudy.send(honest)
        trudy.send(lie.signed_bytes(key))
    assert len({one.value for one in court.records(court.topics.verdicts) if one.key.decode() == verdict.id}) == 1


def test_bad_events_cannot_make_an_edit_verbatim_or_a_reply_edited(court, mallory):
    def refused(cause, value):
        with counted(court, "credid_refused_messages_total", kind="event", cause=cause):
            court.produce(court.topics.generations, value)

    with Vendor("acme", home=court.home, seeds_ahead=0) as vendor:
        (generation,) = vendor.begin()
        (text,) = salad().marked_with(generation.epoch, [generation.seed])
        events = [GenerationEvent(generation_id=generation.id, token_count=200, digest="0" * 64)]
        refused("forged", EventBatch(vendor="acme", events=events).signed_bytes(mallory.account.key))
        refused("not_issued", EventBatch(vendor="mallory", events=events).signed_bytes(mallory.account.key))
        refused("malformed", ReportBatch(vendor="mallory", reports=[]).signed_bytes(mallory.account.key))
        with counted(court, "credid_generation_events_total", vendor="acme"):
            vendor.finish(generation, text, 200)
    refused("replayed", EventBatch(vendor="acme", events=events).signed_bytes(Account(court.home, "acme").key))
    assert court.audit(text).attributions[0].verbatim is True


def test_a_vendor_works_only_on_jobs_that_the_ttp_signed_for_it(court, mallory):
    (real,), (probe,) = court.unmarked(), court.marked("acme")
    court.audit(real)
    ticket = "f" * 32
    order = Manifest(vendor="acme", table_version=0, jobs=[Job(ticket=ticket, text_sha256=text_sha256(probe.text))])
    genuine = json.loads(court.records(court.topics.extract("acme"))[0].value)
    bad = {
        "forged": JobBatch(manifest=order.signed(mallory.account.key), texts=[probe.text]).model_dump_json().encode(),
        "other_text": json.dumps(genuine | {"texts": [probe.text] * len(genuine["texts"])}).encode(),
        "other_vendor": mallory.records[-1].value,
        "malformed": b"[",
    }
    for cause, value in bad.items():
        with counted(court, "credid_refused_jobs_total", vendor="acme", cause=cause):
            court.produce(court.topics.extract("acme"), value)
    answers = [record.value or b"" for record in court.records(court.topics.reports)]
    assert not any(text_sha256(probe.text).encode() in value or ticket.encode() in value for value in answers)


def test_clients_pass_over_a_forged_verdict(court):
    genuine = court.audit(court.unmarked()[0]).model_dump(mode="json")
    stream = court.client.follow(idle_timeout_s=60)
    for forged in (genuine | {"outcome": "attributed"}, SigningKey.generate().sign({"id": genuine["id"]})):
        court.produce(court.topics.verdicts, json.dumps(forged).encode(), genuine["id"].encode())
    court.produce(court.topics.verdicts, json.dumps(genuine).encode(), genuine["id"].encode())
    assert next(one for one in stream if one.id == genuine["id"]).outcome == "unmarked"
