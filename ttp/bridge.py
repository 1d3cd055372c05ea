"""Between the wire's types and the watermark's, for the TTP, vendors and outsiders alike."""

import hmac
from collections.abc import Callable, Mapping
from typing import Any, cast

from credid.pipeline.proofs.signing import from_base64
from credid.pipeline.wire.limits import MAX_SPANS_PER_CLAIM
from credid.pipeline.wire.messages import Claim, SeedGuess
from credid.pipeline.wire.verdicts import KeyOrigin
from credid.ttp import api
from credid.watermark import LISTED_SEEDS_MAX, Epoch, Finding, SeedSpace, get_scheme, text_digest
from credid.watermark.schemes.engines.scheme import EngineScheme

# The schemes whose evidence the TTP works out itself. It never runs a vendor's code or model.
ENGINE_SCHEMES = frozenset({"sglang", "transformers", "vllm"})  # the engine marks, and sends no generation events
RECOMPUTED_SCHEMES = frozenset({"lanes", "trellis"}) | ENGINE_SCHEMES
_FINGERPRINT_KEY = bytes(32)


def lanes_of(scheme: str, params: Mapping[str, Any]) -> int | None:
    """How many seeds an epoch's replies share. None if each has its own."""
    return get_scheme(scheme).shared_seeds(params) if scheme in RECOMPUTED_SCHEMES else None


def engine_scheme(name: str) -> EngineScheme | None:
    return cast(EngineScheme, get_scheme(name)) if name in ENGINE_SCHEMES else None


def key_origin(scheme: str, params: Mapping[str, Any]) -> KeyOrigin:
    return "vendor" if scheme in ENGINE_SCHEMES and params["key_origin"] == "vendor" else "ttp"


def rests_on_the_vendor(scheme: str, params: Mapping[str, Any]) -> bool:
    """Only the vendor can read its marks, or it chose their key. Either takes the operator's approval."""
    return scheme not in RECOMPUTED_SCHEMES or key_origin(scheme, params) == "vendor"


def epoch_of(spec: api.EpochSpec) -> Epoch:
    return Epoch(id=spec.id, scheme=spec.scheme, key=from_base64(spec.key), bits=spec.bits, params=spec.params)


def space_of(entry: api.TableEntry) -> SeedSpace:
    listed = None if entry.listed is None else tuple(int(seed, 16) for seed in entry.listed)
    return SeedSpace(epoch_of(entry.epoch), entry.issued, listed, tuple(int(seed, 16) for seed in entry.earliest))


def entry_of(epoch: api.EpochSpec, issued: int, first_seeds: Callable[[int], list[str]]) -> api.TableEntry:
    """For an epoch that has served so many replies."""
    if lanes := lanes_of(epoch.scheme, epoch.params):
        return api.TableEntry(epoch=epoch, issued=lanes, listed=[f"{lane:x}" for lane in range(lanes)])
    if issued <= LISTED_SEEDS_MAX:
        return api.TableEntry(epoch=epoch, issued=issued, listed=first_seeds(issued))
    return api.TableEntry(epoch=epoch, issued=issued, listed=None, earliest=first_seeds(LISTED_SEEDS_MAX))


def claim_of(finding: Finding) -> Claim:
    guesses = [
        SeedGuess(seed=f"{candidate.seed:x}", log10_p=candidate.log10_p, confidence=candidate.confidence)
        for candidate in finding.candidates
    ]
    spans = sorted(sorted(finding.spans, key=lambda span: span[0] - span[1])[:MAX_SPANS_PER_CLAIM])
    return Claim(
        epoch=finding.epoch_id,
        guesses=guesses,
        log10_p_any=finding.log10_p_any,
        spans=spans,
        weighting=finding.weighting,
    )


def text_fingerprint(text: str) -> str:
    """Stands in for the normalised text, so that the TTP can judge `verbatim` later without keeping the text."""
    return text_digest(_FINGERPRINT_KEY, text)


def event_digest(epoch_key: bytes, fingerprint: str) -> str:
    """Keyed, so that whoever reads an event cannot test guesses at the reply."""
    return hmac.digest(epoch_key, b"credid/event/1\x00" + fingerprint.encode(), "sha256").hex()
