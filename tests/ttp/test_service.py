"""A real TTP process, over TLS."""

import re
import shutil
import socket
import sqlite3
import ssl
from contextlib import closing
from types import SimpleNamespace

import httpx
import pytest

from credid.ops.local.processes import credid_process
from credid.pipeline.errors import UnavailableError
from credid.pipeline.proofs.signing import SigningKey
from credid.pipeline.runtime.ports import free_port
from credid.pipeline.runtime.settings import load_settings
from credid.ttp.client import InviteeClient, OperatorClient, PublicClient, VendorClient
from tests.harness.authority import enrolment_with
from tests.harness.certificates import self_signed
from tests.harness.stacks import credid, running, write_settings

RATE = 400


@pytest.fixture(scope="module")
def ttp(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("ttp"), free_port()
    files, url = self_signed(folder / "tls"), f"https://127.0.0.1:{port}"
    section = {"port": port, "url": url, "ca": str(files.cert), "tls_cert": str(files.cert), "tls_key": str(files.key)}
    home = write_settings(folder / "home", {"ttp": section | {"requests_per_minute": RATE, "body_timeout_s": 5}})
    settings = load_settings(home).ttp
    tokens = {role: credid("ttp", "token", role, "test", home=home).stdout.strip() for role in ("operator", "agent")}
    with (
        running(credid_process(home, "ttp", ["ttp", "serve"])),
        httpx.Client(base_url=url, verify=ssl.create_default_context(cafile=files.cert)) as http,
    ):
        operator = OperatorClient(settings, tokens["operator"])

        def enrol(name):
            invitee = InviteeClient(settings, operator.invite(name).token)
            return invitee.enrol(enrolment_with(SigningKey.generate())).token

        def call(method, path, token=None, **options):
            return http.request(method, path, headers={"authorization": f"Bearer {token}"} if token else {}, **options)

        tokens |= {"vendor": enrol("acme"), "invitee": operator.invite("guest").token}
        tokens["submitter"] = operator.add_submitter("desk").token
        yield SimpleNamespace(home=home, settings=settings, tokens=tokens, call=call, enrol=enrol, operator=operator)


def test_every_route_against_every_role(ttp):
    public = {"/v1/keys", "/v1/log/checkpoint", "/v1/log/consistency", "/v1/log/entries"}
    public |= {"/v1/coverage", "/v1/log/witnesses", "/v1/log/cosignatures"}
    routes = [
        (method, path) for path, item in ttp.call("GET", "/openapi.json").json()["paths"].items() for method in item
    ]
    assert len(routes) >= 25
    for method, path in routes:
        for role, token in {**ttp.tokens, "nobody": None, "stranger": "credid_unknown"}.items():
            status = ttp.call(method, re.sub(r"\{\w+\}", "a" * 32, path), token).status_code
            if path in public or path.startswith(f"/v1/{role}/"):
                assert status in (200, 404, 422), (role, path)
            else:
                assert status == (403 if role in ttp.tokens else 401), (role, path)


@pytest.mark.parametrize(
    "path",
    ["//v1/operator/vendors", "/v1//operator/vendors", "/v1/%6Fperator/vendors", "/v1/keys/%2e%2e/operator/vendors"],
)
def test_another_spelling_of_a_path_opens_nothing(ttp, path):
    assert ttp.call("GET", ttp.settings.url + path).status_code in (401, 404)


def test_a_vendor_sees_only_its_own_keys(ttp):
    clients = {"acme": ttp.tokens["vendor"], "rival": ttp.enrol("rival")}
    grants = {name: VendorClient(ttp.settings, token).seeds("m", count=3) for name, token in clients.items()}
    for name, token in clients.items():
        (entry,) = VendorClient(ttp.settings, token).table().entries
        assert entry.epoch == grants[name].epochs[0]
        assert entry.epoch.vendor == name
    seed = grants["rival"].seeds[2]
    message = ttp.operator.decode_seed(seed.epoch, int(seed.seed, 16))
    assert (message.vendor, message.serial, message.generation_id) == ("rival", 2, seed.generation_id)


@pytest.mark.parametrize(
    "body", [{"model": "m", "prompt": "my secret"}, {"model": "my secret"}, {"model": "m", "version": "my secret"}]
)
def test_a_seed_request_has_no_place_for_a_prompt(ttp, body):
    answer = ttp.call("POST", "/v1/vendor/seeds", ttp.tokens["vendor"], json=body)
    assert answer.status_code == 422
    assert "secret" not in answer.text


def test_requests_are_limited_in_size_and_rate(ttp):
    token = ttp.enrol("greedy")
    assert ttp.call("POST", "/v1/vendor/seeds", token, content=b" " * 70_000).status_code == 413
    assert ttp.call("POST", "/v1/vendor/seeds", token, content=iter([b" " * 1000] * 70)).status_code == 413
    assert any(ttp.call("GET", "/v1/vendor/table", token).status_code == 429 for _ in range(2 * RATE + 1))
    assert ttp.call("GET", "/v1/vendor/table", ttp.tokens["vendor"]).status_code == 200


def test_a_token_can_be_withdrawn(ttp):
    token = credid("ttp", "token", "operator", "leaver", home=ttp.home).stdout.strip()
    assert ttp.call("GET", "/v1/operator/vendors", token).status_code == 200
    credid("ttp", "token", "operator", "leaver", "--revoke", home=ttp.home)
    assert ttp.call("GET", "/v1/operator/vendors", token).status_code == 401


def test_a_client_does_not_trust_an_unknown_certificate(ttp):
    with pytest.raises(UnavailableError, match="CERTIFICATE_VERIFY_FAILED"):
        PublicClient(ttp.settings.model_copy(update={"ca": ""})).keys()


def test_it_will_not_listen_beyond_loopback_in_the_clear(tmp_path):
    done = credid("ttp", "serve", home=tmp_path, environment={"CREDID_TTP__HOST": "0.0.0.0"}, check=False)
    assert done.returncode == 1
    assert "without TLS" in done.stderr


def test_the_monitor_catches_a_ttp_that_rewrites_its_log(ttp, tmp_path):
    def monitor(name):
        home = tmp_path / name
        home.mkdir(exist_ok=True)
        shutil.copy(ttp.home.settings_file, home)
        return credid("monitor", "--once", home=home, check=False)

    with closing(sqlite3.connect(ttp.home.database_file)) as live, closing(sqlite3.connect(":memory:")) as earlier:
        live.backup(earlier)
        ttp.enrol("erased")
        assert '"vendor": "erased"' in monitor("watchful").stdout
        earlier.backup(live)
        assert "shrank" in monitor("watchful").stderr
        ttp.enrol("instead")
        ttp.enrol("onwards")
        caught = monitor("watchful")
        assert (caught.returncode, "rewritten" in caught.stderr) == (1, True)

        assert monitor("newcomer").returncode == 0
        live.execute("update log_entries set entry = replace(entry, 'instead', 'altered')")
        live.commit()
        assert "do not match its signed root" in monitor("thorough").stderr


def test_a_body_that_stalls_is_given_up(ttp):
    context, address = ssl.create_default_context(cafile=ttp.settings.ca), ("127.0.0.1", ttp.settings.port)
    head = f"POST /v1/vendor/seeds HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {ttp.tokens['vendor']}\r\n"
    with context.wrap_socket(socket.create_connection(address, timeout=60), server_hostname=address[0]) as stalled:
        stalled.sendall(f"{head}Content-Length: 100\r\n\r\n{{".encode())
        assert stalled.makefile("rb").read().startswith(b"HTTP/1.1 408")
