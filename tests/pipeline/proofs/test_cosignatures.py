import base64
import hashlib

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from credid.pipeline.errors import InputError, VerificationError
from credid.pipeline.proofs import cosignatures, merkle
from credid.pipeline.proofs.checkpoints import Checkpoint, open_checkpoint, sign_checkpoint
from credid.pipeline.proofs.cosignatures import WitnessKey, cosign, verify_witnessed
from credid.pipeline.proofs.signing import SigningKey, to_base64
from credid.pipeline.wire.verdicts import Inclusion

pytestmark = pytest.mark.quick

TTP, FIRST, SECOND = (SigningKey(bytes([number]) * 32) for number in range(3))
KEYS = {TTP.key_id: TTP.public_key}
ONE, TWO = WitnessKey("one.test", FIRST.public_key), WitnessKey("two.test", SECOND.public_key)
HISTORY = [b"a", b"b", b"c", b"d", b"e"]


def note_of(entries, origin="log"):
    return sign_checkpoint(
        Checkpoint(origin, len(entries), merkle.range_hash(merkle.grow({}, 0, entries), 0, len(entries))), TTP
    )


def seen_by(name, key, entries=HISTORY, origin="log"):
    nodes = merkle.grow({}, 0, entries)
    proof = [to_base64(merkle.range_hash(nodes, *part)) for part in merkle.consistency_ranges(3, len(entries))]
    return cosignatures.Testimony(
        old_size=3, checkpoint=cosign(note_of(entries, origin), name, key, 1_679_315_147), proof=proof
    )


def verify(testimonies, trusted, quorum):
    verify_witnessed(Inclusion(index=1, checkpoint=note_of(HISTORY[:3]), proof=[]), KEYS, testimonies, trusted, quorum)


def test_a_cosignature_is_laid_out_as_the_specification_says():
    note = seen_by("one.test", FIRST).checkpoint
    dash, name, encoded = note.splitlines()[-1].split(" ")
    raw, body = base64.b64decode(encoded), "".join(note.splitlines(keepends=True)[:3])
    key_id = hashlib.sha256(b"one.test\n\x04" + FIRST.public_key).digest()[:4]
    assert (dash, name, raw[:12]) == ("—", "one.test", key_id + (1_679_315_147).to_bytes(8, "big"))
    message = f"cosignature/v1\ntime 1679315147\n{body}".encode()
    Ed25519PublicKey.from_public_bytes(FIRST.public_key).verify(raw[12:], message)
    assert str(ONE) == f"one.test+{key_id.hex()}+{base64.b64encode(bytes([4]) + FIRST.public_key).decode()}"
    assert WitnessKey.parse(f" {ONE}\n") == ONE
    assert open_checkpoint(note, KEYS).size == 5


@pytest.mark.parametrize("key", ["", "one.test", str(ONE)[:-4], str(ONE).replace("one", "two"), "a b+00+AA=="])
def test_a_damaged_key_is_refused(key):
    with pytest.raises(InputError):
        WitnessKey.parse(key)


def test_a_quorum_counts_trusted_keys_once_each():
    one, two = seen_by("one.test", FIRST), seen_by("two.test", SECOND, HISTORY[:3])
    verify([one, two], [ONE, TWO], 2)
    verify([one], [ONE, TWO], 1)
    alias = WitnessKey("alias.test", FIRST.public_key)
    for testimonies in ([one, one], [one, seen_by("alias.test", FIRST)], [one, seen_by("two.test", TTP)]):
        with pytest.raises(VerificationError, match=r"Missing: two\.test"):
            verify(testimonies, [ONE, TWO, alias], 2)


def test_a_verdict_from_another_history_or_log_is_not_witnessed():
    with pytest.raises(VerificationError, match=r"not in the history that the witness one\.test saw"):
        verify([seen_by("one.test", FIRST, [b"a", b"other", *HISTORY[2:]])], [ONE], 1)
    with pytest.raises(VerificationError, match="0 witnesses"):
        verify([seen_by("one.test", FIRST, origin="another")], [ONE], 1)


def test_a_cosignature_does_not_carry_over_to_another_checkpoint():
    line = seen_by("one.test", FIRST, HISTORY[:4]).checkpoint.splitlines(keepends=True)[-1]
    assert not ONE.has_cosigned(note_of(HISTORY) + line)
