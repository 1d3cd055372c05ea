"""The calls behind a batch and the history, on a console with no stack."""

import json
import time

import pytest

from credid.console.desk import batch_routes, bundles
from credid.console.desk.history import Audit, History
from credid.pipeline import submission
from credid.pipeline.errors import InputError, SettingsError
from credid.pipeline.wire.digests import text_sha256
from tests.harness.console import bench_console
from tests.reports import notary

pytestmark = pytest.mark.quick


def bundle(*contents, name="{}.txt"):
    names = [name.format(at) for at in range(len(contents))]
    listing = [
        {"name": one, "place": f"class/{one}", "size": len(raw)} for one, raw in zip(names, contents, strict=True)
    ]
    return json.dumps(listing).encode() + b"\n" + b"".join(contents)


def send(api, *texts, **fields):
    body = {"texts": [{"id": f"essay {at}", "text": text, **fields} for at, text in enumerate(texts)]}
    return api.post("/v1/console/audits", json=body)


def statuses(api, receipts):
    return [one["status"] for one in api.post("/v1/console/verdicts", json={"audits": receipts}).json()["audits"]]


def history(api, **query):
    return [one["id"] for one in api.get("/v1/console/history", params=query).json()["audits"]]


def read(body):
    answer = bundles.read_bundle(body)
    return [item.get("text") or item["reason"] for item in answer["items"]], answer["files_read"]


@pytest.fixture
def unhurried(monkeypatch):
    monkeypatch.setattr(bundles, "_ANSWER_WITHIN_S", 10**6)


def test_each_file_of_a_bundle_gives_its_texts_or_its_cause(shared_bench, unhurried):
    body = bundle(b"One.\n", b"", "Zoë".encode("utf-16"))
    first, empty, wide = shared_bench.callers[0].post("/v1/console/bundles", content=body).json()["items"]
    assert {"id": "0.txt", "text": "One.\n", "origin": "class/0.txt", "skipped": []}.items() <= first.items()
    assert (empty["place"], "empty" in empty["reason"], wide["text"]) == ("class/1.txt", True, "Zoë")


@pytest.mark.parametrize("body", [b"", b"[]\n", b"{}\n", bundle(b"abc")[:-1], bundle(b"abc") + b"d"])
def test_a_bundle_that_is_not_one_is_refused(shared_bench, body):
    assert shared_bench.callers[0].post("/v1/console/bundles", content=body).status_code == 400


def test_a_bundles_files_and_a_files_bytes_are_capped(monkeypatch, unhurried):
    assert read(bundle(*[b"a"] * bundles.MAX_FILES))[1] == bundles.MAX_FILES
    with pytest.raises(InputError, match="at most 50"):
        read(bundle(*[b"a"] * (bundles.MAX_FILES + 1)))
    monkeypatch.setattr(bundles, "MAX_FILE_BYTES", 3)
    assert read(bundle(b"abcd", b"abc")) == (["the file is larger than the limit of 3 bytes", "abc"], 2)


@pytest.mark.parametrize(("limit", "room"), [("MAX_TEXTS", 2), ("MAX_TEXT_BYTES", 4)])
def test_a_file_with_too_much_text_says_so_and_costs_the_next_nothing(monkeypatch, unhurried, limit, room):
    monkeypatch.setattr(bundles, limit, room)
    line = '{"text": "é"}\n'.encode()
    assert read(bundle(line * 2, name="{}.jsonl")) == (["é", "é"], 1)
    (*texts, cause), files_read = read(bundle(line * 3, line, name="{}.jsonl"))
    assert (texts, cause.startswith("the rest was not read"), files_read) == (["é", "é"], True, 1)


def test_a_slow_bundle_is_answered_in_part(monkeypatch):
    monkeypatch.setattr(bundles, "_ANSWER_WITHIN_S", -1)
    assert read(bundle(b"one", b"two")) == (["one"], 1)


def test_a_bad_text_stops_no_other_and_a_decided_one_is_not_sent_again(bench):
    api, _ = bench.callers
    bench.hold()
    first, refused, last = send(api, "One.", " ", "Three.").json()["receipts"]
    assert refused == {"refused": "the text is empty"}
    assert statuses(api, [first, last, first | {"id": "never sent"}]) == ["pending", "pending", "lost"]
    bench.release()
    assert statuses(api, [first, last]) == ["decided", "decided"]
    send(api, "One.", "Two.", "Three.")
    send(api, "One.", confidential=True)
    assert [item.text for item in bench.published] == ["One.", "Three.", "Two.", "One."]


def test_the_texts_and_the_receipts_of_a_request_are_capped(bench):
    api, _ = bench.callers
    assert [send(api, *["a"] * (batch_routes.MAX_SENT + more)).status_code for more in (0, 1)] == [200, 400]
    receipts = [{"id": "a", "text_sha256": "0" * 64}] * batch_routes.MAX_AWAITED
    answers = [api.post("/v1/console/verdicts", json={"audits": one}) for one in (receipts, receipts + receipts[:1])]
    assert [one.status_code for one in answers] == [200, 400]


def test_texts_sent_in_bulk_count_against_the_callers_rate(tmp_path, monkeypatch):
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    with bench_console(tmp_path, console={"requests_per_minute": 10}) as bench:
        api, other = bench.callers
        assert api.get("/v1/console").json()["batch"]["sent"] == 10
        answers = [send(api, *[text] * count) for text, count in (("a", 6), ("b", 5), ("c", 4), ("d", 1))]
        assert [one.status_code for one in answers] == [200, 429, 200, 429]
        assert "10 texts in a minute" in answers[1].json()["detail"]
        assert send(other, "e").status_code == 200


def test_without_the_broker_nothing_is_accepted_or_called_lost(bench):
    bench.follower.is_ready = lambda: False
    api, _ = bench.callers
    assert send(api, "a").status_code == 503
    assert api.post("/v1/console/verdicts", json={"audits": [{"id": "a", "text_sha256": "0" * 64}]}).status_code == 503
    assert history(api) == []


@pytest.mark.parametrize("kind", ["csv", "report"])
def test_an_export_takes_only_true_verdicts_with_their_own_texts(shared_bench, kind):
    def export(*texts):
        return shared_bench.callers[0].post(f"/v1/console/{kind}", json={"texts": texts})

    sound = {"signed": notary.decide(submission("Three plain words.")).decode(), "text": "Three plain words."}
    assert export(sound).headers["content-disposition"].startswith("attachment")
    forged = sound | {"signed": sound["signed"].replace("unmarked", "disputed")}
    assert export(sound, forged).json()["detail"] == "verdict 2: the signature does not match the content"
    assert export(sound | {"text": "Other words."}).json()["detail"] == "verdict 1: the verdict is about another text"
    unsigned = [{"signed": "", "text": ""}] * bundles.MAX_TEXTS
    assert export(*unsigned).json()["detail"].startswith("verdict 1")
    assert "at most 5000" in export(*unsigned, sound).json()["detail"]


def test_a_history_is_searched_and_holds_no_text(bench):
    api, _ = bench.callers
    send(api, "[acme: secret words]", "Three secret words.", metadata={"class": "Ünter"})
    api.post("/v1/audits", json={"id": "100% 'ZOË'\0.txt", "text": "Short."})
    bench.hold()
    api.post("/v1/audits", json={"id": "late", "text": "Short."})
    assert history(api) == ["late", "100% 'ZOË'\0.txt", "essay 1", "essay 0"]
    assert history(api, query="ACME essay") == history(api, outcome="attributed") == ["essay 0"]
    assert history(api, query="üNTER") == ["essay 1", "essay 0"]
    assert history(api, query="%") == history(api, query="'zoë' .txt") == ["100% 'ZOË'\0.txt"]
    assert (history(api, outcome="pending"), history(api, start=3)) == (["late"], ["essay 0"])
    assert not any(b"secret" in file.read_bytes() for file in (bench.home.path / "console").iterdir())


def test_one_caller_never_sees_or_clears_anothers_history(bench):
    api, other = bench.callers
    receipts = send(api, "Mine.").json()["receipts"]
    other.post("/v1/audits", json={"id": "theirs", "text": "Theirs."})
    statuses(other, receipts)
    assert (history(api), history(other), history(other, query="essay")) == (["essay 0"], ["theirs"], [])
    assert other.delete("/v1/console/history").status_code == 204
    assert (history(api), history(other)) == (["essay 0"], [])
    assert not any(b"theirs" in file.read_bytes() for file in (bench.home.path / "console").iterdir())


def test_a_history_outlives_a_restart_within_its_size_and_its_days(tmp_path, monkeypatch):
    file, now = tmp_path / "history.db", time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    kept, audits = History(file, 2, kept=3), [Audit(str(at), text_sha256("a"), False) for at in range(4)]
    kept.add("quiet", audits[:3])
    kept.add("busy", audits)
    kept.settle("busy", audits[3], signed := notary.decide(submission("a", "3")))

    def ids(caller, days=2):
        return [one["id"] for one in History(file, days).search(caller, "", "", 0, 9)[1]]

    assert (ids("quiet"), ids("busy")) == (["2", "1", "0"], ["3", "2", "1"])
    assert History(file, 2).search("busy", "", "", 0, 1)[1][0]["signed"] == signed.decode()
    now += 2 * 86_400 - 1
    assert len(ids("quiet")) == 3
    now += 2
    assert ids("quiet") == []
    History(file, 0).add("quiet", audits)
    assert ids("quiet") == []


def test_a_damaged_history_is_named(tmp_path):
    (file := tmp_path / "history.db").write_text("This is no database, and is long enough to show it. " * 9)
    with pytest.raises(SettingsError, match=r"history\.db"):
        History(file, 1)
