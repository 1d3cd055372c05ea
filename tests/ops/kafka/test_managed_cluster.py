"""As a provider runs Kafka: users that exist already, under PLAIN, OAUTHBEARER and mutual TLS, with few rights.

Each agent logs in another way. Decided texts are erased here too.
"""

import base64
import json
import time
import tomllib
from contextlib import ExitStack, closing, suppress
from types import SimpleNamespace

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from credid.ops.kafka.broker import LocalBroker
from credid.ops.local.processes import Process, credid_process, stop_all
from credid.pipeline import Client, submission
from credid.pipeline.errors import CredIDError, SettingsError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.ports import free_port
from credid.pipeline.runtime.settings import KafkaSettings, StackSettings, load_settings
from credid.pipeline.wire.topics import Topics
from credid.vendor_adapters import Vendor
from credid.vendor_adapters.identity import Identity
from tests.harness.certificates import self_signed
from tests.harness.stacks import GPT2, credid, eventually, json_lines, named, salad, votes, write_settings
from tests.harness.web_services import serving

TOPICS = Topics()
PLAIN_USERS = ("admin", "viewer", "svc-recorder", "svc-acme", "svc-desk", "svc-rival")
SIGNER = rsa.generate_private_key(65537, 2048)


def encoded(raw):
    return base64.urlsafe_b64encode(raw).rstrip(b"=").decode()


def identity_provider(method, path, headers, body):
    """Any client whose secret is its id backwards gets a signed token."""
    client, _, secret = base64.b64decode(headers["authorization"].split()[1]).decode().partition(":")
    if (secret, body) != (client[::-1], b"grant_type=client_credentials&scope=kafka"):
        return 401, {"error": "invalid_client"}
    claims = {"sub": client, "iss": "test", "aud": "kafka", "iat": int(time.time()), "exp": int(time.time()) + 3600}
    signed = ".".join(encoded(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "1"}, claims))
    signature = SIGNER.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256())
    return 200, {"access_token": f"{signed}.{encoded(signature)}", "expires_in": 3600}


def managed_broker(folder, server, client):
    broker = LocalBroker(folder, StackSettings())
    controller, internal, mutual = free_port(), free_port(), free_port()
    listeners = f"CLIENT://{broker.bootstrap},MUTUAL://127.0.0.1:{mutual},INTERNAL://127.0.0.1:{internal}"
    keys, security = server.cert.with_name("keys.json"), "org.apache.kafka.common.security"
    modulus = encoded(SIGNER.public_key().public_numbers().n.to_bytes(256))
    keys.write_text(json.dumps({"keys": [{"kty": "RSA", "kid": "1", "alg": "RS256", "n": modulus, "e": "AQAB"}]}))
    users = " ".join(f'user_{name}="{name[::-1]}"' for name in PLAIN_USERS)
    oauth = "listener.name.client.oauthbearer.sasl"
    properties = {
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controller}",
        "advertised.listeners": listeners,
        "inter.broker.listener.name": "INTERNAL",
        "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,INTERNAL:PLAINTEXT,CLIENT:SASL_SSL,MUTUAL:SSL",
        "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        "listener.name.client.plain.sasl.jaas.config": f"{security}.plain.PlainLoginModule required {users};",
        f"{oauth}.jaas.config": f"{security}.oauthbearer.OAuthBearerLoginModule required;",
        f"{oauth}.server.callback.handler.class": f"{security}.oauthbearer.OAuthBearerValidatorCallbackHandler",
        "sasl.oauthbearer.jwks.endpoint.url": keys.as_uri(),
        "sasl.oauthbearer.expected.audience": "kafka",
        "sasl.oauthbearer.expected.issuer": "test",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": server.both,
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.mutual.ssl.truststore.type": "PEM",
        "listener.name.mutual.ssl.truststore.location": client.cert,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:admin;User:ANONYMOUS",
        "log.retention.check.interval.ms": 1000,
        "log.initial.task.delay.ms": 1000,
        "log.segment.delete.delay.ms": 100,
    }
    java, *rest = broker.prepare(properties)
    command = [java, f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}", *rest]
    process = Process("kafka", command, folder / "kafka.log", broker.is_listening, folder=folder)
    return broker.bootstrap, f"127.0.0.1:{mutual}", process


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("managed"), free_port()
    server, client = self_signed(folder / "server"), self_signed(folder / "client")
    address, mutual, broker = managed_broker(folder / "kafka", server, client)
    with ExitStack() as cleanup:
        shared = {"bootstrap": address, "ca": str(server.cert), "partitions": 1, "erase_decided_texts": True}
        shared |= {"min_insync_replicas": 1, "erase_segment_s": 2}
        token_url = cleanup.enter_context(serving(identity_provider))

        def plain(user):
            return shared | {"mechanism": "PLAIN", "username": user, "password": user[::-1]}

        def oauth(user):
            return plain(user) | {"mechanism": "OAUTHBEARER", "oauth_token_url": token_url, "oauth_scope": "kafka"}

        certified = shared | {"bootstrap": mutual, "cert": str(client.cert), "key": str(client.key)}
        ttp = {"url": f"http://127.0.0.1:{port}"}
        operator = write_settings(folder / "operator", {"kafka": plain("admin"), "ttp": ttp | {"port": port}})
        cleanup.callback(stop_all, processes := [broker, credid_process(operator, "ttp", ["ttp", "serve"])])
        for process in processes:
            process.start()
        eventually(lambda: all(process.is_ready() for process in processes))
        unprepared = credid("kafka", "check", "--json", home=operator, check=False)
        credid("ttp", "token", "operator", "ops", "--save", home=operator)
        token = {"agent_token": credid("ttp", "token", "agent", "agents", home=operator).stdout.strip()}
        credid("kafka", "setup", home=operator)

        logins = {"dispatcher": oauth("svc-dispatcher"), "voter": certified, "recorder": plain("svc-recorder")}
        users = {role: login.get("username", "CN=credid-test") for role, login in logins.items()}
        for role, login in logins.items():
            credid("kafka", "user", role, "--kafka-user", users[role], home=operator)
            home = write_settings(folder / role, {"kafka": login, "ttp": ttp | token})
            processes.append(credid_process(home, role, ["agent", role]))
        invitation = credid("vendor", "invite", "acme", "--kafka-user", "svc-acme", home=operator).stdout
        vendor = write_settings(
            folder / "vendor", {"kafka": {"password": "emca-cvs"}, "vendor": {"second_pass": False}}
        )
        credid("vendor", "enrol", f"#1 building\n{invitation}", "--model", GPT2, home=vendor)
        processes.append(credid_process(vendor, "extractor", ["agent", "extractor"]))
        desks = {}
        for name in ("desk", "rival"):
            printed = credid("submitter", "add", name, "--kafka-user", f"svc-{name}", home=operator).stdout
            sections = tomllib.loads(printed)
            sections["kafka"]["password"] = f"svc-{name}"[::-1]
            desks[name] = write_settings(folder / name, sections)
        for process in processes[2:]:
            process.start()
        users |= {"acme": "svc-acme", "desk": "svc-desk", "rival": "svc-rival"}
        yield SimpleNamespace(
            folder=folder,
            operator=operator,
            vendor=vendor,
            desks=desks,
            users=users,
            unprepared=unprepared,
            plain=plain,
            oauth=oauth,
            certified=certified,
        )


def records(site, topic):
    with closing(brokers.new_reader(KafkaSettings(**site.plain("admin")), topic, from_start=True)) as reader:
        partitions = list(reader.assignment())
        return sum(reader.end_offsets(partitions).values()) - sum(reader.beginning_offsets(partitions).values())


def test_a_named_submitters_text_passes_every_login_and_then_leaves_every_topic(site):
    with Vendor("acme", home=site.vendor, seeds_ahead=0) as vendor:
        (reply,) = salad().marked(vendor)
    with Client(site.desks["desk"]) as client:
        verdict = client.audit(submission(reply.text, "mine"), timeout_s=120)
    assert (named(verdict), votes(verdict)) == ([("acme", reply.generation_id, "recomputed")], {"acme": "match"})
    assert [records(site, TOPICS.of(name).verdicts) > 0 for name in ("desk", "rival", None)] == [True, False, False]

    words, data = reply.text[:80].encode(), site.folder / "kafka" / "data"

    def is_on_disk():
        with suppress(FileNotFoundError):
            return any(words in file.read_bytes() for file in data.glob("*/*.log*"))
        return True

    assert is_on_disk()
    eventually(lambda: not any(records(site, topic) for topic in (TOPICS.of("desk").audit, TOPICS.extract("acme"))))
    eventually(lambda: not is_on_disk())


@pytest.mark.parametrize("topic", [TOPICS.of("desk").verdicts, TOPICS.of("rival").audit, TOPICS.verdicts])
def test_a_named_submitter_reads_nothing_but_its_own_verdicts(site, topic):
    kafka = load_settings(site.desks["rival"]).kafka
    brokers.new_reader(kafka, TOPICS.of("rival").verdicts, from_start=True).close()
    with (
        pytest.raises(SettingsError),
        brokers.explained(kafka),
        closing(brokers.new_reader(kafka, topic, from_start=True)) as reader,
    ):
        reader.poll(timeout_ms=20_000)


def test_the_other_client_library_speaks_each_login_and_a_wrong_one_is_explained(site, tmp_path):
    (tmp_path / "token").write_text(brokers.TokenSource(KafkaSettings(**site.oauth("admin"))).token() + "\n")
    from_file = site.plain("") | {"mechanism": "OAUTHBEARER", "oauth_token_file": tmp_path / "token"}
    for login in (site.oauth("admin"), from_file, site.certified):
        brokers.new_reader(KafkaSettings(**login), TOPICS.reports, from_start=True).close()
    with pytest.raises(SettingsError, match=r"token service .* refused the client 'admin'"):
        brokers.new_producer(KafkaSettings(**site.oauth("admin") | {"password": "wrong"}))
    with pytest.raises(SettingsError, match=r"kafka\.cert"):
        brokers.new_producer(KafkaSettings(**site.certified | {"key": tmp_path / "token"}))


def test_the_check_says_what_is_missing_and_who_can_read_too_much(site):
    def wrong(*more):
        arguments = [f"--user={who}={user}" for who, user in site.users.items()]
        done = credid("kafka", "check", "--json", *arguments, *more, home=site.operator, check=False)
        return {one["subject"]: one["detail"] for one in json_lines(done.stdout) if one["status"] != "ok"}

    before = {one["subject"]: one for one in json_lines(site.unprepared.stdout)}
    assert site.unprepared.returncode == 1
    assert "min.insync.replicas=1" in before[TOPICS.audit]["detail"]
    assert wrong().keys() == {"User:credid.checker"}
    mistaken = wrong("--user=acme=svc-other")
    assert "READ on topic credid.extract.acme" in mistaken["User:svc-other"]
    assert mistaken["User:svc-acme"] == "it can read the suspect texts on credid.extract.acme"


def test_no_user_can_be_made_here_and_one_that_leaves_loses_its_rights(site):
    assert "--kafka-user" in credid("vendor", "invite", "borealis", home=site.operator, check=False).stderr
    credid("vendor", "revoke", "acme", home=site.operator)
    with pytest.raises(CredIDError):
        brokers.new_reader(
            Identity.load(site.vendor, "acme").settings(site.vendor).kafka, TOPICS.extract("acme"), from_start=True
        )
