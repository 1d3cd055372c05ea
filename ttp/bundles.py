"""Evidence bundles: all that an outsider needs to work out one epoch's score offline.

A bundle is one signed JSON document. For an epoch with many seeds, those follow it in its file, one to a line.
"""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, PrivateAttr, ValidationError

from credid.pipeline.errors import InputError, VerificationError, describe_invalid
from credid.pipeline.proofs.signing import PublicKeys, verify_signature
from credid.pipeline.proofs.verifier import verify_logged
from credid.pipeline.wire import strict_json
from credid.pipeline.wire.encodings import decode_text
from credid.pipeline.wire.messages import Message
from credid.pipeline.wire.verdicts import Attribution, Inclusion, Span, Verdict, Weighting
from credid.ttp import api, vote
from credid.ttp.bridge import claim_of, entry_of, lanes_of, space_of
from credid.watermark import Forecaster, Tokenizer, extract
from credid.watermark.text.tokenizer_files import fingerprint_of

_ROUNDING = 0.011
_MODEL_NOISE = 0.1


class LoggedEntry(BaseModel):
    entry: str
    log: Inclusion


class SeedList(BaseModel):
    count: int
    sha256: str
    """Of the lines, each as `api.seed_line` writes it."""


class Bundle(Message):
    kind: Literal["bundle"] = "bundle"
    epoch: api.EpochSpec
    tokenizer: str
    seeds: list[tuple[str, str]]
    """Each seed and its generation id, in the order of issue. Empty where seeds are shared, or follow."""
    following: SeedList | None = Field(None, exclude_if=lambda value: value is None)
    commitment: LoggedEntry
    disclosure: LoggedEntry
    _read_following: Callable[[], Iterable[tuple[str, str]]] | None = PrivateAttr(None)

    @property
    def seed_count(self) -> int:
        return self.following.count if self.following else len(self.seeds)

    def issued(self) -> Iterator[tuple[str, str]]:
        if self.following and not self._read_following:
            raise VerificationError("the bundle's seeds do not follow it")
        return iter(self._read_following() if self._read_following else self.seeds)


class Score(BaseModel):
    log10_p: float
    generation_id: str | None
    spans: list[Span]
    weighting: Weighting = "none"


def open_bundle(serialised: str | bytes, keys: PublicKeys) -> Bundle:
    """Return the unverified bundle if it is signed, and its key is the one that the log committed to."""
    try:
        document = strict_json.loads(serialised)
        verify_signature(document, keys)
        bundle = Bundle.model_validate(document)
    except InputError as error:
        raise VerificationError(f"it is not an evidence bundle ({error})") from None
    except ValidationError as error:
        raise VerificationError(f"it is not an evidence bundle ({describe_invalid(error)})") from None
    expected: list[tuple[LoggedEntry, dict[str, Any]]] = [
        (bundle.commitment, {"kind": "epoch", "epoch": bundle.epoch.id, "commitment": bundle.epoch.commitment()}),
        (bundle.disclosure, {"kind": "disclosure", "epoch": bundle.epoch.id}),
    ]
    for logged, facts in expected:
        verify_logged(logged.entry.encode(), logged.log, keys)
        if not facts.items() <= json.loads(logged.entry).items():
            raise VerificationError(f"the bundle's key and parameters do not match the log's {facts['kind']} entry")
    return bundle


def read_bundle(path: Path, keys: PublicKeys) -> Bundle:
    """As `open_bundle`. Seeds that follow are checked now, and stay in the file."""
    with path.open("rb") as file:
        head, second = file.readline(), file.readline()
        if not second.startswith(b'["'):
            return open_bundle(decode_text(head + second + file.read()), keys)
        bundle, digest = open_bundle(decode_text(head), keys), hashlib.sha256()
        for line in filter(None, map(bytes.strip, chain([second], file))):
            digest.update(line + b"\n")
    if bundle.following is None or digest.hexdigest() != bundle.following.sha256:
        raise VerificationError("the seeds that follow the bundle are not the ones that it names")

    def read_following() -> Iterator[tuple[str, str]]:
        with path.open("rb") as file:
            for line in filter(None, map(bytes.strip, islice(file, 1, None))):
                _, seed, _, generation_id, _ = line.decode().split('"')
                yield seed, generation_id

    bundle._read_following = read_following
    return bundle


def rescore(
    bundle: Bundle,
    text: str,
    *,
    seeds_searched: int,
    epochs_searched: int,
    model: Any = None,
    proxy: Forecaster | None = None,
    table: bool = True,
) -> list[Score]:
    """Search `text` as the TTP did when the epoch had issued `seeds_searched` seeds. Strongest first."""
    tokenizer = Tokenizer.from_json(bundle.tokenizer)
    committed = bundle.epoch.tokenizer_fingerprint
    if committed != fingerprint_of(bundle.tokenizer) and committed != tokenizer.outline:
        raise VerificationError("the bundle's tokenizer is not the one that the log committed to")
    searched = min(seeds_searched, bundle.seed_count)
    space = space_of(
        entry_of(bundle.epoch, searched, lambda count: [seed for seed, _ in islice(bundle.issued(), count)])
    )
    tiers: dict[str, Any] = {"table": table, "proxy": proxy, "model": model, "model_budget": 1}
    (extraction,) = extract([text], tokenizer, [space], threshold=-math.inf, **tiers)
    scores, shares_seeds = [], bool(lanes_of(bundle.epoch.scheme, bundle.epoch.params))
    claims = list(map(claim_of, extraction.findings))
    guessed = {guess.seed for claim in claims for guess in claim.guesses}
    issued = {seed: name for seed, name in islice(bundle.issued(), searched) if seed in guessed}
    for claim in claims:
        log10_p, generation_id = vote.weigh(claim, issued)
        overall = vote.overall(log10_p, epochs_searched, shares_seeds)
        scores.append(Score(log10_p=overall, generation_id=generation_id, spans=claim.spans, weighting=claim.weighting))
    return sorted((score for score in scores if score.log10_p < 0), key=lambda score: score.log10_p)


def confirm(
    bundle: Bundle, text: str, verdict: Verdict, claim: Attribution, model: Any = None, proxy: Forecaster | None = None
) -> Score:
    """The score behind one attribution, or `VerificationError` if the text does not give it."""
    is_attested, by_proxy = claim.assurance == "attested", claim.weighting == "proxy"
    scores = rescore(
        bundle,
        text,
        seeds_searched=claim.seeds_searched,
        epochs_searched=verdict.epochs_searched,
        model=model if is_attested else None,
        proxy=proxy if by_proxy else None,
        table=claim.weighting not in (None, "none"),
    )
    # Arithmetic with no model is exact. A model's differs a little from one device to the next.
    slack = _ROUNDING + (_MODEL_NOISE * -claim.log10_p if is_attested or by_proxy else 0)
    for score in scores:
        # Shared seeds name no generation: the TTP did that by the event's digest.
        is_named = not bundle.seed_count or claim.generation_id in (None, score.generation_id)
        if is_named and score.log10_p <= claim.log10_p + slack:
            return score
    found = f"{scores[0].log10_p:.2f}" if scores else "no evidence"
    advice = " Attested evidence needs the vendor's model." if is_attested and model is None else ""
    advice += f" This evidence needs the proxy model {verdict.proxy}." if by_proxy and proxy is None else ""
    raise VerificationError(f"the verdict says log10 p is {claim.log10_p:.2f}, but the bundle gives {found}.{advice}")
