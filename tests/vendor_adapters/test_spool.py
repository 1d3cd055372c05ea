import time

import pytest

from credid.pipeline.wire.messages import GenerationEvent
from credid.vendor_adapters.spool import ORPHANED_AFTER_S, Spool

pytestmark = pytest.mark.quick

EVENT = GenerationEvent(generation_id="a" * 32, token_count=3, digest="b" * 64)


@pytest.mark.parametrize(("age_s", "is_taken"), [(ORPHANED_AFTER_S - 1, False), (ORPHANED_AFTER_S + 1, True)])
def test_another_process_takes_over_what_has_waited(tmp_path, monkeypatch, age_s, is_taken):
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    first, second = Spool(tmp_path / "acme.db"), Spool(tmp_path / "acme.db")
    first.add(EVENT)
    now += age_s
    assert list(second.oldest(10).values()) == [EVENT] * is_taken
    first.remove(list(first.oldest(10)))
    assert (first.own_count(), second.oldest(10)) == (0, {})


def test_a_folder_that_cannot_be_written_fails_no_reply(tmp_path, caplog):
    (tmp_path / "file").touch()
    spool = Spool(tmp_path / "file" / "acme.db")
    spool.add(EVENT)
    assert (list(spool.oldest(10).values()), spool.file) == ([EVENT], None)
    assert "vendor.spool_folder" in caplog.text
