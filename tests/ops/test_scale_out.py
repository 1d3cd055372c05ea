"""Two replicas of the TTP and two voters on one PostgreSQL database."""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace

import psutil
import pytest
from sqlalchemy import create_engine, text

from credid.ops.local.processes import credid_process
from credid.pipeline.runtime.ports import free_port
from credid.ttp.client import PublicClient, VendorClient
from credid.ttp.monitor import check_log
from credid.vendor_adapters.identity import Identity
from tests.harness.postgres import live_postgres
from tests.harness.stacks import GPT2, eventually, live_stack, named, running, scrape, votes

DEADLINE_S = 8


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, bootstrap):
    with ExitStack() as cleanup:
        database = cleanup.enter_context(live_postgres())
        settings = {"ttp": {"database": database.url}, "audit": {"deadline_s": DEADLINE_S}}
        vendors = [f"acme={GPT2}:trellis", f"slow={GPT2}:trellis"]
        stack = cleanup.enter_context(
            live_stack(tmp_path_factory.mktemp("scale"), vendors, bootstrap=bootstrap, settings=settings)
        )
        port = free_port()
        url = f"http://127.0.0.1:{port}"
        metrics = []
        for role, arguments in (
            ("ttp", ["ttp", "serve"]),
            ("voter", ["agent", "voter"]),
            ("dispatcher", ["agent", "dispatcher"]),
        ):
            process = credid_process(stack.home, role, arguments, label=f"second-{role}")
            second = {**process.environment, "CREDID_TTP__PORT": str(port), "CREDID_TTP__URL": url}
            metrics.append(cleanup.enter_context(running(replace(process, environment=second))).metrics_url)
        stack.replicas = [stack.settings.ttp, stack.settings.ttp.model_copy(update={"url": url})]
        stack.second_metrics, stack.database = metrics, database
        yield stack


def test_no_seed_is_issued_twice(cluster):
    cluster.run("vendor", "add-model", "acme", "--model", GPT2, "--model-version", "small", "--bits", 20)
    clients = [VendorClient(ttp, Identity.load(cluster.home, "acme").token) for ttp in cluster.replicas]
    with ThreadPoolExecutor(8) as pool:
        grants = list(pool.map(lambda number: clients[number % 2].seeds(GPT2, "small", 16), range(64)))
    seeds = [seed for grant in grants for seed in grant.seeds]
    assert len({(seed.epoch, seed.seed) for seed in seeds}) == len({seed.generation_id for seed in seeds}) == 1024
    assert [epoch.issued for epoch in cluster.operator.epochs() if epoch.version == "small"] == [256] * 4


def test_both_replicas_decide_into_one_log_and_keep_no_working_state(cluster, tmp_path):
    replies = cluster.marked("acme", 10)
    verdicts = []
    for _ in range(12):
        batch = list(cluster.client.audit_many([reply.text for reply in replies]))
        assert [named(one) for one in batch] == [[("acme", reply.generation_id, "recomputed")] for reply in replies]
        verdicts += batch
    assert len({verdict.log.index for verdict in verdicts}) == 120
    by_second = scrape(cluster.second_metrics, "credid_verdicts_total")
    assert 0 < by_second < 120
    assert by_second + cluster.metric("credid_verdicts_total") == 120
    heads = [check_log(PublicClient(ttp), tmp_path / "seen.json", lambda _: None) for ttp in cluster.replicas]
    assert heads[0] == heads[1]
    with create_engine(cluster.database.url).connect() as connection:
        working = text("select (select count(*) from audits) + (select count(*) from outbox)")
        eventually(lambda: connection.scalar(working) == 0)


def test_a_slow_vendor_holds_up_no_other_and_is_not_taken_for_silent(cluster):
    def extracted(vendor):
        return cluster.metric("credid_extraction_seconds_count", vendor=vendor)

    texts = cluster.unmarked(300)
    (examiner,) = psutil.Process(cluster.pid("extractor", "slow")).children()
    before = {vendor: extracted(vendor) for vendor in ("acme", "slow")}
    with ThreadPoolExecutor(1) as pool:
        examiner.suspend()
        try:
            pending = pool.submit(lambda: list(cluster.client.audit_many(texts)))
            eventually(lambda: extracted("acme") >= before["acme"] + 300)
            assert extracted("slow") == before["slow"]
            # Well past the deadline.
            assert not wait([pending], timeout=DEADLINE_S + 4).done
        finally:
            examiner.resume()
        assert {tuple(votes(verdict).values()) for verdict in pending.result()} == {("no_match", "no_match")}
