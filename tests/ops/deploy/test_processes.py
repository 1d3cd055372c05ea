"""The Compose file's own commands, settings and health checks, run as processes, through to a verdict."""

import json
import shutil
import ssl

import httpx
import openai
import pytest

from credid.ops import doctor
from credid.pipeline import Client
from credid.pipeline.errors import CredIDError
from credid.pipeline.runtime import brokers
from credid.pipeline.runtime.home import Home
from credid.vendor_adapters.enrolment import Invitation, Offer, enrol
from tests.harness.compose import ComposeAsProcesses
from tests.harness.stacks import DISTILGPT2, eventually

pytestmark = [pytest.mark.timeout(1200), pytest.mark.filterwarnings("ignore:deprecated:DeprecationWarning")]

AGENTS = ("recorder", "dispatcher", "checker", "voter")


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    with ComposeAsProcesses(tmp_path_factory.mktemp("compose"), {"MODEL": DISTILGPT2}) as running:
        yield running


@pytest.fixture(scope="module")
def trust(compose):
    return ssl.create_default_context(cadata=compose.read("console", "ca.pem"))


@pytest.fixture(scope="module")
def auditor(compose, tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("auditor"))
    home.settings_file.write_text(compose.run("operator", "python -m credid.ops.deploy admit submitter newsroom"))
    return home


@pytest.fixture(scope="module")
def reply(compose, trust):
    url, key = f"https://{compose.published('serve')}/v1", compose.read("serve", "secrets/api.token")
    with openai.OpenAI(base_url=url, api_key=key, http_client=openai.DefaultHttpxClient(verify=trust)) as client:
        options = {"max_tokens": 120, "extra_body": {"min_tokens": 120}}
        return client.completions.create(model=DISTILGPT2, prompt="The harbour town", **options).choices[0]


def test_an_outside_auditor_gets_the_served_reply_attributed(auditor, reply):
    with Client(auditor) as client:
        verdict = client.audit(reply.text)
    assert [(vote.vendor, vote.status) for vote in verdict.votes] == [("acme", "match")]
    (found,) = verdict.attributions
    assert (verdict.outcome, found.generation_id, found.verbatim) == ("attributed", reply.generation_id, True)


def test_the_vendors_container_can_audit(compose, reply):
    assert "attributed" in compose.run("extractor", "credid audit -", stdin=reply.text)


def test_the_console_audits_over_tls_with_its_token(compose, trust, reply):
    with httpx.Client(base_url=f"https://{compose.published('console')}", verify=trust, timeout=60) as console:
        assert console.post("/v1/audits", json={"text": reply.text}).status_code == 401
        console.headers["authorization"] = f"Bearer {compose.read('console', 'secrets/console.token')}"
        console.post("/v1/audits", json={"id": "by-console", "text": reply.text}).raise_for_status()
        eventually(lambda: reply.generation_id in console.get("/v1/audits/by-console").text)


def test_prometheus_scrapes_every_service_and_has_the_alerts(compose):
    def ask(path, **query):
        return httpx.get(f"http://{compose.published('prometheus')}/api/v1/{path}", params=query).json()["data"]

    def ready_roles():
        return {one["metric"]["role"] for one in ask("query", query="credid_ready == 1")["result"]}

    eventually(lambda: ready_roles() == {"ttp", *AGENTS, "extractor", "console", "serve"})
    assert ask("rules")["groups"]


def test_the_ttp_keeps_its_state_in_postgresql(compose):
    assert compose.query("select name from vendors where name = 'acme'") == [("acme",)]
    assert not list(compose.folder.rglob("ttp.db"))


def test_an_agent_holds_its_token_and_its_kafka_user_and_nothing_else(compose):
    for role in AGENTS:
        token = f"secrets/{'checker' if role == 'checker' else 'agent'}.token"
        assert {name for name in compose.files(role) if "huggingface" not in name} == {
            "addresses.json",
            "ca.pem",
            token,
        }
        assert json.loads(compose.read(role, "addresses.json"))["kafka"]["username"] == f"credid.{role}"


def test_no_password_or_token_is_in_a_log(compose, reply):
    secrets = [path.read_text().strip() for path in (compose.folder / "volumes").rglob("*.token")]
    logs = "".join(path.read_text() for path in compose.folder.glob("logs/*"))
    assert len(secrets) >= 9
    assert [secret for secret in [*secrets, "harbour"] if secret in logs] == []


def test_kafka_refuses_a_wrong_password(auditor, monkeypatch):
    monkeypatch.setattr(brokers, "_CONNECT_TIMEOUT_MS", 3000)
    monkeypatch.setenv("CREDID_KAFKA__PASSWORD", "wrong")
    with pytest.raises(CredIDError, match="Kafka at"), Client(auditor) as client:
        client.publish(["Some text."])


def test_a_second_start_keeps_every_credential(compose):
    def credentials():
        volumes = compose.folder / "volumes"
        return {path: path.read_bytes() for kind in ("*.token", "*.json", "ca.*") for path in volumes.rglob(kind)}

    before, certificate = credentials(), compose.read("ttp", "tls.crt")
    compose.run("secrets")
    compose.run("accounts")
    assert credentials() == before
    assert compose.read("ttp", "tls.crt") != certificate


def test_an_outside_vendor_joins_at_the_published_addresses(compose, auditor, tmp_path, monkeypatch):
    monkeypatch.setitem(doctor._SAMPLING, "tokens", 30)  # no extractor will read it
    invitation = Invitation.from_code(compose.run("operator", "python -m credid.ops.deploy admit vendor borealis"))
    assert invitation.connection["kafka"]["bootstrap"] == compose.published("kafka")
    enrol(Home(tmp_path), invitation, Offer(DISTILGPT2))
    findings = list(doctor.Doctor(Home(tmp_path), "borealis").examine())
    assert [(one.check, one.status) for one in findings if one.status != "ok"] == [("audit", "skipped")]
    assert "may not submit" in findings[-1].detail
    assert "borealis" in compose.run("operator")

    shutil.copy(auditor.settings_file, tmp_path)
    *_, audit = doctor.Doctor(Home(tmp_path), "borealis", timeout_s=3).examine()
    assert audit.status == "failed"
    assert "credid agent extractor" in audit.fix
