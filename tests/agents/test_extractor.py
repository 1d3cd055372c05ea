"""The extractor's role, with the TTP's books and a real examiner, and no broker between them."""

from types import SimpleNamespace

from credid.agents.extractor import Extractor
from credid.agents.role import Record
from credid.pipeline import verify_verdict
from credid.pipeline.proofs.keyring import save_keys
from credid.pipeline.proofs.signing import to_base64
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import load_settings
from credid.pipeline.wire.messages import JobBatch
from credid.ttp import signing_keys
from credid.ttp.audits import ballots
from credid.ttp.authority import open_database
from credid.ttp.client import VendorClient
from credid.ttp.storage import backup
from credid.vendor_adapters.identity import Identity, LocalModel
from tests.harness.authority import Bench
from tests.harness.stacks import GPT2, votes


def test_the_seed_table_is_fetched_again_after_a_return_to_a_backup(tmp_path, monkeypatch):
    bench = Bench(home := Home(tmp_path))
    bench.enrol("acme")
    bench.seeds("acme")
    backup.back_up(bench.authority.database, tmp_path / "backup.gz")
    local = LocalModel(model="m", version="1", source=GPT2, tokenizer_fingerprint="")
    private_key, connection = (
        to_base64(bench.vendor_keys["acme"].private_bytes()),
        {"ttp": {"url": "http://127.0.0.1:1"}},
    )
    Identity(vendor="acme", private_key=private_key, token="", models=[local], connection=connection).save(home)
    with bench.authority.database.read() as database:
        save_keys(home, signing_keys.public_keys(database))
    monkeypatch.setattr(VendorClient, "table", lambda _: bench.tables.of("acme"))
    extractor = Extractor(home, "acme")

    def vote_on_a_new_reply():
        text, sent = bench.marked()[0], []
        batch = JobBatch(manifest=bench.open(text).manifests[0], texts=[text])
        extractor.handle([Record(None, batch.model_dump_json().encode(), 0, 0, 0)], SimpleNamespace(send=sent.extend))
        (verdict,) = ballots.hand_in(bench.authority, bench.tables, [one.value for one in sent])
        return votes(verify_verdict(verdict.value, bench.keys()))

    assert vote_on_a_new_reply() == {"acme": "match"}
    given, keys = {"ttp": {"database": f"sqlite:///{tmp_path}/restored.db"}}, bench.vendor_keys
    backup.restore(open_database(home, load_settings(home, given=given)), bench.authority.vault, tmp_path / "backup.gz")
    bench = Bench(home, **given)
    bench.vendor_keys = keys
    assert vote_on_a_new_reply() == {"acme": "match"}  # as many seeds as before, but another
    extractor._examiner.close()
