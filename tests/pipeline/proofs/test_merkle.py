import base64
import hashlib

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from hypothesis import given
from hypothesis import strategies as st

from credid.pipeline.errors import VerificationError
from credid.pipeline.proofs import merkle
from credid.pipeline.proofs.checkpoints import Checkpoint, open_checkpoint, sign_checkpoint
from credid.pipeline.proofs.signing import SigningKey

pytestmark = pytest.mark.quick


def hashes(nodes, ranges):
    return [merkle.range_hash(nodes, *part) for part in ranges]


def test_roots_and_proofs_match_the_published_vectors(merkle_vectors):
    nodes = merkle.grow({}, 0, [bytes.fromhex(leaf) for leaf in merkle_vectors["leaves"]])
    assert [merkle.range_hash(nodes, 0, size).hex() for size in range(9)] == merkle_vectors["roots_by_size"]
    for case in merkle_vectors["inclusion"]:
        index, size, proof = case["leaf_index"], case["tree_size"], list(map(bytes.fromhex, case["proof"]))
        assert hashes(nodes, merkle.inclusion_ranges(index, size)) == proof
        merkle.verify_inclusion(bytes.fromhex(case["leaf_hash"]), index, size, proof, bytes.fromhex(case["root"]))
    for case in merkle_vectors["consistency"]:
        old, size, proof = case["size1"], case["size2"], list(map(bytes.fromhex, case["proof"]))
        assert hashes(nodes, merkle.consistency_ranges(old, size)) == proof
        merkle.verify_consistency(old, bytes.fromhex(case["root1"]), size, bytes.fromhex(case["root2"]), proof)


@given(st.lists(st.integers(1, 70), min_size=3, max_size=3).map(sorted))
def test_proofs_hold_for_the_log_and_fail_for_a_rewritten_one(sizes):
    changed, old, size = sizes[0] - 1, sizes[1], sizes[2]
    entries = [b"%d" % number for number in range(size)]
    honest, forked = (merkle.grow({}, 0, log) for log in (entries, [*entries[:changed], b"x", *entries[changed + 1 :]]))
    old_root, leaf = merkle.range_hash(honest, 0, old), merkle.leaf_hash(entries[changed])

    def checks(nodes):
        root = merkle.range_hash(nodes, 0, size)
        yield lambda: merkle.verify_consistency(
            old, old_root, size, root, hashes(nodes, merkle.consistency_ranges(old, size))
        )
        yield lambda: merkle.verify_inclusion(
            leaf, changed, size, hashes(nodes, merkle.inclusion_ranges(changed, size)), root
        )

    for holds, fails in zip(checks(honest), checks(forked), strict=True):
        holds()
        with pytest.raises(VerificationError):
            fails()


def test_a_checkpoint_is_a_c2sp_signed_note():
    key, head = SigningKey(bytes(32)), Checkpoint("example.org/log", 7, bytes(range(32)))
    note = sign_checkpoint(head, key)
    body, signature_line = note.split("\n\n")
    assert body == f"example.org/log\n7\n{base64.b64encode(head.root).decode()}"
    dash, name, encoded = signature_line.split(" ")
    assert (dash, name, encoded[-1]) == ("\N{EM DASH}", "example.org/log", "\n")
    raw = base64.b64decode(encoded)
    assert raw[:4] == hashlib.sha256(b"example.org/log\n\x01" + key.public_key).digest()[:4]
    Ed25519PublicKey.from_public_bytes(key.public_key).verify(raw[4:], f"{body}\n".encode())
    assert open_checkpoint(note, {key.key_id: key.public_key}) == head
    with pytest.raises(VerificationError):
        open_checkpoint(note.replace("\n7\n", "\n8\n"), {key.key_id: key.public_key})
