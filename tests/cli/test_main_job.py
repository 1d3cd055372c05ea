"""From a prompt to a verified verdict, on real models and the real broker, as a user would do it."""

import json
import socket
import socketserver
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from itertools import islice
from urllib.parse import urlsplit

import httpx
import pytest

from credid.pipeline.runtime.ports import LOOPBACK
from tests.harness.stacks import GPT2, credid, credid_here, json_lines

SECRET = "Zanzibar quokka"
PROMPTS = [
    f"The {SECRET} society met on Tuesday, and its members agreed that",
    f"In a long report, the {SECRET} trust said",
]


@contextmanager
def wiretap(url):
    """A relay to our own TTP that keeps what it is sent."""
    heard = bytearray()

    def pump(source, target, keep):
        with suppress(OSError):
            while chunk := source.recv(65536):
                keep(chunk)
                target.sendall(chunk)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection((LOOPBACK, urlsplit(url).port)) as ttp:
                threading.Thread(target=pump, args=(ttp, self.request, len), daemon=True).start()
                pump(self.request, ttp, heard.extend)

    with socketserver.ThreadingTCPServer((LOOPBACK, 0), Relay) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://{LOOPBACK}:{server.server_address[1]}", heard
        server.shutdown()


@pytest.fixture(scope="module")
def job(stack, tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    (folder / "prompts.jsonl").write_text("".join(json.dumps({"text": prompt}) + "\n" for prompt in PROMPTS))
    with wiretap(stack.status.ttp) as (url, heard):
        # Every token is open to the model, so that it does not get stuck on one that repeats the prompt.
        options = ["--prompts", folder / "prompts.jsonl", "--tokens", 120, "--top-k", 0, "--json"]
        replies = stack.run("generate", "--vendor", "acme", *options, environment={"CREDID_TTP__URL": url}).stdout
    (folder / "replies.jsonl").write_text(replies)
    (folder / "verdicts.jsonl").write_text(stack.run("audit", folder / "replies.jsonl", "--json").stdout)
    return folder, bytes(heard)


def test_generated_texts_go_to_their_vendor_and_generation(job):
    replies, verdicts = (json_lines((job[0] / name).read_text()) for name in ("replies.jsonl", "verdicts.jsonl"))
    assert [set(reply) for reply in replies] == [{"text", "vendor", "generation_id", "expected_evidence"}] * 2
    for reply, verdict in zip(replies, verdicts, strict=True):
        (found,) = verdict["attributions"]
        assert (verdict["schema"], verdict["outcome"], verdict["reason"]) == (1, "attributed", None)
        assert (found["vendor"], found["model"], found["generation_id"]) == ("acme", GPT2, reply["generation_id"])
        assert (found["assurance"], found["verbatim"]) == ("recomputed", True)
        assert found["log10_p"] <= -6
        assert verdict["votes"] == [{"vendor": "acme", "status": "match"}, {"vendor": "borealis", "status": "no_match"}]


def test_the_prompt_is_in_no_request_topic_or_file(stack, job):
    assert b"POST /v1/vendor/seeds" in job[1]
    topics = [stack.topics.audit, stack.topics.generations, stack.topics.reports, stack.topics.verdicts]
    topics += [stack.topics.checks]
    topics += map(stack.topics.extract, ("acme", "borealis"))
    seen = [job[1], *(record.value or b"" for topic in topics for record in stack.records(topic))]
    seen += [file.read_bytes() for file in [*stack.home.logs_folder.iterdir(), *stack.home.path.glob("ttp.db*")]]
    assert not any(prompt.encode() in content for prompt in PROMPTS for content in seen)
    assert SECRET.encode() not in job[1]


def test_texts_and_secrets_are_in_no_log_metric_or_table(stack, job):
    identity = json.loads(stack.home.vendor_file("acme").read_text())
    secrets = [identity["private_key"], identity["token"], stack.home.master_key_file.read_text().strip()]
    secrets += [stack.home.token_file(role).read_text().strip() for role in ("agent", "operator")]
    (text,) = stack.unmarked()
    stack.audit(text)
    table = httpx.get(f"{stack.status.ttp}/v1/vendor/table", headers={"authorization": f"Bearer {identity['token']}"})
    secrets += [text[:40], *(entry["epoch"]["key"] for entry in table.json()["entries"])]
    seen = [file.read_bytes() for file in [*stack.home.logs_folder.iterdir(), *stack.home.path.glob("ttp.db*")]]
    seen += [httpx.get(url).content for url in stack.status.metrics]
    assert not [secret for secret in secrets if any(secret.encode() in content for content in seen)]


def test_verdicts_verify_offline_and_one_changed_byte_fails(stack, job, tmp_path):
    folder, keys = job[0], tmp_path / "keys.json"
    keys.write_bytes(httpx.get(f"{stack.status.ttp}/v1/keys").content)
    offline = {"home": tmp_path / "empty", "check": False}
    good = credid("verify", folder / "verdicts.jsonl", "--keys", keys, "--text", folder / "replies.jsonl", **offline)
    assert (good.returncode, good.stdout.count("ok ")) == (0, 2)

    (tmp_path / "changed.jsonl").write_text((folder / "verdicts.jsonl").read_text().replace('"acme"', '"acne"', 1))
    changed = stack.run("verify", tmp_path / "changed.jsonl", check=False)
    assert (changed.returncode, changed.stdout.count("FAILED"), changed.stdout.count("ok ")) == (1, 1, 1)

    other = stack.run("verify", folder / "verdicts.jsonl", "--text", folder / "prompts.jsonl", check=False)
    assert (other.returncode, other.stdout.count("about another text")) == (1, 2)
    (tmp_path / "empty.jsonl").touch()
    assert stack.run("verify", tmp_path / "empty.jsonl", check=False).returncode == 1


def test_public_passages_come_back_unmarked(stack, corpus):
    sources = ("c4_short", "essays_outfox", "news_xsum", "wikitext2_test", "udhr")
    lines = [line for name in sources for line in islice((corpus / f"{name}.jsonl").read_text().split("\n"), 10)]
    verdicts = json_lines(stack.run("audit", "-", "--json", stdin="\n".join(lines)).stdout)
    assert [one["id"] for one in verdicts] == [json.loads(line)["id"] for line in lines]
    assert {one["outcome"] for one in verdicts} == {"unmarked"}


def test_watch_and_the_table_show_an_id_as_text(stack):
    line = json.dumps({"id": "[red]\x1b[2J\u202eodd", "text": stack.marked("borealis")[0].text})
    command = [sys.executable, "-P", "-m", "credid.cli", "watch", "--home", stack.home.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as watcher:
        try:
            assert watcher.stderr.readline().startswith("watching")
            table = stack.run("audit", "-", stdin=line).stdout
            watched = next(row for row in watcher.stdout if "odd" in row)
        finally:
            watcher.terminate()
    for output in (table, watched):
        assert r"[red]\x1b[2J\u202eodd" in output
        assert "borealis" in output


def test_status_names_every_process_and_each_serves_metrics(stack):
    status = json.loads(stack.run("status", "--json").stdout)
    roles = {(one["role"], one["vendor"]) for one in status["processes"]}
    assert roles >= {(role, None) for role in ("kafka", "ttp", "recorder", "dispatcher", "checker", "voter")}
    assert roles >= {("extractor", "acme"), ("extractor", "borealis")}
    assert len(status["metrics"]) >= 7
    assert all("credid_ready{" in httpx.get(url).text for url in status["metrics"])
    assert httpx.get(f"{status['ttp']}/docs").status_code == 200


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["generate", "--vendor", "nobody", "Hello"], "no vendor named nobody"),
        (["generate", "--vendor", "../acme", "Hello"], "cannot name a vendor"),
        (["up"], "already runs"),
        (["up", "--vendor", "acme"], "NAME=MODEL:SCHEME"),
        (["audit", "no-such-file.txt"], "no-such-file.txt"),
    ],
)
def test_a_mistake_gets_its_cause(stack, arguments, cause):
    done = stack.run(*arguments, check=False)
    assert done.returncode == 1
    assert cause in done.stderr


def test_a_reply_too_long_for_the_model_is_refused(stack):
    done = credid_here("generate", "--vendor", "borealis", "--tokens", 2000, "Hello", home=stack.home, status=1)
    assert "context of 1,024" in done.stderr
