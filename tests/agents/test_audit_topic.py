"""Whatever is put on the audit topic gets a verdict."""

import hashlib
import json
import shutil
import subprocess
import uuid
from contextlib import closing

import pytest
from kafka import KafkaProducer

from credid.pipeline import submission
from credid.pipeline.runtime import brokers
from credid.pipeline.wire.limits import MAX_TEXT_BYTES


def verdicts_by_id(stream, ids):
    found = {}
    for verdict in stream:
        if verdict.id in ids:
            found[verdict.id] = verdict
        if len(found) == len(ids):
            return found
    pytest.fail(f"no verdict for {set(ids) - set(found)}")


@pytest.fixture(scope="module")
def reply(stack):
    return stack.marked("acme")[0]


@pytest.mark.skipif(not shutil.which("kcat"), reason="kcat is not installed")
def test_plain_text_from_kcat_gets_a_verdict(stack, reply):
    stream = stack.client.follow(idle_timeout_s=60)
    command = ["kcat", "-P", "-b", stack.status.kafka, "-t", "credid.audit", "-k", "from-kcat"]
    subprocess.run(command, input=reply.text, text=True, check=True)
    (found,) = verdicts_by_id(stream, ["from-kcat"])["from-kcat"].attributions
    assert (found.vendor, found.generation_id) == ("acme", reply.generation_id)


def test_every_odd_record_gets_its_verdict_and_stalls_nothing(stack, reply):
    def record(**fields):
        return json.dumps(fields).encode()

    cases = {
        "null": (None, "rejected"),
        "empty": (b"", "rejected"),
        "binary": (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "rejected"),
        "no-text": (record(body="hello"), "rejected"),
        "wrong-type": (record(text=["hello"]), "rejected"),
        "deep": (b'{"text": "a", "metadata": ' + b"[" * 100_000 + b"]" * 100_000 + b"}", "rejected"),
        "surrogate": (record(text="half \ud83d a pair"), "rejected"),
        "long-id": (record(id="i" * 10_000, text=reply.text), "rejected"),
        "too-long": (b"a " * (MAX_TEXT_BYTES // 2 + 1), "rejected"),
        "class-picker": (record(__faust={"ns": "os.system"}, text=reply.text), "attributed"),
        "nul": (record(text=reply.text + "\0"), "attributed"),
        "nul\0id": (record(text=reply.text, metadata={"\0": "\0"}), "attributed"),
        "17": (record(id=17, text=reply.text), "attributed"),
        "like-json": (b"{curly start" + reply.text.encode(), "attributed"),
        "end-token": (record(text=f"<|endoftext|>{reply.text}<|endoftext|>"), "attributed"),
        "utf-16": (reply.text.encode("utf-16"), "attributed"),
        "short": (b"Too short to tell.", "inconclusive"),
    }
    stream = stack.client.follow(idle_timeout_s=60)
    with closing(brokers.new_producer(stack.settings.kafka)) as producer:
        for name, (value, _) in cases.items():
            producer.send(stack.topics.audit, key=name.encode(), value=value, partition=0).get()
    verdicts = verdicts_by_id(stream, cases)
    assert {name: one.outcome for name, one in verdicts.items()} == {name: want for name, (_, want) in cases.items()}
    assert all(one.reason for one in verdicts.values() if one.outcome != "attributed")
    assert "limit is 512,000" in verdicts["too-long"].reason


def test_a_record_with_no_id_or_key_is_named_by_its_place(stack, reply):
    stream = stack.client.follow(idle_timeout_s=60)
    place = stack.produce(stack.topics.audit, reply.text.encode())
    name = f"credid.audit-{place.partition}-{place.offset}"
    assert verdicts_by_id(stream, [name])[name].text_sha256 == hashlib.sha256(reply.text.encode()).hexdigest()


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compressed_batches_are_read(stack, reply, codec):
    ids = [f"{codec}-{number}" for number in range(3)]
    stream = stack.client.follow(idle_timeout_s=60)
    with closing(KafkaProducer(bootstrap_servers=stack.status.kafka, compression_type=codec, linger_ms=50)) as producer:
        for sent in [producer.send("credid.audit", reply.text.encode(), name.encode(), partition=1) for name in ids]:
            sent.get()
    assert {one.outcome for one in verdicts_by_id(stream, ids).values()} == {"attributed"}


@pytest.mark.parametrize(
    "filler", ["a" * 400_000, "\U0001f600" * 127_000, "\x01" * 510_000], ids=["one word", "emoji", "escapes"]
)
def test_nothing_fails_further_down_on_a_text_just_under_the_limit(stack, reply, filler):
    verdict = stack.audit(filler + reply.text)
    assert {vote.vendor: vote.status for vote in verdict.votes} == {"acme": "match", "borealis": "no_match"}
    assert verdict.attributions[0].generation_id == reply.generation_id


def test_the_same_audit_again_gives_the_same_bytes_and_is_counted_once(stack, reply):
    item = submission(reply.text, uuid.uuid4().hex, {"row": 7, "by": "\u202e<b>"})
    first = stack.audit(item)
    counted = stack.metric("credid_verdicts_total", outcome="attributed")
    assert stack.audit(item) == first
    assert first.metadata == item.metadata
    values = [record.value for record in stack.records(stack.topics.verdicts) if record.key == item.id.encode()]
    assert len(values) >= 2
    assert len(set(values)) == 1
    assert stack.metric("credid_verdicts_total", outcome="attributed") == counted


def test_the_same_id_with_another_text_is_another_audit(stack, reply):
    texts = [submission(reply.text, "row-1"), submission(stack.unmarked()[0], "row-1")]
    assert [verdict.outcome for verdict in stack.client.audit_many(texts)] == ["attributed", "unmarked"]
