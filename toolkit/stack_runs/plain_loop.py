"""The yardstick: the pipeline's arithmetic in two processes, with no Kafka, HTTP or database."""

import multiprocessing
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

from credid.pipeline.errors import VerificationError
from credid.pipeline.proofs.signing import SigningKey
from credid.pipeline.wire.digests import text_sha256
from credid.pipeline.wire.verdicts import Decision
from credid.ttp import api, vote
from credid.ttp.audits.evidence import evidence_of
from credid.ttp.bridge import claim_of, space_of
from credid.ttp.times import iso_now
from credid.watermark import Extraction, Tokenizer, extract

_PROCESSES = 2
_BATCH = 64


@dataclass(frozen=True)
class Workload:
    tokenizer: str
    entries: Sequence[api.TableEntry]
    """One for each vendor."""
    generation_ids: dict[str, str]
    """By seed."""
    texts: Sequence[str]


class _Loop:
    def __init__(self, workload: Workload) -> None:
        self._workload, self._key = workload, SigningKey.generate()
        self._tokenizer = Tokenizer.from_pretrained(workload.tokenizer)
        self._entries = {entry.epoch.id: entry for entry in workload.entries}
        self._spaces = {entry.epoch.vendor: space_of(entry) for entry in workload.entries}

    def run(self, count: int) -> int:
        """Returns how many were attributed."""
        texts, attributed = islice(cycle(self._workload.texts), count), 0
        while batch := list(islice(texts, _BATCH)):
            reports = {vendor: extract(batch, self._tokenizer, [space]) for vendor, space in self._spaces.items()}
            for at, own in enumerate(extract(batch, self._tokenizer, list(self._spaces.values()))):
                ballots = {vendor: vote.Ballot(evidence=self._weigh(found[at])) for vendor, found in reports.items()}
                tally = vote.tally(ballots, self._weigh(own), vote.Bar(1e-6, len(self._spaces)))
                self._key.sign(self._decision(batch[at], tally).model_dump(mode="json"))
                attributed += tally.outcome == "attributed"
        return attributed

    def _weigh(self, extraction: Extraction) -> list[vote.Evidence]:
        claims = map(claim_of, extraction.findings)
        return [evidence_of(claim, self._entries[claim.epoch], self._workload.generation_ids) for claim in claims]

    def _decision(self, text: str, tally: vote.Tally) -> Decision:
        now = iso_now()
        ledger = {
            "model": self._workload.tokenizer,
            "version": "1",
            "issued_at": now,
            "verbatim": True,
            "key_known": False,
        }
        found = [
            {**one.evidence.model_dump(exclude={"recomputable"}), **ledger, "assurance": one.assurance}
            for one in tally.findings
        ]
        votes = [{"vendor": vendor, "status": status} for vendor, status in tally.votes.items()]
        facts = {"outcome": tally.outcome, "reason": tally.reason, "text_sha256": text_sha256(text), "decided_at": now}
        return Decision.model_validate(
            {
                "id": "plain",
                "metadata": {},
                "attributions": found,
                "votes": votes,
                "epochs_searched": len(votes),
                **facts,
            }
        )


def _work(workload: Workload, count: int, start: Any, results: Any) -> None:
    loop = _Loop(workload)
    loop.run(len(workload.texts))
    start.wait()
    started = time.perf_counter()
    attributed = loop.run(count)
    results.put((time.perf_counter() - started, attributed))


def plain_rate(workload: Workload, count: int) -> float:
    """Texts a second, over about `count` texts of which half are marked."""
    context = multiprocessing.get_context("spawn")
    start, results = context.Barrier(_PROCESSES), context.Queue()
    share = max(1, count // _PROCESSES // len(workload.texts)) * len(workload.texts)
    workers = [
        context.Process(target=_work, args=(workload, share, start, results), daemon=True) for _ in range(_PROCESSES)
    ]
    for worker in workers:
        worker.start()
    outcomes = [results.get(timeout=3600) for _ in workers]
    for worker in workers:
        worker.join()
    if any(attributed != share // 2 for _, attributed in outcomes):
        raise VerificationError("the plain loop did not attribute the marked half")
    return float(sum(share / seconds for seconds, _ in outcomes))
