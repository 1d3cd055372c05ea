"""The same tests on SQLite and PostgreSQL."""

import base64
import gzip
import json
import secrets
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import MetaData, create_engine, func, insert, select, text

from credid.pipeline import submission, verify_verdict
from credid.pipeline.errors import InputError, SettingsError, UnavailableError
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import load_settings
from credid.pipeline.wire.records import Rejection
from credid.ttp import api, log
from credid.ttp.audits import outbox, state
from credid.ttp.audits.decisions import sitting
from credid.ttp.authority import open_database
from credid.ttp.errors import ConflictError, NotFoundError
from credid.ttp.registry import seeds
from credid.ttp.storage import backup, tables
from credid.ttp.storage.database import Database, Lock, migrate
from credid.ttp.storage.vault import Vault
from credid.ttp.times import iso
from tests.harness.authority import Bench
from tests.harness.postgres import live_postgres
from tests.harness.stacks import salad

DEADLINE_S = 30


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def new_database(request, tmp_path_factory):
    if request.param == "sqlite":
        yield lambda: f"sqlite:///{tmp_path_factory.mktemp('db')}/ttp.db"
        return
    with live_postgres() as server:

        def create():
            name = f"d{secrets.token_hex(4)}"
            with create_engine(server.url, isolation_level="AUTOCOMMIT").connect() as connection:
                connection.execute(text(f"create database {name}"))
            return server.url.removesuffix("postgres") + name

        yield create


@pytest.fixture
def bench(new_database, tmp_path):
    bench = Bench(Home(tmp_path), ttp={"database": new_database()})
    bench.enrol("acme", bits=20)
    yield bench
    bench.authority.database.close()


@pytest.fixture
def pass_time(monkeypatch, bench):
    """Moves the clock on as a voter would see it, with a sweep every few seconds. Returns the verdicts."""
    now = [time.time()]
    monkeypatch.setattr(time, "time", lambda: now[0])

    def advance(seconds, *, step_s=2, behind_s=None):
        found = []
        for _ in range(seconds // step_s):
            now[0] += step_s
            found += bench.sweep(behind_s() if behind_s else 0)
            outbox.confirm_published(bench.authority, [one.ticket for one in found])
        return [json.loads(one.value) for one in found]

    return advance


def count(bench, table):
    with bench.authority.database.read() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def test_the_migrations_make_the_schema_that_the_code_uses(bench):
    with bench.authority.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_replicas_issue_each_seed_once_and_roll_over_a_full_epoch(bench):
    replicas = [bench, Bench(bench.home, **bench.given)]
    with ThreadPoolExecutor(4) as pool:
        grants = list(pool.map(lambda number: replicas[number % 2].seeds("acme", 50), range(12)))
    issued = [seed for grant in grants for seed in grant.seeds]
    assert len({(seed.epoch, seed.seed) for seed in issued}) == 600
    assert [entry.issued for entry in bench.tables.of("acme").entries] == [256, 256, 88]
    with bench.authority.database.read() as connection:
        message = seeds.decode(connection, issued[7].epoch, issued[7].seed)
        assert (message.vendor, message.model, message.generation_id) == ("acme", "m", issued[7].generation_id)
        with pytest.raises(NotFoundError):
            seeds.decode(connection, issued[7].epoch, "fffffff")


def test_an_epoch_is_committed_to_in_the_log_and_closes_by_age(bench, pass_time):
    (first,) = bench.seeds("acme").epochs
    pass_time(31 * 86_400, step_s=31 * 86_400)
    (second,) = bench.seeds("acme").epochs
    with bench.authority.database.read() as connection:
        entries = [json.loads(entry) for entry in log.entries(connection, 0, 100)]
    assert [entry["kind"] for entry in entries] == ["signing_key", "enrolment", "model", "epoch", "epoch"]
    assert [entry["commitment"] for entry in entries[-2:]] == [first.commitment(), second.commitment()]
    assert first.key != second.key


def test_racing_replicas_decide_once(bench):
    other = Bench(bench.home, **bench.given)
    other.vendor_keys = bench.vendor_keys
    texts = salad().unmarked(10)
    jobs = [bench.dispatch(one) for one in texts]
    with ThreadPoolExecutor(2) as pool:
        decided = [
            one
            for job in jobs
            for some in pool.map(Bench.report, [bench, other], ["acme"] * 2, [job] * 2)
            for one in some
        ]
    assert [verify_verdict(one.value, bench.keys()).outcome for one in decided] == ["unmarked"] * 10
    assert [other.open(one).verdicts[0].value for one in texts] == [one.value for one in decided]


def test_a_verdict_is_handed_out_until_the_broker_has_it_and_then_leaves_no_working_state(bench, pass_time):
    (verdict,) = bench.report("acme", bench.dispatch(salad().unmarked()[0]))
    assert pass_time(20) == [json.loads(verdict.value)]
    assert pass_time(2 * DEADLINE_S) == []
    assert [count(bench, table) for table in (tables.audits, tables.outbox, tables.headway)] == [0, 0, 0]


def test_the_deadline_is_for_silence_and_not_for_a_backlog(bench, pass_time):
    jobs = [bench.dispatch(one) for one in salad().unmarked(6)]
    for job in jobs[:-1]:
        assert pass_time(DEADLINE_S - 10) == []
        outbox.confirm_published(bench.authority, [one.ticket for one in bench.report("acme", job)])
    (verdict,) = pass_time(DEADLINE_S + 4)
    assert (verdict["outcome"], verdict["votes"]) == ("inconclusive", [{"vendor": "acme", "status": "silent"}])
    assert bench.report("acme", jobs[-1]) == []
    assert count(bench, tables.audits) == 0


def test_our_own_outage_or_backlog_is_not_a_vendors_silence(bench, pass_time):
    pass_time(DEADLINE_S + 4)
    started = time.time()
    bench.dispatch(salad().unmarked()[0])
    assert pass_time(4 * DEADLINE_S, behind_s=lambda: time.time() - started) == []
    assert pass_time(600, step_s=600) == []
    assert len(pass_time(DEADLINE_S + 4)) == 1


def test_a_backup_holds_no_secret_and_restores_all_or_nothing(bench, new_database, tmp_path):
    (epoch,) = bench.seeds("acme", 3).epochs
    (unmarked,) = salad().unmarked()
    (verdict,) = bench.report("acme", bench.dispatch(unmarked))
    file = tmp_path / "backup.gz"
    backup.back_up(bench.authority.database, file)
    with bench.authority.database.read() as connection:
        private = base64.b64encode(bench.authority.signing_key(connection).private_bytes())
    assert not any(secret in gzip.decompress(file.read_bytes()) for secret in (epoch.key.encode(), private))

    given = {"ttp": {"database": new_database()}}
    empty, vault = open_database(bench.home, load_settings(bench.home, given=given)), bench.authority.vault
    (tmp_path / "cut.gz").write_bytes(file.read_bytes()[:-20])
    with pytest.raises(InputError, match="not a whole"):
        backup.restore(empty, vault, tmp_path / "cut.gz")
    with pytest.raises(SettingsError, match="master key"):
        backup.restore(empty, Vault(bytes(32)), file)
    backup.restore(empty, vault, file)
    with pytest.raises(ConflictError):
        backup.restore(empty, vault, file)
    restored = Bench(bench.home, **given)
    assert restored.tables.of("acme") == bench.tables.of("acme")
    assert restored.open(unmarked).verdicts == [verdict]


def test_a_used_database_opens_only_with_its_master_key(bench, tmp_path):
    master_key = bench.home.master_key_file.read_text()
    elsewhere = Home(tmp_path / "elsewhere")
    assert Bench(elsewhere, ttp={**bench.given["ttp"], "master_key": master_key}).keys() == bench.keys()
    with pytest.raises(SettingsError, match="master key is missing"):
        Bench(elsewhere, **bench.given)
    with pytest.raises(SettingsError, match="not the one"):
        Bench(elsewhere, ttp={**bench.given["ttp"], "master_key": base64.b64encode(bytes(32)).decode()})


def test_one_audit_that_is_held_stops_no_other_and_a_frozen_holder_is_thrown_out(new_database, tmp_path):
    bench = Bench(Home(tmp_path), ttp={"database": (url := new_database()), "database_timeout_s": 3})
    if url.startswith("sqlite"):
        pytest.skip("SQLite has one writer at a time")
    bench.enrol("acme")
    held, other = (bench.dispatch(one) for one in salad().unmarked(2))

    def freeze():
        with sitting(bench.authority) as frozen:
            state.lock(frozen.connection, [held["ticket"]])
            assert len(bench.report("acme", other)) == 1
            frozen.connection.execute(select(1))  # it is still there, so the other did not wait for its end
            time.sleep(1)
            assert len(bench.report("acme", held)) == 1

    with pytest.raises(UnavailableError, match="idle-in-transaction"):
        freeze()


def test_a_lock_that_is_never_given_up_is_an_error_to_try_again_on(new_database, tmp_path):
    patient = Bench(Home(tmp_path), ttp={"database": new_database()})
    hasty = Bench(patient.home, ttp=patient.given["ttp"] | {"database_timeout_s": 0.5})
    with patient.authority.database.write(Lock.REGISTRY), pytest.raises(UnavailableError, match="lock"):
        hasty.authority.rotate_signing_key()


def test_racing_replicas_open_and_reject_once(bench):
    replicas, plain = [bench, Bench(bench.home, **bench.given)], salad().unmarked(1, 20)[0]
    with ThreadPoolExecutor(2) as pool:
        for number in range(10):
            items = [submission(f"{plain} {at}", f"{number}-{at}", confidential=True) for at in range(8)]
            bad = [Rejection(id=str(number), text_sha256="0" * 64, reason="no text")]
            intakes = [api.Intake(submissions=order, rejections=bad) for order in (items, items[::-1])]
            one, other = pool.map(lambda replica, intake: replica.desk.open(intake).verdicts, replicas, intakes)
            assert {each.value for each in one} == {each.value for each in other}
    assert [count(bench, table) for table in (tables.verdicts, tables.audits)] == [90, 0]


@pytest.mark.parametrize(("version", "opens"), [((3, 34, 1), False), ((3, 35, 0), True)])
def test_an_sqlite_that_is_too_old_is_named(monkeypatch, version, opens):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
    with nullcontext() if opens else pytest.raises(SettingsError, match=r"SQLite 3\.34\.1, and the TTP needs 3\.35"):
        Database("sqlite://")


def test_the_upgrade_approves_schemes_in_use_and_dates_old_exposures_and_audits(new_database):
    database = Database(new_database())
    epoch = {"model": "m", "version": "1", "bits": 32, "params": {}, "tokenizer_fingerprint": "f"}
    epoch |= {"sealed_key": "", "issued": 1, "opened_at": 5.0}
    entries = [
        '{"at":"2026-01-02T00:00:00Z","kind":"revocation","vendor":"acme"}',
        '{"at":"2026-01-03T00:00:00Z","epoch":"shown","kind":"disclosure","vendor":"dorado"}',
    ]
    rows = {
        "vendors": [{"name": name, "sealed_xi": "", "active": True, "standing": "good"} for name in ("acme", "dorado")],
        "tokenizers": [{"fingerprint": "f", "serialised": ""}],
        "epochs": [
            {"id": name, "vendor": vendor, "scheme": scheme, "commitment_index": at, **epoch}
            for name, vendor, scheme, at in [
                ("stolen", "acme", "trellis", 1),
                ("later", "acme", "trellis", 20),
                ("shown", "dorado", "parity", 2),
                ("kept", "dorado", "parity", 3),
            ]
        ],
        "log_entries": [{"position": at, "entry": entry} for at, entry in enumerate(entries, 10)],
        "verdicts": [
            {
                "ticket": day,
                "value": json.dumps(
                    {"text_sha256": "d", "outcome": "unmarked", "decided_at": f"1970-01-0{day}T00:00:00Z"}
                ),
            }
            for day in "312"
        ],
    }
    with database.write() as connection:
        migrate(connection, "1")
        released = MetaData()
        released.reflect(connection)
        for name, some in rows.items():
            connection.execute(insert(released.tables[name]), some)
        migrate(connection)
        exposed = {row.id: row.exposed_at and iso(row.exposed_at) for row in connection.execute(select(tables.epochs))}
        assert exposed == {
            "stolen": "2026-01-02T00:00:00Z",
            "later": None,
            "shown": "2026-01-03T00:00:00Z",
            "kept": None,
        }
        assert connection.execute(select(tables.approvals)).all() == [("dorado", "parity", None)]
        assert connection.execute(select(tables.sightings)).all() == [("d", 1.0)]
    database.close()
