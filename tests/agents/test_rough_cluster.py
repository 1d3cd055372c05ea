"""Kafka as real clusters are: topics change beneath their readers, refuse records, and hold others' formats."""

import os
import signal
import time
import uuid
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import httpx
import psutil
import pytest
from kafka import KafkaProducer, TopicPartition
from kafka.admin import ConfigResource
from kafka.structs import OffsetAndMetadata

from credid.ops.local.processes import credid_process
from credid.pipeline import submission
from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime import brokers
from credid.pipeline.wire.limits import LONG_TEXT_BYTES
from credid.pipeline.wire.verdicts import UNDELIVERABLE
from credid.vendor_adapters import Vendor
from tests.harness.schema_registry import avro, framed, schema_registry
from tests.harness.stacks import GPT2, eventually, live_stack, named, running, salad, votes
from tests.harness.web_services import serving


@pytest.fixture(scope="module")
def site(tmp_path_factory, bootstrap):
    with ExitStack() as cleanup:
        kafka = {"partitions": 1, "schema_registry_url": cleanup.enter_context(schema_registry())}
        settings = {"kafka": kafka, "vendor": {"second_pass": False}}
        folder = tmp_path_factory.mktemp("rough")
        stack = cleanup.enter_context(
            live_stack(folder, [f"acme={GPT2}:trellis"], bootstrap=bootstrap, settings=settings)
        )
        stack.admin = cleanup.enter_context(closing(brokers.new_admin(stack.settings.kafka)))
        yield stack


def dispatcher(site, name, **labels):
    return site.metric(name, role="dispatcher", **labels)


@contextmanager
def frozen(site, role, vendor=None):
    pid = site.pid(role, vendor)
    os.kill(pid, signal.SIGSTOP)
    try:
        yield pid
    finally:
        os.kill(pid, signal.SIGCONT)


def send(site, count, **options):
    names = [uuid.uuid4().hex for _ in range(count)]
    with closing(brokers.new_producer(site.settings.kafka)) as producer:
        for sent in [producer.send(site.topics.audit, b"a few words", name.encode(), **options) for name in names]:
            sent.get()
    return set(names)


def decided(site):
    return {record.key.decode() for record in site.records(site.topics.verdicts)}


def settle(site, count=1):
    """Returns once the dispatcher has committed all that its topic holds."""
    names, group = send(site, count), site.topics.group("dispatcher")
    eventually(lambda: names <= decided(site))
    partition = TopicPartition(site.topics.audit, 0)
    end = max(record.offset for record in site.records(site.topics.audit) if record.partition == 0) + 1
    eventually(lambda: (at := site.admin.list_group_offsets(group)[group].get(partition)) and at.offset >= end)
    return partition, end


def configure(site, topic, **config):
    site.admin.alter_configs(
        [ConfigResource("TOPIC", topic, {name.replace("_", "."): str(one) for name, one in config.items()})]
    )


def test_avro_and_a_64_bit_number_get_their_verdict(site):
    (reply,), stream = site.marked("acme"), site.client.follow(idle_timeout_s=60)
    site.produce(
        site.topics.audit, framed(100001, avro({"id": "avro", "text": reply.text, "metadata": {"post": 2**60 + 1}}))
    )
    verdict = next(one for one in stream if one.id == "avro")
    assert (named(verdict), verdict.metadata) == (
        [("acme", reply.generation_id, "recomputed")],
        {"post": str(2**60 + 1)},
    )


def test_an_aborted_transaction_gets_no_verdict(site):
    with closing(KafkaProducer(bootstrap_servers=site.status.kafka, transactional_id=uuid.uuid4().hex)) as producer:
        producer.init_transactions()
        for name, end in (("aborted", producer.abort_transaction), ("committed", producer.commit_transaction)):
            producer.begin_transaction()
            producer.send(site.topics.audit, b"a few words", name.encode()).get()
            end()
    eventually(lambda: "committed" in decided(site))
    settle(site)
    assert "aborted" not in decided(site)
    assert dispatcher(site, "credid_lost_records_total") == 0


def test_a_short_text_passes_long_ones_which_a_crash_does_not_lose(site):
    (reply,) = site.marked("acme")
    filler = salad().unmarked(1, 20_000)[0]
    long = [submission(filler[: LONG_TEXT_BYTES + 1 - len(reply.text)] + reply.text, f"long-{at}") for at in range(3)]
    assert votes(site.audit(long[0])) == {"acme": "match"}
    examiner = max(psutil.Process(site.pid("extractor", "acme")).children(), key=psutil.Process.create_time)
    examiner.suspend()
    site.client.publish(long[1:])
    assert votes(site.audit(long[0].text[1:])) == {"acme": "match"}
    time.sleep(2.5)  # a commit is due each second
    assert not {"long-1", "long-2"} & decided(site)
    os.kill(site.pid("extractor", "acme"), signal.SIGKILL)
    eventually(lambda: {"long-1", "long-2"} <= decided(site))
    assert [votes(one) for one in site.client.audit_many(long)] == [{"acme": "match"}] * 3


def test_a_topic_that_refuses_a_record_stops_nothing(site):
    topic, (reply,) = site.topics.extract("acme"), site.marked("acme")
    configure(site, topic, max_message_bytes=8000)
    time.sleep(1)
    try:
        texts = [reply.text * 8, *[reply.text] * 12]
        large, *small = site.client.audit_many(
            [submission(text, f"fit-{at}") for at, text in enumerate(texts)], timeout_s=60
        )
    finally:
        configure(site, topic, max_message_bytes=4_259_840)
    assert (large.outcome, large.reason.startswith(UNDELIVERABLE)) == ("rejected", True)
    assert [votes(one) for one in small] == [{"acme": "match"}] * 12
    eventually(lambda: site.metric("credid_open_audits") == 0)
    eventually(lambda: site.audit(submission(reply.text * 8, "fit-0")).outcome == "attributed")


def test_a_proxy_that_refuses_a_request_stops_nothing(site):
    """A second dispatcher, behind the proxy, has the partition while the first is frozen."""

    def proxy(method, path, headers, body):
        if len(body) > 8000:
            return 413, b"<html>Request Entity Too Large</html>"
        passed = {name: headers[name] for name in ("authorization", "content-type")}
        answer = httpx.request(
            method, site.status.ttp + path, content=body, headers=passed, trust_env=False, timeout=60
        )
        return answer.status_code, answer.content

    (reply,), process = (
        site.marked("acme"),
        credid_process(site.home, "dispatcher", ["agent", "dispatcher"], label="second"),
    )
    with (
        serving(proxy) as url,
        frozen(site, "dispatcher"),
        running(replace(process, environment={**process.environment, "CREDID_TTP__URL": url})) as second,
    ):
        large, *small = site.client.audit_many([reply.text * 8, *[reply.text] * 12], timeout_s=90)
        assert second.pid
    assert (large.outcome, "413" in large.reason) == ("rejected", True)
    assert {one.outcome for one in small} == {"attributed"}


def test_texts_that_expire_unread_are_counted_once_and_the_rest_are_read(site):
    partition, end = settle(site)
    with frozen(site, "dispatcher") as pid:
        gone, kept = send(site, 7), send(site, 3)
        site.admin.delete_records({partition: end + 7})
        os.kill(pid, signal.SIGKILL)
    eventually(lambda: kept <= decided(site))
    assert not gone & decided(site)
    assert dispatcher(site, "credid_lost_records_total", cause="expired") == 7


@pytest.mark.parametrize("more", [-20, 20], ids=["shorter", "longer"])
def test_a_topic_that_is_made_again_is_read_from_its_start(site, more):
    _, end = settle(site, 25)
    with frozen(site, "dispatcher"):
        site.admin.delete_topics([site.topics.audit])
        eventually(lambda: site.topics.audit not in site.admin.list_topics())
        site.admin.create_topics({site.topics.audit: {"num_partitions": 1}}, wait_for_metadata=True)
        names = send(site, end + more)
    eventually(lambda: names <= decided(site))
    eventually(lambda: dispatcher(site, "credid_rewinds_total") >= 1)


def test_a_committed_offset_beyond_the_log_skips_nothing(site):
    (partition, end), group = settle(site), site.topics.group("dispatcher")

    def commit_too_far():
        return not site.admin.alter_group_offsets(group, {partition: OffsetAndMetadata(end + 20, "", -1)})[
            partition
        ].errno

    with frozen(site, "dispatcher") as pid:
        eventually(commit_too_far)  # once the group is empty
        names = send(site, 5)
        os.kill(pid, signal.SIGKILL)
    eventually(lambda: names <= decided(site))
    assert dispatcher(site, "credid_rewinds_total") == 1


def test_a_backlog_shows_its_age_against_retention(site):
    def share():
        (url,) = (one.metrics for one in site.status.processes if one.role == "dispatcher")
        return float(httpx.get(url).text.partition("\ncredid_backlog_retention_ratio{")[2].split()[1])

    settle(site)
    assert share() == 0
    with frozen(site, "ttp"):
        send(site, 1)
        assert eventually(lambda: share() * 7 * 86_400 > 2 and share()) < 1e-4


def test_events_outlive_a_process_that_could_not_reach_kafka(site, monkeypatch):
    monkeypatch.setattr(brokers, "new_producer", lambda _: (_ for _ in ()).throw(UnavailableError("no broker")))
    vendor = Vendor("acme", home=site.home, seeds_ahead=0)
    (reply,) = salad().marked(vendor)
    with pytest.raises(UnavailableError, match=r"wait in .*acme\.db"):
        vendor.flush(0.1)
    vendor._events.close()
    monkeypatch.undo()
    eventually(lambda: site.audit(reply.text).attributions[0].verbatim)
    vendor.close()


def test_setup_adds_partitions_and_changes_every_topic_and_all_readers_follow(site):
    stream = site.client.follow(idle_timeout_s=60)
    site.run("kafka", "setup", environment={"CREDID_KAFKA__PARTITIONS": "3", "CREDID_KAFKA__TEXT_RETENTION_DAYS": "1"})
    topic = site.topics.extract("acme")
    config = site.admin.describe_configs([ConfigResource("TOPIC", topic)])["topic"][topic]
    assert config["retention.ms"]["value"] == "86400000"
    assert [len(one["partitions"]) for one in site.admin.describe_topics([topic, site.topics.verdicts])] == [3, 3]
    time.sleep(brokers.METADATA_AGE_S + 1)  # until the agents' producers know of them
    names = send(site, 30, partition=2)
    for verdict in stream:
        names.discard(verdict.id)
        if not names:
            break
    assert not names
    assert {record.partition for record in site.records(site.topics.verdicts)} == {0, 1, 2}
