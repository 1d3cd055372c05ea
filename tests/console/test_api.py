import json
import uuid
from urllib.parse import quote

import httpx
import psutil
import pytest

from credid.console.receipts import Receipts
from credid.pipeline import read_keys, submission, verify_verdict
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.limits import MAX_RECORD_BYTES, MAX_TEXT_BYTES
from tests.harness.certificates import self_signed
from tests.harness.console import caller, collect, link_of, own_console
from tests.harness.stacks import eventually, write_settings

TOKENS = {name: f"{name}-{uuid.uuid4().hex}" for name in ("first", "rival", "greedy")}
RATE = 100


@pytest.fixture(scope="module")
def reply(stack):
    return stack.marked("acme")[0]


@pytest.fixture(scope="module")
def remote(stack, tmp_path_factory):
    """A console as it is deployed: with TLS, several tokens, and a home that knows only two addresses."""
    folder = tmp_path_factory.mktemp("console")
    addresses = {"kafka": {"bootstrap": stack.status.kafka}, "ttp": {"url": stack.status.ttp}}
    home, files = write_settings(folder / "home", addresses), self_signed(folder)
    options = {"tls_cert": files.cert, "tls_key": files.key, "requests_per_minute": RATE}
    with own_console(home, tokens=", ".join(TOKENS.values()), **options) as (process, port):
        callers = {name: caller(f"https://127.0.0.1:{port}", token, files.cert) for name, token in TOKENS.items()}
        yield process, callers
        for one in callers.values():
            one.close()


def post(api, **body):
    answer = api.post("/v1/audits", json=body)
    assert answer.status_code == 202, answer.text
    assert answer.headers["location"] == answer.json()["url"]
    return answer.json()


def test_an_audit_goes_through_the_topics_and_returns_the_signed_bytes(stack, api, reply):
    receipt = post(api, text=reply.text, metadata={"case": 17})
    signed = collect(api, receipt["url"]).content

    verdict = verify_verdict(signed, read_keys(stack.home.keys_file), text=reply.text)
    assert (verdict.id, verdict.metadata) == (receipt["id"], {"case": 17})
    assert [(one.vendor, one.generation_id) for one in verdict.attributions] == [("acme", reply.generation_id)]
    key = receipt["id"].encode()
    assert [json.loads(one.value)["text"] for one in stack.records(stack.topics.audit) if one.key == key] == [
        reply.text
    ]
    assert {one.value for one in stack.records(stack.topics.verdicts) if one.key == key} == {signed}


def test_plain_text_is_audited_whole_even_if_it_is_json(api):
    body = '{"text": "this is all one text"}'
    receipt = api.post("/v1/audits", content=body, headers={"content-type": "text/plain"}).json()
    assert collect(api, receipt["url"]).json()["text_sha256"] == text_sha256(body)


@pytest.mark.parametrize("name", ["a/../b/", "<b>😀</b>?x=1#%2F", "line\r\nSet-Cookie: a=b\n", " "])
def test_any_id_can_be_collected_with_or_without_the_digest(api, name):
    receipt = post(api, id=name, text="a few words")
    assert collect(api, receipt["url"]).json()["id"] == name
    assert api.get(f"/v1/audits/{quote(name, safe='')}").json()["id"] == name


def test_one_id_with_two_texts_is_two_audits(stack, api, reply):
    name = uuid.uuid4().hex
    receipts = [post(api, id=name, text=text) for text in (reply.text, *stack.unmarked())]
    assert [collect(api, one["url"]).json()["outcome"] for one in receipts] == ["attributed", "unmarked"]
    assert api.get(f"/v1/audits/{name}").status_code == 409


def test_an_audit_is_pending_until_its_verdict_comes(stack, api, reply):
    # Only the receipt, so that the test decides when the text reaches the topic.
    name, (_, token) = uuid.uuid4().hex, link_of(stack)
    Receipts(stack.home.path / "console" / "receipts.db").add(text_sha256(token), name, text_sha256(reply.text))
    waiting = api.get(f"/v1/audits/{name}?wait=0.2")
    assert (waiting.status_code, waiting.json()["status"]) == (202, "pending")

    stack.client.publish([submission(reply.text, name)])
    assert collect(api, waiting.json()["url"]).json()["outcome"] == "attributed"


def test_a_rejection_of_someone_elses_record_is_not_taken_for_the_verdict(stack, api, reply):
    name = uuid.uuid4().hex
    stack.produce(stack.topics.audit, json.dumps({"id": name, "text": reply.text, "metadata": 7}).encode())
    seen = {"id": name, "outcome": "rejected"}.items()
    eventually(lambda: any(seen <= one.items() for one in api.get("/v1/console/activity").json()["verdicts"]))

    assert api.get(f"/v1/audits/{name}", params={"text_sha256": text_sha256(reply.text)}).status_code == 404
    assert collect(api, post(api, id=name, text=reply.text)["url"]).json()["outcome"] == "attributed"


def test_callers_with_one_id_each_get_their_own_verdict_also_after_a_restart(stack, remote, reply):
    process, callers = remote
    name, texts = uuid.uuid4().hex, {"first": reply.text, "rival": stack.unmarked()[0]}
    stack.audit(submission("a third text under that id, from a Kafka client", name))
    for who, text in texts.items():
        post(callers[who], id=name, text=text)
    before = {who: collect(callers[who], f"/v1/audits/{name}").content for who in texts}
    assert {who: json.loads(before[who])["text_sha256"] for who in texts} == {
        who: text_sha256(text) for who, text in texts.items()
    }
    assert callers["greedy"].get(f"/v1/audits/{name}").status_code == 404

    process.start()  # kills it first
    eventually(process.is_ready)
    assert {who: callers[who].get(f"/v1/audits/{name}").content for who in texts} == before


def test_a_token_over_its_rate_is_told_to_wait_and_others_are_not(remote):
    _, callers = remote
    answers = (callers["greedy"].get("/v1/audits/none") for _ in range(3 * RATE))
    refusal = next(answer for answer in answers if answer.status_code != 404)
    assert refusal.status_code == 429
    assert 1 <= int(refusal.headers["retry-after"]) <= 60
    assert callers["first"].get("/v1/audits/none").status_code == 404


def test_a_deployed_console_writes_no_samples(remote):
    assert remote[1]["first"].get("/v1/console").json()["samples"] is False
    assert "--samples" in remote[1]["first"].post("/v1/console/samples").json()["detail"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b'{"text": "cut', "not JSON"),
        (b'["text"]', 'one {"text"} object'),
        (b'{"id": "a"}', '"text" is missing'),
        (b'{"text": " "}', "the text is empty"),
        (b'{"text": "\\ud83d"}', "lone surrogate"),
        (b'{"text": "a", "text": "b"}', "the same name twice"),
        (b'{"text": "a", "id": ".."}', "cannot stand in a URL"),
        (b'{"text": "a", "metadata": []}', "must be an object"),
        pytest.param(b'{"text": "%s"}' % (b"a" * (MAX_TEXT_BYTES + 1)), "the limit is 512,000", id="long"),
    ],
)
def test_bad_input_is_refused_with_its_cause(api, body, cause):
    answer = api.post("/v1/audits", content=body)
    assert answer.status_code == 400
    assert cause in answer.json()["detail"]


@pytest.mark.parametrize("query", ["wait=31", "wait=nan", "text_sha256=abc"])
def test_a_bad_parameter_is_named(api, query):
    answer = api.get(f"/v1/audits/a?{query}")
    assert (answer.status_code, answer.json()["detail"].partition(":")[0]) == (400, query.partition("=")[0])


@pytest.mark.parametrize("framing", [bytes, lambda body: iter([body])], ids=["declared", "chunked"])
def test_a_large_body_is_refused(api, framing):
    assert api.post("/v1/audits", content=framing(b" " * (MAX_RECORD_BYTES + 1))).status_code == 413


@pytest.mark.parametrize(
    "call",
    [
        "POST /v1/audits",
        "GET /v1/audits/a",
        "GET /v1/console",
        "GET /v1/console/activity",
        "POST /v1/console/files?name=a",
        "POST /v1/console/samples",
        "GET /v1/coverage",
        *(f"POST /v1/console/{name}" for name in ("bundles", "audits", "verdicts", "csv", "report")),
        "GET /v1/console/history",
        "DELETE /v1/console/history",
    ],
)
def test_every_call_needs_a_bearer_token(shared_bench, call):
    (api, _), (token, _) = shared_bench.callers, shared_bench.tokens
    for claim in ("", "Bearer", f"Bearer {token}x", f"Basic {token}"):
        assert api.request(*call.split(), headers={"Authorization": claim}).status_code == 401


def test_coverage_is_the_ttps(stack, api):
    models = api.get("/v1/coverage").json()["models"]
    assert {"acme", "borealis"} <= {one["vendor"] for one in models}
    assert models == httpx.get(f"{stack.status.ttp}/v1/coverage", trust_env=False).json()["models"]


def test_other_web_pages_are_kept_out(api):
    for host in ("other.test", "127.0.0.1.other.test:80"):
        assert api.get("/v1/console", headers={"Host": host}).status_code == 421
    assert api.get("/v1/console", headers={"Host": "localhost:1"}).status_code == 200
    preflight = api.options(
        "/v1/audits", headers={"Origin": "http://other.test", "Access-Control-Request-Method": "POST"}
    )
    page = api.get("/")
    assert not {"access-control-allow-origin", "set-cookie"} & {*preflight.headers, *page.headers}
    policy = page.headers["content-security-policy"]
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy.split("; "))


def test_neither_the_log_nor_the_metrics_hold_a_token_or_what_a_caller_chose(stack, api):
    word, (url, token) = uuid.uuid4().hex, link_of(stack)
    before = stack.metric("credid_console_responses_total", status="400")
    collect(api, post(api, id=word, text=word, metadata={word: word})["url"])
    api.post("/v1/console/files", params={"name": word}, content=word)
    api.post("/v1/audits", content=word)
    api.post("/v1/console/audits", json={"texts": [{"id": word, "text": word}]})
    assert api.get("/v1/console/history", params={"query": word}).json()["total"] == 1

    assert stack.metric("credid_console_responses_total", status="400") == before + 1
    metrics = next(one.metrics for one in stack.status.processes if one.role == "console")
    public = (stack.home.logs_folder / "console.log").read_text() + httpx.get(metrics).text + api.get("/").text
    assert url in public
    assert word not in public
    assert not any(token in text for text in (public, *map(str, stack.status.model_dump(exclude={"pages"}).values())))


def test_the_largest_files_leave_the_console_small(stack, api):
    lines = (json.dumps({"text": "word " * (MAX_TEXT_BYTES // 5)}) + "\n") * 19
    for _ in range(3):
        assert len(api.post("/v1/console/files?name=long.jsonl", content=lines).json()["texts"]) == 19
    assert psutil.Process(stack.pid("console")).memory_info().rss < 400e6
