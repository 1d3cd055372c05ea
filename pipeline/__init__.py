"""The wire, its proofs, what every process needs, and the auditor's client."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from credid.renamed import forwarder

if TYPE_CHECKING:
    from credid.pipeline.client import Client, submission
    from credid.pipeline.errors import CredIDError, VerificationError
    from credid.pipeline.proofs.keyring import read_keys
    from credid.pipeline.proofs.verifier import verify_verdict
    from credid.pipeline.wire.verdicts import Verdict

__all__ = ["Client", "CredIDError", "Verdict", "VerificationError", "read_keys", "submission", "verify_verdict"]

_MODULES = {
    "Client": "client",
    "CredIDError": "errors",
    "Verdict": "wire.verdicts",
    "VerificationError": "errors",
    "read_keys": "proofs.keyring",
    "submission": "client",
    "verify_verdict": "proofs.verifier",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `credid --help` does not wait for Kafka's client."""
    if name not in _MODULES:
        return forwarder(__name__)(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
