"""`credid audit` and the real client, on a mock broker whose verdicts `notary` signs."""

import csv
import io
import json
import os
import threading
import time
from types import SimpleNamespace

import pytest

from credid.cli.auditor.batch import journal, progress
from credid.cli.terminal import verdict_row
from credid.pipeline.runtime import brokers
from credid.pipeline.wire.records import Submission
from tests.harness.stacks import json_lines
from tests.reports import notary, samples

pytestmark = pytest.mark.quick


class Broker:
    """Answers all but the texts in `stuck`. Once only those are left, the user presses Ctrl-C."""

    def __init__(self):
        self.sent, self.stuck, self._due = [], set(), []

    def send(self, topic, key, value):
        self.sent.append(item := Submission.model_validate_json(value))
        if item.text not in self.stuck:
            self._due.append(SimpleNamespace(key=key, value=notary.decide(item)))
        return SimpleNamespace(failed=lambda: False)

    def poll(self, timeout_ms):
        due, self._due = self._due, []
        if not due and self.stuck and self.sent[-1].text in self.stuck:
            raise KeyboardInterrupt
        return {0: due[::-1]}

    def close(self, timeout=None):
        pass


@pytest.fixture
def broker(monkeypatch):
    broker = Broker()
    monkeypatch.setattr(brokers, "new_producer", lambda *_: broker)
    monkeypatch.setattr(brokers, "new_reader", lambda *_, **__: broker)
    return broker


@pytest.fixture
def home(tmp_path):
    return notary.trusting_home(tmp_path / "home")


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "class").mkdir()
    (folder / "ann.txt").write_text("Ann says [acme: a model wrote this].")
    (folder / "bob.txt").write_text("Bob wrote this himself.")
    (folder / "cid.txt").write_text("Cid was late with hers.")
    return folder


def outcomes(done):
    return [(row["id"], row["outcome"]) for row in csv.DictReader(io.StringIO(done.stdout))]


def test_a_batch_ends_in_a_csv_and_a_report_despite_a_bad_file(broker, home, folder):
    (folder / "broken.docx").write_bytes(b"PK\x03\x04" + bytes(99))
    for _ in range(2):  # the second time, the report lies among the files
        done = notary.run(home, "audit", folder, "--csv", "--report", folder / "report.html")
        assert outcomes(done) == [("ann.txt", "attributed"), ("bob.txt", "unmarked"), ("cid.txt", "unmarked")]
        assert done.exit_code == 1
        assert "1 could not be read, and 3 were audited" in done.stderr
    assert "For the models that can be detected, see" in done.stderr
    assert "broken.docx" in (folder / "report.html").read_text()
    assert notary.run(home, "verify", folder / "report.html").exit_code == 0
    assert list((home.path / "batches").iterdir()) == []


def test_an_interrupted_batch_sends_only_what_has_no_verdict(broker, home, folder, tmp_path):
    command = ("audit", folder, "--csv", "--report", tmp_path / "report.html")
    broker.stuck = {"Cid was late with hers."}
    assert "run the same command again" in notary.run(home, *command).stderr
    (kept,) = (home.path / "batches").iterdir()
    assert (kept.stat().st_mode & 0o777, "himself" in kept.read_text()) == (0o600, False)
    assert not (tmp_path / "report.html").exists()

    broker.sent, broker.stuck = [], set()
    (folder / "bob.txt").write_text("Bob added [acme: some words].")
    done = notary.run(home, *command)
    assert [item.id for item in broker.sent] == ["bob.txt", "cid.txt"]
    assert outcomes(done) == [("ann.txt", "attributed"), ("bob.txt", "attributed"), ("cid.txt", "unmarked")]
    assert "resuming: 2 verdicts were kept" in done.stderr
    assert notary.run(home, "verify", tmp_path / "report.html", "--text", folder).exit_code == 0


def test_texts_under_one_id_are_resumed_apart(broker, home, tmp_path):
    texts = ["[acme: one]", "Plainly not marked.", "[acme: one]", "Late."]
    (file := tmp_path / "rows.jsonl").write_text("".join(json.dumps({"id": "x", "text": one}) + "\n" for one in texts))
    broker.stuck = {"Late."}
    notary.run(home, "audit", file)
    broker.sent, broker.stuck = [], set()
    found = outcomes(notary.run(home, "audit", file, "--csv"))
    assert [outcome for _, outcome in found] == ["attributed", "unmarked", "attributed", "inconclusive"]
    assert [item.text for item in broker.sent] == ["Late."]


@pytest.mark.parametrize(
    ("damage", "options"),
    [
        (lambda kept: kept.replace('"unmarked"', '"disputed"').replace('"attributed"', '"unmarked"'), []),
        (lambda kept: "\n".join(line[:200] for line in kept.split("\n")), []),
        (str, ["--confidential"]),
    ],
    ids=["forged", "cut short", "another kind of audit"],
)
def test_a_kept_verdict_that_will_not_do_is_fetched_again(broker, home, folder, damage, options):
    broker.stuck = {"Cid was late with hers."}
    notary.run(home, "audit", folder)
    (kept,) = (home.path / "batches").iterdir()
    kept.write_text(damage(kept.read_text()))
    broker.sent, broker.stuck = [], set()
    found = outcomes(notary.run(home, "audit", folder, "--csv", *options))
    assert ([outcome for _, outcome in found], len(broker.sent)) == (["attributed", "unmarked", "unmarked"], 3)


def test_again_resumes_under_the_same_new_ids_and_a_new_batch_gets_others(broker, home, tmp_path, monkeypatch):
    (file := tmp_path / "short.txt").write_text("Short.")
    command = ("audit", file, "--again", "--json")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("credid.cli.auditor.batch.outputs.verdict_line", interrupt)
        notary.run(home, *command)
    _, renamed = (item.id for item in broker.sent)
    assert [one["id"] for one in json_lines(notary.run(home, *command).stdout)] == [renamed]
    assert len(broker.sent) == 2
    assert json_lines(notary.run(home, *command).stdout)[0]["id"] not in (renamed, "short.txt")


def test_a_home_that_cannot_keep_verdicts_stops_nothing(broker, home, folder):
    (home.path / "batches").write_text("in the way")
    done = notary.run(home, "audit", folder, "--csv")
    assert (done.exit_code, len(outcomes(done)), done.stderr.count("it will start over")) == (0, 3, 1)


def test_an_abandoned_batch_is_forgotten_in_time(tmp_path):
    for name, age_s in {"old": journal.KEPT_S + 3600, "recent": journal.KEPT_S - 3600}.items():
        (file := tmp_path / f"{name}.jsonl").touch()
        os.utime(file, (0, time.time() - age_s))
    journal.journal_path(tmp_path)
    assert [file.stem for file in tmp_path.iterdir()] == ["recent"]


def test_progress_goes_to_standard_error_while_the_batch_waits(broker, home, folder, monkeypatch):
    lines, has_shown, poll = [], threading.Event(), broker.poll

    def note(line):
        lines.append(line)
        if line == "audited 0 of 3":
            has_shown.set()

    monkeypatch.setattr(progress, "LINE_EVERY_S", 0.01)
    monkeypatch.setattr(progress, "warn", note)
    broker.poll = lambda timeout_ms: has_shown.wait(120) and poll(timeout_ms)
    assert len(outcomes(notary.run(home, "audit", folder, "--csv"))) == 3
    assert "audited 0 of 3" in lines


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--csv", "--json"], "choose one"),
        (["--report", "nowhere/report.html"], "there is no folder nowhere"),
        (["--report", "bob.txt"], "exists and is not a report"),
        (["--report", "ann.txt"], "is to be audited"),
    ],
)
def test_a_bad_option_is_refused_before_any_text_is_sent(broker, home, folder, monkeypatch, options, cause):
    monkeypatch.chdir(folder)
    done = notary.run(home, "audit", "ann.txt", *options)
    assert (bool(done.exit_code), broker.sent) == (True, [])
    assert cause in done.stderr
    assert (folder / "bob.txt").read_text() == "Bob wrote this himself."


def test_the_table_says_word_for_word_only_where_it_is_known():
    details = {one.verdict.id: verdict_row(one.verdict)[-1] for one in samples.entries()}
    assert [name for name, detail in details.items() if "word for word" in detail] == ["whole", "passage"]
    assert "characters 20 to 44 word for word" in details["passage"]
    assert [name for name, detail in details.items() if "the vendor's own key" in detail] == ["brought"]
