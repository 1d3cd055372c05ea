"""Follows the public log from outside, and catches a TTP that rewrites it."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from credid.pipeline.errors import InputError, VerificationError
from credid.pipeline.proofs import merkle
from credid.pipeline.proofs.checkpoints import Checkpoint, open_checkpoint
from credid.pipeline.proofs.cosignatures import WitnessKey, cosign
from credid.pipeline.proofs.signing import SigningKey, from_base64, to_base64
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.kept_secrets import kept_secret
from credid.ttp.client import PublicClient


class _Seen(BaseModel):
    """The last good checkpoint. Kept as it was signed, it is the proof against a TTP that later contradicts it."""

    checkpoint: str = ""
    origin: str = ""
    size: int = 0
    frontier: list[str] = []
    epochs: list[str] = []

    def nodes(self) -> dict[merkle.Node, bytes]:
        return dict(zip(merkle.cover(0, self.size), map(from_base64, self.frontier), strict=True))


def _recall(path: Path) -> _Seen:
    try:
        return _Seen.model_validate_json(path.read_bytes()) if path.exists() else _Seen()
    except ValidationError:
        raise InputError(f"{path} is not a monitor's state") from None


def check_log(ttp: PublicClient, state_file: Path, on_entry: Callable[[dict[str, Any]], None]) -> Checkpoint:
    """Read what is new since `state_file` was written, or raise `VerificationError` and leave the file as it is.

    `on_entry` gets the new entries other than verdicts, once they are verified.
    """
    seen = _recall(state_file)
    note = ttp.checkpoint()
    head = open_checkpoint(note, ttp.keys().by_id())
    if seen.origin not in ("", head.origin):
        raise VerificationError(f"this is another log: {head.origin}, not {seen.origin}")
    nodes, size, epochs, news = seen.nodes(), seen.size, set(seen.epochs), []
    proof = ttp.consistency(size, head.size) if size <= head.size else []
    merkle.verify_consistency(size, merkle.range_hash(nodes, 0, size), head.size, head.root, proof)
    while size < head.size:
        page = ttp.entries(size, head.size)[: head.size - size]
        if not page:
            raise VerificationError(f"the TTP withholds entry {size}")
        nodes |= merkle.grow(nodes, size, [entry.encode() for entry in page])
        size += len(page)
        nodes = {node: nodes[node] for node in merkle.cover(0, size)}
        news += [entry for entry in page if not entry.startswith('{"kind":"verdict",')]
    if merkle.range_hash(nodes, 0, size) != head.root:
        raise VerificationError("the log's entries do not match its signed root")
    for entry in map(json.loads, news):
        if entry["kind"] == "epoch":
            if entry["epoch"] in epochs:
                raise VerificationError(f"the log commits twice to epoch {entry['epoch']}")
            epochs.add(entry["epoch"])
        on_entry(entry)
    frontier = [to_base64(nodes[node]) for node in merkle.cover(0, size)]
    seen = _Seen(checkpoint=note, origin=head.origin, size=size, frontier=frontier, epochs=sorted(epochs))
    write_private(state_file, seen.model_dump_json())
    return head


class Witness:
    """Cosigns only what `check_log` has found to extend all that this home has seen."""

    def __init__(self, home: Home, name: str) -> None:
        secret = kept_secret(
            home.path / "secrets" / "witness.key", lambda: to_base64(SigningKey.generate().private_bytes())
        )
        self._state_file, self._signer = home.monitor_file, SigningKey(from_base64(secret))
        self.key = WitnessKey(name, self._signer.public_key)

    def cosign_last_good(self) -> str:
        return cosign(_recall(self._state_file).checkpoint, self.key.name, self._signer, int(time.time()))
