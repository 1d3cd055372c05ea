import time

import pytest

from credid.pipeline.runtime.home import Home
from tests.harness.authority import Bench


@pytest.fixture
def clock(monkeypatch):
    now = [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])
    return now


@pytest.fixture
def bench(tmp_path):
    bench = Bench(Home(tmp_path), audit={"event_grace_s": 0})
    bench.enrol("acme", scheme="lanes", bits=13)
    yield bench
    bench.authority.database.close()
