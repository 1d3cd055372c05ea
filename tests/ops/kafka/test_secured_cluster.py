"""As in production: TLS, SCRAM and the authorizer on, each role with its own user, and the vendor on another host."""

import secrets
import tomllib
from contextlib import ExitStack, closing
from dataclasses import replace
from types import SimpleNamespace

import pytest
from kafka import KafkaConsumer
from kafka.errors import GroupAuthorizationFailedError, KafkaError, TopicAuthorizationFailedError

from credid.ops.kafka.broker import LocalBroker
from credid.ops.local.processes import Process, credid_process, stop_all
from credid.pipeline import Client, submission
from credid.pipeline.errors import CredIDError, SettingsError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.ports import free_port
from credid.pipeline.runtime.settings import StackSettings, load_settings
from credid.pipeline.wire.topics import Topics
from credid.vendor_adapters import Vendor
from credid.vendor_adapters.identity import Identity
from tests.harness.certificates import self_signed
from tests.harness.network import other_host
from tests.harness.stacks import GPT2, credid, eventually, named, running, salad, votes, write_settings

TOPICS = Topics()
EVERY_TOPIC = [
    TOPICS.audit,
    TOPICS.verdicts,
    TOPICS.checks,
    TOPICS.reports,
    TOPICS.generations,
    *map(TOPICS.extract, ("acme", "acme-2")),
]


def secured_broker(folder, host, certificate, password):
    broker, controller, internal = LocalBroker(folder, StackSettings(), host), free_port(), free_port()
    listeners = f"CLIENT://{broker.bootstrap},INTERNAL://127.0.0.1:{internal}"
    login = "org.apache.kafka.common.security.scram.ScramLoginModule"
    properties = {
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controller}",
        "advertised.listeners": listeners,
        "inter.broker.listener.name": "INTERNAL",
        "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,INTERNAL:PLAINTEXT,CLIENT:SASL_SSL",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.client.scram-sha-512.sasl.jaas.config": f"{login} required;",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": certificate.both,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:admin;User:ANONYMOUS",
    }
    command = broker.prepare(properties, ("--add-scram", f"SCRAM-SHA-512=[name=admin,password={password}]"))
    return broker.bootstrap, Process("kafka", command, folder / "kafka.log", broker.is_listening, folder=folder)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, password = tmp_path_factory.mktemp("secured"), secrets.token_hex(16)
    with ExitStack() as cleanup:
        far = cleanup.enter_context(other_host())
        host, prefix = (far.our_address, far.prefix) if far else ("127.0.0.1", [])
        certificate, port = self_signed(folder / "tls", host), free_port()
        address, broker = secured_broker(folder / "kafka", host, certificate, password)
        kafka = {"bootstrap": address, "ca": str(certificate.cert), "partitions": 2}
        ttp = {"url": f"https://{host}:{port}", "ca": str(certificate.cert)}
        server = {"host": host, "port": port, "tls_cert": str(certificate.cert), "tls_key": str(certificate.key)}
        admin = {"username": "admin", "password": password}
        operator = write_settings(
            folder / "operator", {"kafka": kafka | admin, "ttp": ttp | server, "audit": {"deadline_s": 6}}
        )
        cleanup.enter_context(running(broker))
        cleanup.enter_context(running(credid_process(operator, "ttp", ["ttp", "serve"])))
        credid("ttp", "token", "operator", "ops", "--save", home=operator)
        credid("kafka", "setup", "--vendor", "acme-2", home=operator)
        token = {"agent_token": credid("ttp", "token", "agent", "agents", home=operator).stdout.strip()}

        homes = {"operator": operator, "vendor": Home(folder / "vendor")}
        for role in ("dispatcher", "checker", "voter", "recorder", "submitter"):
            user = tomllib.loads(credid("kafka", "user", role, home=operator).stdout)["kafka"]
            homes[role] = write_settings(
                folder / role, {"kafka": kafka | user, "ttp": ttp | ({} if role == "submitter" else token)}
            )
        offline = {"HF_HUB_OFFLINE": "1"}
        salad()  # fetches the tokenizer, which the other host cannot
        invitation = credid("vendor", "invite", "acme", home=operator).stdout
        credid("vendor", "enrol", invitation, "--model", GPT2, home=homes["vendor"], prefix=prefix, environment=offline)

        agents = [credid_process(homes[role], role, ["agent", role]) for role in ("dispatcher", "voter", "recorder")]
        extractor = credid_process(homes["vendor"], "extractor", ["agent", "extractor"])
        agents.append(replace(extractor, command=[*prefix, *extractor.command], environment=offline))
        cleanup.callback(stop_all, agents)
        for agent in agents:
            agent.start()
        client = cleanup.enter_context(Client(homes["submitter"]))
        with Vendor("acme", home=homes["vendor"], seeds_ahead=0) as vendor:
            (reply,) = salad().marked(vendor)
        eventually(lambda: votes(client.audit(reply.text)) == {"acme": "match"})
        kafkas = {role: load_settings(home).kafka for role, home in homes.items()}
        kafkas["vendor"] = Identity.load(homes["vendor"], "acme").settings(homes["vendor"]).kafka
        yield SimpleNamespace(homes=homes, kafkas=kafkas, client=client, reply=reply, far=far, extractor=agents[-1])


def test_every_role_works_with_its_own_user_alone(site):
    """No checker runs, as on a cluster that was upgraded and given none."""
    verdict = site.client.audit(site.reply.text)
    assert named(verdict) == [("acme", site.reply.generation_id, "recomputed")]
    assert verdict.attributions[0].verbatim is True
    private_key = Identity.load(site.homes["vendor"], "acme").private_key.encode()
    assert not any(
        private_key in file.read_bytes() for file in site.homes["operator"].path.rglob("*") if file.is_file()
    )


def may_write(producer, topic):
    try:
        producer.send(topic, b"probe").get()
    except KafkaError as error:
        # A user that may write nowhere is refused by the cluster before any topic is named.
        if "AuthorizationFailedError" not in str(error):
            raise
        return False
    return True


def may_read(kafka, topic):
    try:
        with closing(brokers.new_reader(kafka, topic, from_start=True)) as reader:
            return bool(eventually(lambda: reader.poll(timeout_ms=200), timeout_s=30))
    except (SettingsError, TopicAuthorizationFailedError):
        return False


@pytest.mark.parametrize(
    ("role", "reads", "writes"),
    [
        ("submitter", {TOPICS.verdicts}, {TOPICS.audit}),
        ("vendor", {TOPICS.extract("acme")}, {TOPICS.reports, TOPICS.generations}),
        (
            "dispatcher",
            {TOPICS.audit},
            {TOPICS.verdicts, TOPICS.checks, TOPICS.extract("acme"), TOPICS.extract("acme-2")},
        ),
        ("checker", {TOPICS.checks}, {TOPICS.verdicts}),
        ("voter", {TOPICS.reports}, {TOPICS.verdicts}),
        ("recorder", {TOPICS.generations}, set()),
    ],
)
def test_each_user_may_do_only_its_own_work(site, role, reads, writes):
    written = set()
    for topic in EVERY_TOPIC:
        with closing(brokers.new_producer(site.kafkas[role])) as producer:
            if may_write(producer, topic):
                written.add(topic)
    assert written == writes
    assert {topic for topic in EVERY_TOPIC if may_read(site.kafkas[role], topic)} == reads


def test_a_vendor_cannot_take_partitions_from_another_group(site):
    options = brokers.connection_options(site.kafkas["vendor"]) | {"group_id": TOPICS.group("extractor", "acme-2")}
    with (
        closing(KafkaConsumer(TOPICS.extract("acme"), **options)) as reader,
        pytest.raises(GroupAuthorizationFailedError),
    ):
        reader.poll(timeout_ms=20_000)


def test_a_wrong_password_is_explained(site):
    done = credid("watch", home=site.homes["submitter"], environment={"CREDID_KAFKA__PASSWORD": "wrong"}, check=False)
    assert done.returncode == 1
    assert "credentials" in done.stderr or "refused" in done.stderr


def test_a_cut_link_is_silence_and_heals_by_itself(site):
    if site.far is None:
        pytest.skip("a network namespace needs root and iproute2")
    (unmarked,), pid = salad().unmarked(), site.extractor.pid
    site.far.set_link("down")
    try:
        own, other = site.client.audit_many([site.reply.text, submission(unmarked, "cut")])
    finally:
        site.far.set_link("up")
    assert (named(own), votes(own)) == ([("acme", site.reply.generation_id, "recomputed")], {"acme": "silent"})
    assert other.outcome == "inconclusive"
    eventually(lambda: next(site.client.audit_many([submission(unmarked, "cut")], again=True)).outcome == "unmarked")
    assert site.extractor.pid == pid


def test_a_revoked_vendor_loses_the_cluster_too(site):
    credid("vendor", "revoke", "acme", home=site.homes["operator"])
    with pytest.raises((CredIDError, KafkaError)):
        brokers.new_reader(site.kafkas["vendor"], TOPICS.extract("acme"), from_start=True)
