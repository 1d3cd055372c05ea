"""Signed and logged verdicts of any shape, with no TTP, and the command run in this process."""

import hashlib
import json
import re
from datetime import UTC, datetime

from click.testing import CliRunner

from credid.cli.main import main
from credid.pipeline import submission, verify_verdict
from credid.pipeline.proofs import merkle
from credid.pipeline.proofs.checkpoints import Checkpoint, sign_checkpoint
from credid.pipeline.proofs.keyring import KeySet, PublicKey, save_keys
from credid.pipeline.proofs.signing import SigningKey, to_base64
from credid.pipeline.proofs.verifier import verdict_log_entry
from credid.pipeline.runtime.home import Home
from credid.pipeline.wire.digests import text_sha256
from credid.reports import Entry

KEY = SigningKey(hashlib.sha256(b"for tests only").digest())


def found(vendor="acme", spans=((0, 4),), **changes):
    return {
        **{"vendor": vendor, "model": f"{vendor}-1", "version": "1", "generation_id": "0" * 32, "issued_at": None},
        **{"log10_p": -21.5, "assurance": "recomputed", "verbatim": False, "spans": [list(span) for span in spans]},
        **{"epoch": "e" * 32, "seeds_searched": 1, "key_known": False, "weighting": "table"},
    } | changes


def decide(item, **changes):
    """`[acme: words]` is attributed to acme, the more strongly the longer it is. Under three words is inconclusive."""
    marks = re.finditer(r"\[(\w+): [^]]*]", item.text)
    attributions = [found(mark[1], [mark.span()], log10_p=-6 - len(mark[0]) / 4) for mark in marks]
    outcome = "attributed" if attributions else "unmarked" if len(item.text.split()) > 2 else "inconclusive"
    decision = {
        **{"schema": 1, "id": item.id, "text_sha256": text_sha256(item.text), "metadata": item.metadata},
        **{"outcome": outcome, "reason": "the text is too short" if outcome == "inconclusive" else None},
        **{"attributions": attributions, "epochs_searched": 2, "power": 0.97},
        "votes": [] if item.confidential else [{"vendor": "acme", "status": "match" if attributions else "no_match"}],
        "decided_at": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        **({"confidential": True} if item.confidential else {}),
    } | changes
    checkpoint = sign_checkpoint(Checkpoint("test", 1, merkle.leaf_hash(verdict_log_entry(decision))), KEY)
    log = {"alg": "RFC6962-SHA256", "index": 0, "checkpoint": checkpoint, "proof": []}
    return json.dumps(KEY.sign(decision | {"log": log})).encode()


def verify(signed):
    return verify_verdict(signed, {KEY.key_id: KEY.public_key})


def entry(text, name="essay.txt", origin="", skipped=(), **changes):
    return Entry(verify(decide(submission(text, name), **changes)), text, origin, skipped)


def trusting_home(folder):
    save_keys(home := Home(folder), KeySet(keys=[PublicKey(key_id=KEY.key_id, public_key=to_base64(KEY.public_key))]))
    return home


def run(home, *arguments, stdin=None):
    return CliRunner().invoke(main, ["--home", str(home.path), *map(str, arguments)], stdin, catch_exceptions=False)
