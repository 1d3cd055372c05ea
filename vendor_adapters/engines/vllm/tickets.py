"""How a reply's seed and key travel with its request to vLLM's workers.

vLLM may log a request's `extra_args`, and its HTTP callers can set them. So they go sealed, under a key that the
front end and the workers read from the home that `CREDID_HOME` names.
"""

import json
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from cryptography.fernet import Fernet, InvalidToken

from credid.pipeline.errors import SettingsError
from credid.pipeline.runtime.home import Home, write_private
from credid.vendor_adapters.vendor import Generation, tokenizer_at
from credid.watermark import Epoch, get_scheme

ARGUMENT = "credid_ticket"


@cache
def _cipher(path: Path) -> Fernet:
    if not path.exists():
        draft = path.with_suffix(f".{os.getpid()}")
        write_private(draft, Fernet.generate_key().decode())
        # A link never replaces a file, so processes that start together end up with one key.
        with suppress(FileExistsError):
            path.hardlink_to(draft)
        draft.unlink()
    return Fernet(path.read_bytes())


def _home_cipher() -> Fernet:
    return _cipher(Home().path / "secrets" / "vllm.key")


def ticket_for(generation: Generation) -> dict[str, str]:
    """The `extra_args` of the one request that this generation marks."""
    epoch = generation.epoch
    if get_scheme(epoch.scheme).needs_model:
        raise SettingsError(
            f"the scheme {epoch.scheme} makes passes of its own through the model, which vLLM does not offer. "
            "Enrol the model with `lanes`, or use `credid serve`."
        )
    content = [generation.id, generation.seed, epoch.id, epoch.scheme, epoch.key.hex(), epoch.bits, dict(epoch.params)]
    content += [epoch.tokenizer and epoch.tokenizer.source, generation.evidence_floor]
    return {ARGUMENT: _home_cipher().encrypt(json.dumps(content).encode()).decode()}


def generation_of(params: Any) -> Generation | None:
    """Open the ticket in a request's unverified `SamplingParams`. Raises `ValueError`, as vLLM expects."""
    ticket = (params.extra_args or {}).get(ARGUMENT)
    if ticket is None:
        return None
    try:
        generation_id, seed, epoch_id, scheme, key, bits, scheme_params, source, floor = json.loads(
            _home_cipher().decrypt(ticket)
        )
    except (InvalidToken, TypeError, ValueError):
        raise ValueError("the CredID ticket was not sealed with secrets/vllm.key of this CREDID_HOME") from None
    epoch = Epoch(epoch_id, scheme, bytes.fromhex(key), bits, scheme_params, tokenizer_at(source) if source else None)
    return Generation(generation_id, epoch, seed, floor)


def admit(params: Any) -> None:
    """Refuse a request whose reply would go out unmarked, or share its seed."""
    generation = generation_of(params)
    if generation is None:
        raise ValueError("this engine sends no unmarked text, and the request has no CredID ticket")
    if params.n != 1:
        raise ValueError("each reply needs a watermark seed of its own, so n must be 1")
    # An error here fails one request. In a worker, it would stop the engine.
    get_scheme(generation.epoch.scheme).marker(generation.epoch, [generation.seed], sampling=True, model=None)
