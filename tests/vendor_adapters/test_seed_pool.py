import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from credid.pipeline.errors import InputError
from credid.pipeline.runtime.home import Home
from credid.vendor_adapters.seed_pool import SeedPool
from tests.harness.authority import Bench

pytestmark = pytest.mark.quick


def pool_of(folder, ahead):
    bench = Bench(Home(folder))
    bench.enrol("acme", bits=17)
    return SeedPool(lambda count: bench.seeds("acme", count), ahead)


def test_threads_never_share_a_seed_and_a_batch_never_spans_epochs(tmp_path):
    with ThreadPoolExecutor(4) as threads:
        batches = list(threads.map(pool_of(tmp_path, 8).take, [1, 5, 20, 32] * 10))
    assert all({seed.epoch for seed in seeds} == {epoch.id} for epoch, seeds in batches)
    assert len({seed.generation_id for _, seeds in batches for seed in seeds}) == 580


def test_a_batch_larger_than_an_epoch_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds 32 seeds"):
        pool_of(tmp_path, 0).take(33)


def test_a_seed_past_its_lease_is_not_used(tmp_path, monkeypatch):
    pool = pool_of(tmp_path, 20)
    first, _ = pool.take(1)
    later = time.time() + 3601
    monkeypatch.setattr(time, "time", lambda: later)
    assert pool.take(12)[0] != first
