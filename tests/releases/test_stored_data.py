"""What a release stored still opens. Each folder is one release's: a backup, and a marked text with its verdict.

They are never rewritten. The vendor's tokenizer has 27 letters, and its keys serve nothing else.
"""

import json
from pathlib import Path

import pytest

from credid.pipeline import submission, verify_verdict
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.settings import load_settings
from credid.ttp import api
from credid.ttp.authority import open_database
from credid.ttp.storage.backup import restore
from credid.ttp.storage.vault import load_vault
from tests.harness.authority import Bench

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("release", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda folder: folder.name)
def test_its_backup_restores_its_verdict_verifies_and_its_text_attributes(release, tmp_path):
    stored, home = json.loads((release / "stored.json").read_text()), Home(tmp_path)
    given = {"ttp": {"master_key": stored["test_master_key"]}}
    settings = load_settings(home, given=given)
    restore(open_database(home, settings), load_vault(home, settings.ttp, may_create=False), release / "backup.gz")
    bench = Bench(home, **given)

    old = verify_verdict(stored["verdict"], bench.keys(), text=stored["text"])
    texts = [submission(stored["text"], old.id), submission(stored["text"], "new")]
    same, new = bench.desk.open(api.Intake(submissions=texts)).verdicts
    assert same.value == stored["verdict"]
    (found,) = verify_verdict(new.value, bench.keys()).attributions
    assert (found.vendor, found.generation_id, found.verbatim) == ("acme", stored["generation_id"], True)
