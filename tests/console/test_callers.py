"""Callers neither see nor stop one another."""

import socket
import uuid
from contextlib import ExitStack

import httpx
import pytest

from credid.console.gate import REQUESTS_AT_ONCE
from credid.pipeline.wire.digests import text_sha256
from tests.harness.console import caller, collect, link_of, own_console
from tests.harness.stacks import eventually, json_lines
from tests.reports.notary import run


@pytest.fixture(scope="module")
def desk(stack):
    token = run(stack.home, "submitter", "add", "desk").stdout.splitlines()[0].removeprefix("# token: ")
    with caller(link_of(stack)[0], token) as client:
        yield client


def listed(client):
    return {one["id"] for one in client.get("/v1/console/activity").json()["verdicts"]}


def test_a_named_submitter_and_the_shared_token_see_only_their_own(stack, api, desk):
    names = {client: uuid.uuid4().hex for client in (api, desk)}
    urls = {
        client: client.post("/v1/audits", json={"id": name, "text": "a few words"}).json()["url"]
        for client, name in names.items()
    }
    assert [collect(client, urls[client]).json()["id"] for client in names] == list(names.values())
    assert (api.get(urls[desk]).status_code, desk.get(urls[api]).status_code) == (404, 404)
    assert listed(desk) == {names[desk]}
    assert [one["id"] for one in desk.get("/v1/console/history").json()["audits"]] == [names[desk]]
    assert api.get("/v1/console/history", params={"query": names[desk]}).json()["total"] == 0
    receipt = {"id": names[desk], "text_sha256": text_sha256("a few words")}
    answers = [client.post("/v1/console/verdicts", json={"audits": [receipt]}).json() for client in (desk, api)]
    assert [one["audits"][0]["status"] for one in answers] == ["decided", "lost"]
    assert names[desk] not in listed(api) | {one.key.decode() for one in stack.records(stack.topics.verdicts)}


@pytest.mark.parametrize("path", ["/v1/audits", "/v1/console/files?name=a.txt"])
def test_one_tokens_stalled_uploads_stop_nobody_else(api, desk, path):
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: {desk.headers['authorization']}\r\n"
    with ExitStack() as stalled:

        def stall():
            connection = stalled.enter_context(socket.create_connection(("127.0.0.1", api.base_url.port)))
            connection.sendall(f"{head}Content-Length: 100\r\n\r\nthe start".encode())

        for _ in range(REQUESTS_AT_ONCE - 1):
            stall()
        assert api.post(path, content="a few words", headers={"content-type": "text/plain"}, timeout=30).is_success
        assert desk.get("/v1/console").status_code == 200
        stall()
        eventually(lambda: desk.get("/v1/console").status_code == 429)
    eventually(lambda: desk.get("/v1/console").status_code == 200)


def test_a_removed_submitters_token_stops_working(stack, desk):
    assert run(stack.home, "submitter", "list").stdout == "desk\n"
    assert run(stack.home, "submitter", "remove", "desk").exit_code == 0
    eventually(lambda: desk.get("/v1/console").status_code == 401)


def test_no_vendor_receives_a_confidential_text(stack, api):
    first, second = stack.marked("acme", 2)
    posted = api.post("/v1/audits?confidential=true", content=first.text, headers={"content-type": "text/plain"}).json()
    verdicts = [collect(api, f"/v1/audits/{posted['id']}").json()]
    verdicts += json_lines(run(stack.home, "audit", "-", "--confidential", "--json", stdin=second.text).stdout)
    assert [(one["confidential"], one["votes"], one["outcome"]) for one in verdicts] == [(True, [], "attributed")] * 2
    jobs = b"".join(one.value for name in ("acme", "borealis") for one in stack.records(stack.topics.extract(name)))
    assert not any(reply.text[:80].encode() in jobs for reply in (first, second))


def test_only_a_trusted_proxy_may_say_who_is_calling(stack):
    def statuses(proxy):
        with httpx.Client(transport=httpx.HTTPTransport(local_address=proxy), trust_env=False) as client:
            callers = ({"X-Forwarded-For": f"192.0.2.{number}"} for number in range(5))
            return {client.get(f"http://127.0.0.1:{port}/v1/console", headers=one).status_code for one in callers}

    settings = {"behind_proxy": True, "trusted_proxies": "127.0.0.2/31", "requests_per_minute": 2}
    with own_console(stack.home, **settings) as (_, port):
        assert (statuses("127.0.0.3"), statuses("127.0.0.1")) == ({401}, {401, 429})
