"""Claims, the TTP's own and the vendors', looked up in the ledger."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from sqlalchemy import Connection

from credid.pipeline.wire.messages import Claim
from credid.ttp import api, vote
from credid.ttp.bridge import RECOMPUTED_SCHEMES, key_origin, lanes_of
from credid.ttp.registry import seeds


def evidence_of(claim: Claim, entry: api.TableEntry, issued: Mapping[str, str]) -> vote.Evidence:
    log10_p, generation_id = vote.weigh(claim, issued)
    if shares_seeds := bool(lanes_of(entry.epoch.scheme, entry.epoch.params)):
        is_plain = claim.weighting == "table"
    else:  # what the extractor of every release finds
        is_plain = claim.weighting == "none" and (
            entry.listed is not None or claim.log10_p_any <= vote.PROMISING_LOG10_P
        )
    return vote.Evidence(
        vendor=entry.epoch.vendor,
        epoch=claim.epoch,
        log10_p=log10_p,
        generation_id=generation_id,
        spans=vote.merge_spans(claim.spans),
        seeds_searched=entry.issued,
        recomputable=entry.epoch.scheme in RECOMPUTED_SCHEMES,
        shares_seeds=shares_seeds,
        weighting=claim.weighting,
        may_be_missed=not is_plain,
        key_origin=key_origin(entry.epoch.scheme, entry.epoch.params),
    )


class Weigher:
    """Looks up the seeds of many claims at once."""

    def __init__(self, connection: Connection, entries: Sequence[api.TableEntry], claims: Iterable[Claim]) -> None:
        self._entries = {entry.epoch.id: entry for entry in entries}
        guessed: dict[str, set[str]] = defaultdict(set)
        for claim in claims:
            guessed[claim.epoch].update(guess.seed for guess in claim.guesses)
        self._issued = {
            epoch: {seed: row.generation_id for seed, row in seeds.look_up(connection, epoch, guessed[epoch]).items()}
            for epoch in guessed.keys() & self._entries.keys()
        }

    def owner(self, claim: Claim) -> str | None:
        entry = self._entries.get(claim.epoch)
        return entry.epoch.vendor if entry else None

    def weigh(self, claim: Claim, seeds_searched: int | None = None) -> vote.Evidence:
        """`seeds_searched` is for a search that was made when the epoch had issued fewer."""
        evidence = evidence_of(claim, self._entries[claim.epoch], self._issued[claim.epoch])
        return evidence.model_copy(update={"seeds_searched": seeds_searched}) if seeds_searched else evidence
