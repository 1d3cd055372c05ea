"""Keys change and vendors come and go. Old verdicts still verify, and old texts still attribute."""

import json
import shutil

import pytest
from tokenizers import Tokenizer as Backend

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.web import RefusedError
from credid.vendor_adapters import Vendor
from credid.vendor_adapters.identity import Account, Identity
from credid.watermark import Tokenizer
from tests.harness.stacks import GPT2, credid, eventually, json_lines, live_stack, named, votes, write_settings


def audit_to_file(stack, folder, text):
    """The text's file and its verdict's, as a user would make them."""
    folder.mkdir(exist_ok=True)
    (folder / "text.txt").write_text(text)
    (folder / "verdict.json").write_text(stack.run("audit", folder / "text.txt", "--json").stdout)
    return folder / "text.txt", folder / "verdict.json"


def test_rotations_and_a_closed_epoch_orphan_nothing(court, tmp_path):
    (old,) = court.marked("acme")
    text_file, verdict_file = audit_to_file(court, tmp_path, old.text)
    verdict, old_key = json.loads(verdict_file.read_text()), Identity.load(court.home, "acme").private_key

    court.run("vendor", "rotate-key", "acme")
    court.run("ttp", "rotate-key")
    court.run("epoch", "close", verdict["attributions"][0]["epoch"])

    (new,) = court.marked("acme")
    again, fresh = court.client.audit_many([old.text, new.text])
    assert Identity.load(court.home, "acme").private_key != old_key
    assert named(again) == [("acme", old.generation_id, "recomputed")]
    assert named(fresh) == [("acme", new.generation_id, "recomputed")]
    assert votes(again)["acme"] == votes(fresh)["acme"] == "match"
    assert fresh.attributions[0].epoch != again.attributions[0].epoch
    assert fresh.signature.key_id != verdict["signature"]["key_id"]
    assert court.run("verify", verdict_file, "--text", text_file).stdout.startswith("ok")


def test_an_outsider_recomputes_a_disputed_score_offline(court, tmp_path):
    (reply,), (other,) = court.marked("acme"), court.unmarked()
    text_file, verdict_file = audit_to_file(court, tmp_path, other + reply.text)
    (found,) = json.loads(verdict_file.read_text())["attributions"]
    court.marked("acme", 3, tokens=1)
    bundle = tmp_path / "bundle.json"
    assert "close it first" in court.run("epoch", "disclose", found["epoch"], bundle, check=False).stderr
    court.run("epoch", "close", found["epoch"])
    court.run("epoch", "disclose", found["epoch"], bundle)

    offline = {"home": tmp_path / "outsider", "check": False}
    arguments = ["recompute", bundle, text_file, "--keys", court.home.keys_file]
    assert f"log10 p is {found['log10_p']:.2f};" in credid(*arguments, "--verdict", verdict_file, **offline).stdout
    text_file.write_text(other)
    assert all(score["log10_p"] > -6 for score in json.loads(credid(*arguments, **offline).stdout)["scores"])
    document = json.loads(bundle.read_text())
    document["epoch"]["key"] = "A" * 43 + "="
    bundle.write_text(json.dumps(document))
    assert credid(*arguments, **offline).returncode == 1

    assert found["key_known"] is False
    assert court.audit(reply.text).attributions[0].key_known is True
    logged = json_lines(court.run("monitor", "--once").stdout)
    assert [one["kind"] for one in logged if one.get("epoch") == found["epoch"]] == ["epoch", "disclosure"]


def test_a_vendor_joins_is_revoked_returns_and_leaves_without_a_restart(court):
    def join():
        code = court.run("vendor", "invite", "eridanus").stdout
        court.run("vendor", "enrol", "-", "--model", GPT2, stdin=code)
        return code

    def answers(text):
        return eventually(lambda: votes(court.audit(text)).get("eridanus") == "match")

    pids = {one.pid for one in court.status.processes}
    code = join()
    assert "used" in court.run("vendor", "enrol", code, "--model", GPT2, check=False).stderr
    (reply,) = court.marked("eridanus")
    assert answers(reply.text)

    stolen = Account(court.home, "eridanus").ttp
    court.run("vendor", "revoke", "eridanus")
    with pytest.raises(RefusedError, match="revoked"):
        stolen.seeds(GPT2)
    join()
    assert answers(reply.text)
    assert "key exposed since" in court.run("audit", "-", stdin=reply.text).stdout

    court.run("vendor", "retire", "eridanus")
    verdict = court.audit(reply.text)
    assert named(verdict) == [("eridanus", reply.generation_id, "recomputed")]
    assert "eridanus" not in votes(verdict)
    eventually(lambda: {one.pid for one in court.status.processes} == pids)


def test_another_tokenizer_is_refused_at_start_up(court, tmp_path):
    from transformers import AutoTokenizer

    changed = Backend.from_str(Tokenizer.from_pretrained(GPT2).to_json())
    changed.add_tokens(["credid"])
    changed.save(str(tmp_path / "tokenizer.json"))
    home = Home(tmp_path / "home")
    identity = Identity.load(court.home, "acme")
    identity.models[0].source = str(tmp_path)
    identity.save(home)
    for name in ("credid.toml", "addresses.json"):
        shutil.copy(court.home.path / name, home.path)
    refusal = credid("agent", "extractor", home=home, check=False)
    assert refusal.returncode == 1
    assert "the tokenizer is not the one that openai-community/gpt2 was enrolled with" in refusal.stderr
    with Vendor("acme", home=court.home) as vendor, pytest.raises(SettingsError, match="not the one"):
        vendor.check_tokenizer(AutoTokenizer.from_pretrained("google/flan-t5-small"))


def test_a_backup_restores_everything_elsewhere(court, tmp_path, bootstrap):
    (reply,) = court.marked("acme")
    text_file, verdict_file = audit_to_file(court, tmp_path / "files", reply.text)
    court.run("monitor", "--once")
    court.run("ttp", "backup", tmp_path / "backup.gz")

    home = Home(tmp_path / "restored")
    assert "master key is missing" in credid("ttp", "restore", tmp_path / "backup.gz", home=home, check=False).stderr
    home.master_key_file.parent.mkdir(parents=True)
    for file in (court.home.master_key_file, court.home.monitor_file):
        shutil.copy(file, home.path / file.relative_to(court.home.path))
    credid("ttp", "restore", tmp_path / "backup.gz", home=home)
    with live_stack(home.path, [], bootstrap=bootstrap, settings={"audit": {"deadline_s": 1}}) as restored:
        assert restored.run("audit", text_file, "--json").stdout == verdict_file.read_text()
        (found,) = restored.audit(reply.text).attributions
        assert (found.generation_id, found.verbatim) == (reply.generation_id, True)
        assert "consistent" in restored.run("monitor", "--once").stderr


def test_verify_can_require_a_vendors_and_an_outsiders_cosignature(court, tmp_path):
    outsider = write_settings(tmp_path / "outsider", {"ttp": {"url": court.status.ttp}})

    def cosign(name, home):
        done = credid("monitor", "--once", "--cosign", name, home=home, check=False)
        return done.stderr.partition("key is ")[2].split()[0], done

    watchdog, unknown = cosign("watchdog.test", outsider)
    assert "credid witness add" in unknown.stderr
    court.run("witness", "add", watchdog)
    cosign("watchdog.test", outsider)
    _, verdict_file = audit_to_file(court, tmp_path / "files", "A few words.")
    court.audit("And the log grows.")
    acme, _ = cosign("acme", court.home)

    both, saved = ["verify", verdict_file, "--witness", acme, "--witness", watchdog], tmp_path / "cosignatures.jsonl"
    assert "Missing: watchdog.test" in court.run(*both, check=False).stdout
    assert court.run(*both, "--quorum", 1).stdout.startswith("ok")
    cosign("watchdog.test", outsider)
    court.run(*both, "--save-cosignatures", saved)
    assert credid(
        *both, "--cosignatures", saved, "--keys", court.home.keys_file, home=tmp_path / "offline"
    ).stdout.startswith("ok")
