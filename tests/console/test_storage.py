import json
import time

import pytest

from credid.console.activity import recent_activity
from credid.console.archive import Archive
from credid.console.receipts import Receipts
from credid.pipeline import submission
from credid.pipeline.errors import UnavailableError
from tests.reports.notary import decide, verify

pytestmark = pytest.mark.quick


@pytest.fixture
def genuine():
    """Two verdicts for acme, one for borealis, and one unmarked."""
    texts = ["[acme: one]", "[acme: two]", "[borealis: three]", "Four words of ours."]
    return [verify(decide(submission(text))) for text in texts]


def spelled(verdict, **changes):
    return json.dumps(verdict.model_dump(mode="json") | changes).encode()


def test_a_forged_verdict_is_neither_returned_nor_counted_and_hides_no_real_one(genuine):
    archive, real = Archive(verify), genuine[0]
    forgery = spelled(real, outcome="unmarked", attributions=[])
    archive.add([forgery])
    assert archive.find(real.id, real.text_sha256) is None

    junk = [b"", b"\xff", b"[]", b"[" * 100_000, b'{"id": 1, "text_sha256": [], "decided_at": 3}']
    archive.add([*junk, forgery, spelled(real), spelled(real, id="another", decided_at="9999-01-01T00:00:00Z")])
    assert archive.find(real.id, real.text_sha256) == spelled(real)
    activity = recent_activity(archive, 60)
    assert activity["outcomes"] == {"attributed": 1}
    assert [one["id"] for one in activity["verdicts"]] == [real.id]


def test_a_verdict_counts_once_however_it_is_repeated(genuine):
    archive = Archive(verify)
    values = [spelled(one) for one in genuine]
    archive.add([*values, *values, *(value + b" " for value in values)])

    activity = recent_activity(archive, 60)
    assert activity["outcomes"] == {"attributed": 3, "unmarked": 1}
    assert [(one["vendor"], one["count"]) for one in activity["models"]] == [("acme", 2), ("borealis", 1)]
    assert (len(activity["verdicts"]), activity["unchecked"]) == (4, 0)


def test_verdicts_move_along_the_chart_and_then_leave_it(genuine, monkeypatch):
    archive = Archive(verify)
    archive.add([spelled(genuine[0])])
    now = time.time()

    def filled_steps(minutes_later):
        monkeypatch.setattr(time, "time", lambda: now + 60 * minutes_later)
        return [at for at, step in enumerate(recent_activity(archive, 60)["steps"]) if step]

    (at,) = filled_steps(0)
    assert filled_steps(20) == [at - 10]
    assert filled_steps(60) == []


def test_a_verdict_whose_key_cannot_be_fetched_waits_unshown(genuine):
    outage = [UnavailableError("the TTP did not answer")]

    def verify_when_up(value):
        if outage:
            raise outage[0]
        return verify(value)

    archive, real = Archive(verify_when_up), genuine[0]
    archive.add([spelled(real)])
    assert archive.find(real.id, real.text_sha256) is None
    assert {"unchecked": 1, "verdicts": []}.items() <= recent_activity(archive, 60).items()
    outage.clear()
    assert archive.find(real.id, real.text_sha256) == spelled(real)


def test_a_full_archive_forgets_its_oldest_verdicts(genuine):
    archive, (old, new, *_) = Archive(verify, most_bytes=200_000), genuine
    archive.add([spelled(old)])
    assert archive.find(old.id, old.text_sha256)
    archive.add([*(spelled(old, id=str(number)) for number in range(500)), spelled(new)])
    assert archive.find(old.id, old.text_sha256) is None
    assert archive.find(new.id, new.text_sha256) == spelled(new)


def test_receipts_are_bounded_and_hold_no_id(tmp_path):
    receipts = Receipts(tmp_path / "receipts.db", kept=3)
    for number in range(5):
        receipts.add("caller", f"private-id-{number}", f"digest-{number}")
    kept = [list(receipts.sent("caller", f"private-id-{number}")) for number in range(5)]
    assert kept == [[], [], ["digest-2"], ["digest-3"], ["digest-4"]]
    on_disk = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert b"digest-4" in on_disk
    assert b"private-id" not in on_disk
