"""Findings become attributions."""

import math
from collections.abc import Sequence

from sqlalchemy import Connection, select

from credid.pipeline.proofs.signing import from_base64
from credid.pipeline.wire.verdicts import Attribution, RestsOn
from credid.ttp import vote
from credid.ttp.audits.state import Case
from credid.ttp.authority import Authority
from credid.ttp.bridge import ENGINE_SCHEMES, event_digest, lanes_of
from credid.ttp.registry import epochs, seeds
from credid.ttp.storage import tables
from credid.ttp.storage.database import rows_where_in
from credid.ttp.storage.tables import ledger
from credid.ttp.times import iso


class Namer:
    """Puts the ledger's facts to findings."""

    def __init__(
        self, authority: Authority, connection: Connection, found: Sequence[tuple[vote.Finding, Case]]
    ) -> None:
        epoch_ids = list({finding.evidence.epoch for finding, _ in found})
        self._epochs = {
            row.id: row for row in rows_where_in(connection, select(tables.epochs), tables.epochs.c.id, epoch_ids)
        }
        self._keys = {name: from_base64(epochs.spec_of(row, authority.vault).key) for name, row in self._epochs.items()}
        with_events = [row for row in self._epochs.values() if row.scheme not in ENGINE_SCHEMES]
        self._shared = {row.id for row in with_events if lanes_of(row.scheme, row.params)}
        named = [finding.evidence.generation_id for finding, _ in found if finding.evidence.generation_id]
        self._by_id = {
            row.generation_id: row for row in rows_where_in(connection, select(ledger), ledger.c.generation_id, named)
        }
        digests = [self._digest(finding, case) for finding, case in found if finding.evidence.epoch in self._shared]
        self._by_digest = seeds.by_digest(connection, digests)

    def attribution(self, finding: vote.Finding, case: Case, first_audited_at: float = math.inf) -> Attribution:
        evidence, digest = finding.evidence, self._digest(finding, case)
        epoch = self._epochs[evidence.epoch]
        generation = self._by_digest.get((epoch.id, digest)) or self._by_id.get(evidence.generation_id)
        verbatim = generation.digest == digest if generation and generation.digest else None
        rests_on: RestsOn | None = None
        if generation and generation.digest:
            is_older = (generation.recorded_at or epoch.upgraded_at or math.inf) < first_audited_at
            rests_on = "vendor_before_audit" if is_older else "vendor_after_audit"
        return Attribution(
            vendor=epoch.vendor,
            model=epoch.model,
            version=epoch.version,
            generation_id=generation.generation_id if generation else None,
            issued_at=iso(generation.issued_at) if generation else None,
            log10_p=finding.log10_p,
            assurance=finding.assurance,
            verbatim=verbatim,
            spans=evidence.spans,
            epoch=epoch.id,
            seeds_searched=evidence.seeds_searched,
            key_known=epoch.exposed_at is not None,
            key_exposed_at=epoch.exposed_at and iso(epoch.exposed_at),
            verbatim_rests_on=rests_on,
            weighting=evidence.weighting,
            verbatim_span=None if verbatim else evidence.verbatim_span,
            key_origin=evidence.key_origin,
            scheme=epoch.scheme,
        )

    def may_lack_its_event(self, found: Attribution) -> bool:
        """Under shared seeds, an edited reply looks just like one whose event is still on its way."""
        return found.verbatim is None and (bool(found.generation_id) or found.epoch in self._shared)

    def _digest(self, finding: vote.Finding, case: Case) -> str:
        return event_digest(self._keys[finding.evidence.epoch], case.fingerprint)
