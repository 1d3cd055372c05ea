"""A chat model's replies through Kafka, the checker and its proxy."""

import json
import os
import signal
import time

import pytest
from transformers import WatermarkingConfig

from credid.agents.role import Leisure
from credid.ops.local.processes import credid_process
from credid.pipeline import submission
from credid.toolkit.attacks.copying import first_words
from credid.vendor_adapters import Vendor
from credid.vendor_adapters.engines.transformers.models import load_model
from tests.harness import web_services
from tests.harness.chat import CHAT_MODEL, PROMPTS
from tests.harness.engines import STOCK_NAMES, mark_of, stock, written_by_transformers
from tests.harness.stacks import (
    GPT2,
    credid_here,
    eventually,
    json_lines,
    live_stack,
    named,
    running,
    salad,
    votes,
    write_settings,
)
from tests.vendor_adapters.serving.test_server import serving


@pytest.fixture(scope="module")
def site(tmp_path_factory, bootstrap):
    settings = {"checker": {"proxy": CHAT_MODEL}, "audit": {"event_grace_s": 1}, "vendor": {"second_pass": False}}
    with live_stack(
        tmp_path_factory.mktemp("chat"), [f"acme={CHAT_MODEL}"], bootstrap=bootstrap, settings=settings
    ) as stack:
        yield stack


@pytest.fixture(scope="module")
def replies(site, tmp_path_factory):
    """Strongest first."""
    prompts = tmp_path_factory.mktemp("asked") / "prompts.jsonl"
    prompts.write_text("".join(json.dumps({"text": prompt}) + "\n" for prompt in [*PROMPTS, "Say hello."]))
    setting = ("--chat", "--temperature", "0.9", "--top-p", "0.95", "--max-tokens", "180")
    *long, short = json_lines(command(site, "generate", "--prompts", prompts, "--json", *setting))
    assert len(short["text"].split()) < max(len(one["text"].split()) for one in long)
    return sorted(long, key=lambda reply: -reply["expected_evidence"])


@pytest.fixture(scope="module")
def loaded():
    return load_model(CHAT_MODEL, "cpu")


def weighted_by_the_proxy(site, replies):
    """An opening that is long enough for the proxy, and too short for the table."""
    for reply in replies:
        for words in range(40, 200, 15):
            time.sleep(Leisure.IDLE_S)
            verdict = site.audit(text := first_words(reply["text"], words))
            if verdict.attributions and verdict.attributions[0].weighting == "proxy":
                return text, verdict
            if verdict.attributions:
                break
    raise AssertionError("the proxy added nothing to any reply")


def test_a_new_enrolment_gets_lanes_and_its_untouched_reply_is_named(site, replies):
    assert [model.scheme for info in site.operator.vendors() for model in info.models] == ["lanes"]
    verdict = site.audit(replies[0]["text"])
    assert named(verdict) == [("acme", replies[0]["generation_id"], "recomputed")]
    assert (verdict.attributions[0].verbatim, verdict.weighting, verdict.proxy) == (True, "proxy", CHAT_MODEL)
    assert site.metric("credid_checked_texts_total", weighting="proxy") >= 1
    assert site.metric("credid_reply_evidence_nats_count", vendor="acme") >= len(replies)


def test_a_reply_in_capitals_names_its_vendor_and_no_generation(site, replies):
    assert named(site.audit(replies[0]["text"].upper())) == [("acme", None, "recomputed")]


def test_a_few_words_are_inconclusive_and_a_persons_page_is_unmarked(site, replies, corpus):
    page = json.loads((corpus / "c4_long.jsonl").read_text().partition("\n")[0])["text"]
    few, many = site.client.audit_many([first_words(replies[0]["text"], 15), first_words(page, 300)])
    assert (few.outcome, many.outcome) == ("inconclusive", "unmarked")
    assert few.power < 0.01 < 0.9 < many.power
    assert "words of prose are needed" in few.reason


def test_the_server_marks_with_lanes_and_shows_how_strongly(site, loaded):
    with Vendor("acme", home=site.home, seeds_ahead=0) as vendor, serving(vendor, loaded) as client:
        request = {"model": CHAT_MODEL, "messages": [{"role": "user", "content": PROMPTS[1]}], "max_tokens": 100}
        (free,) = client.chat.completions.create(**request, extra_body={"min_tokens": 100}).choices
        *_, timid = client.chat.completions.create(**request, top_p=0.01, stream=True)
    assert timid.choices[0].expected_evidence < 12 < free.expected_evidence
    assert named(site.audit(free.message.content)) == [("acme", free.generation_id, "recomputed")]


def test_a_vendor_is_warned_when_its_long_replies_carry_no_mark(site, caplog):
    with Vendor("acme", home=site.home, seeds_ahead=0) as vendor:
        for count, (generation, text) in enumerate(zip(vendor.begin(5), ["so it goes. " * 30] * 5, strict=True), 1):
            vendor.finish(generation, text, 400)
            assert ("almost no mark" in caplog.text) == (count == 5)


def test_an_enrolled_model_keeps_its_scheme_until_its_vendor_names_another(site):
    def scheme_after(version, *options):
        command(site, "vendor", "add-model", "acme", "--model", CHAT_MODEL, "--model-version", version, *options)
        return next(one.scheme for one in site.operator.vendors()[0].models if one.version == version)

    schemes = [scheme_after("old", "--bits", "40"), scheme_after("old"), scheme_after("old", "--scheme", "lanes")]
    assert [*schemes, scheme_after("1")] == ["trellis", "trellis", "lanes", "lanes"]


def test_an_outsider_recomputes_a_score_that_took_the_proxy(site, replies, tmp_path):
    text, verdict = weighted_by_the_proxy(site, replies)
    (found,) = verdict.attributions
    assert (found.weighting, found.assurance) == ("proxy", "recomputed")
    assert votes(verdict)["acme"] in ("match", "no_match")
    (tmp_path / "text.txt").write_text(text)
    (tmp_path / "verdict.json").write_text(verdict.model_dump_json())
    site.run("epoch", "close", found.epoch)
    site.run("epoch", "disclose", found.epoch, tmp_path / "bundle.json")
    files = [tmp_path / "bundle.json", tmp_path / "text.txt", "--keys", site.home.keys_file]
    answer = credid_here("recompute", *files, "--verdict", tmp_path / "verdict.json", home=tmp_path / "outsider").stdout
    assert float(answer.partition("log10 p is ")[2].partition(";")[0]) == pytest.approx(found.log10_p, abs=0.02)
    by_table = json.loads(credid_here("recompute", *files, home=tmp_path / "outsider").stdout)["scores"]
    assert all(score["log10_p"] > found.log10_p for score in by_table)


def test_checkers_share_the_partitions_and_one_whose_proxy_is_missing_says_so(site, tmp_path):
    home = write_settings(
        tmp_path,
        {
            "checker": {"proxy": str(tmp_path)},
            "kafka": site.settings.kafka.model_dump(include={"bootstrap", "prefix"}),
            "ttp": {"url": site.settings.ttp.url, "checker_token": site.home.token_file("checker").read_text().strip()},
        },
    )
    with running(credid_process(home, "checker", ["agent", "checker"])) as second:
        seen = set()
        eventually(
            lambda: seen.update(one.weighting for one in site.client.audit_many(salad().unmarked(6))) or len(seen) == 2
        )
        assert "weighted by the table alone" in second.log_file.read_text()
    assert seen == {"proxy", "table"}


def test_a_text_outlives_a_killed_checker_and_junk_on_its_topic(site, replies):
    site.produce(site.topics.checks, b"\xff not a batch")
    os.kill(site.pid("checker"), signal.SIGKILL)
    assert named(site.audit(submission(replies[0]["text"], "again")))[0][:2] == ("acme", replies[0]["generation_id"])


def command(site, *arguments):
    return credid_here(*arguments, home=site.home).stdout


def enrol_engine(site, file, engine, config):
    file.write_text(json.dumps(config))
    model = ["--model", GPT2, "--model-version", file.stem]
    return command(site, "vendor", "add-model", "acme", *model, "--scheme", engine, "--engine-config", file)


# These two come last: once a green list is enrolled, it takes a longer text to be `unmarked`.
def test_a_vendor_pastes_the_printed_flag_and_the_doctor_checks_its_server(site, tmp_path):
    flag = enrol_engine(site, tmp_path / "drawn.json", "transformers", {"greenlist_ratio": 0.3})
    assert command(site, "vendor", "add-model", "acme", "--model", GPT2, "--model-version", "drawn") == ""
    pasted = eval(f"dict({flag})", {"WatermarkingConfig": WatermarkingConfig})["watermarking_config"]
    reply = written_by_transformers(mark_of("transformers", pasted.to_dict()))
    answers = {"/v1/models": {"data": [{"id": GPT2}]}}
    with web_services.serving(
        lambda _, path, *__: (200, answers.get(path, {"choices": [{"message": {"content": reply}}]}))
    ) as url:
        *_, marking, audit = json_lines(command(site, "doctor", "--server", url, "--json"))
    assert (marking["status"], audit["status"], pasted.greenlist_ratio) == ("ok", "ok", 0.3)
    assert f"attributed to {GPT2}, recomputed" in audit["detail"]


def test_every_text_that_an_engine_marked_is_attributed_and_no_other(site, tmp_path):
    for name in STOCK_NAMES:
        assert enrol_engine(site, tmp_path / f"{name}.json", stock(name)["engine"], stock(name)["config"]) == ""
    texts = [(name, one) for name in STOCK_NAMES for one in stock(name)["texts"]]
    verdicts = site.client.audit_many([one["text"] for _, one in texts], timeout_s=400)
    for (name, text), verdict in zip(texts, verdicts, strict=True):
        found = [(one.version, one.assurance, one.key_origin) for one in verdict.attributions]
        assert found == [(name, "attested", "vendor")] * text["marked"], text["id"]
        assert votes(verdict)["acme"] in ("match", "no_match")


@pytest.mark.parametrize(
    ("is_allowed", "idle_s", "texts", "thorough"),
    [(True, 1, 4, True), (True, 1, 5, False), (True, 0.9, 1, False), (False, 9, 1, False)],
)
def test_only_a_few_texts_at_an_idle_worker_skip_the_gate(monkeypatch, is_allowed, idle_s, texts, thorough):
    leisure, now = Leisure(is_allowed), [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    with leisure.working(100):
        now[0] += 50
    now[0] += idle_s
    with leisure.working(texts) as answer:
        assert answer == thorough
