"""Every check that an outsider makes of a verdict. No I/O.

A verdict holds when a trusted key signed it, its digest is in the log under a checkpoint that a trusted key signed,
and, if a text is given, it is about that text.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from credid.pipeline.errors import InputError, VerificationError, describe_invalid
from credid.pipeline.proofs import merkle
from credid.pipeline.proofs.checkpoints import open_checkpoint
from credid.pipeline.proofs.signing import PublicKeys, from_base64, verify_signature
from credid.pipeline.wire import strict_json
from credid.pipeline.wire.digests import document_sha256, text_sha256
from credid.pipeline.wire.verdicts import Inclusion, Verdict


def verdict_log_entry(decision: Mapping[str, Any]) -> bytes:
    return strict_json.canonical({"kind": "verdict", "sha256": document_sha256(decision)})


def verify_logged(entry: bytes, inclusion: Inclusion, keys: PublicKeys) -> None:
    if inclusion.alg != Inclusion.model_fields["alg"].default:
        raise VerificationError("the log's algorithm is not known to this version")
    checkpoint = open_checkpoint(inclusion.checkpoint, keys)
    proof = [from_base64(node) for node in inclusion.proof]
    merkle.verify_inclusion(merkle.leaf_hash(entry), inclusion.index, checkpoint.size, proof, checkpoint.root)


def verify_verdict(serialised: str | bytes, keys: PublicKeys, *, text: str | None = None) -> Verdict:
    """Return the verdict in the unverified JSON `serialised`, or raise `VerificationError`."""
    try:
        document = strict_json.loads(serialised)
        verify_signature(document, keys)
        verdict = Verdict.model_validate(document)
    except InputError as error:
        raise VerificationError(str(error)) from None
    except ValidationError as error:
        raise VerificationError(f"it is not a verdict ({describe_invalid(error)})") from None
    decision = {name: value for name, value in document.items() if name not in ("log", "signature")}
    verify_logged(verdict_log_entry(decision), verdict.log, keys)
    if text is not None and text_sha256(text) != verdict.text_sha256:
        raise VerificationError("the verdict is about another text")
    return verdict
