"""The vote. Every trust decision about a text is made here, with no I/O.

1. A seed's evidence counts only if the TTP issued that seed. Of those, the most confident one is taken.
2. Evidence passes if it reaches the threshold after counting every epoch searched.
3. What the TTP recomputes to pass is attributed, whatever the vendor says or leaves unsaid. Under a key that the vendor
   chose, it is only the vendor's word, and `attested`.
4. A vendor's own passing claim is `attested`. Where the TTP can recompute, the claim also needs the TTP's evidence on
   that passage to be promising; without that the vendor is `refuted`. So is one that reports nothing where 3 applies,
   unless it took the proxy or the like to find. Where the TTP has only a lead and the vendor used its model, or the TTP
   could not search, or one side has more passages than it may list, the claim is neither believed nor refuted.
5. A vendor's word counts for nothing if it is suspended, or if the books object to the claim (see `objection`).
6. On one passage, recomputed evidence outranks attested. Two vendors of equal standing make it `disputed`.
7. `unmarked` needs a text that can be judged, no near miss, and a "no" for every vendor: its own if it was asked, and
   otherwise the TTP's. A report that was refuted, or could not be used, is no "no".
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from credid.pipeline.wire.limits import MAX_CLAIMS_PER_REPORT
from credid.pipeline.wire.messages import Claim
from credid.pipeline.wire.verdicts import Assurance, KeyOrigin, Outcome, Span, VoteStatus, Weighting

CONFIDENT = 0.99  # the posterior P(m|x) at which a generation is named
PROMISING_LOG10_P = -3.0
LEAD_LOG10_P = -0.1
NEAR_MISS_LOG10_P = -4.0
NEAR_MISS = "there is some sign of a mark, but too little to name a vendor"


class Evidence(BaseModel):
    """A claim after rule 1. `log10_p` counts what was searched in its own epoch."""

    vendor: str
    epoch: str
    log10_p: float
    generation_id: str | None
    spans: list[Span]
    seeds_searched: int
    recomputable: bool
    shares_seeds: bool = False
    weighting: Weighting = "none"
    may_be_missed: bool = False
    """By an honest vendor, which lacks the tier that found it."""
    objection: str | None = None
    """Why the vendor's word for it does not count."""
    key_origin: KeyOrigin = "ttp"
    verbatim_span: Span | None = None


class Ballot(BaseModel):
    """A vendor's verified report."""

    failed: bool = False
    partial: bool = False
    evidence: list[Evidence] = []


@dataclass(frozen=True)
class Finding:
    evidence: Evidence
    assurance: Assurance
    log10_p: float
    """Over everything that was searched."""


@dataclass(frozen=True)
class Tally:
    outcome: Outcome
    reason: str | None
    findings: list[Finding]
    votes: dict[str, VoteStatus]


def overall(log10_p: float, epochs_searched: int, shares_seeds: bool = False) -> float:
    """Rounded up, so that it stays a bound.

    An epoch is tried twice, for an issued seed and for any seed, unless its seeds are shared and so all issued.
    """
    tries = max(1, epochs_searched) * (1 if shares_seeds else 2)
    return min(0.0, math.ceil((log10_p + math.log10(tries)) * 100) / 100)


@dataclass(frozen=True)
class Bar:
    """Rule 2."""

    threshold: float
    epochs_searched: int

    def overall(self, log10_p: float, shares_seeds: bool = False) -> float:
        return overall(log10_p, self.epochs_searched, shares_seeds)

    def of(self, evidence: Evidence) -> float:
        return self.overall(evidence.log10_p, evidence.shares_seeds)

    def passes(self, evidence: Evidence) -> bool:
        return self.of(evidence) <= math.log10(self.threshold)

    def is_near(self, evidence: Evidence) -> bool:
        return self.of(evidence) < NEAR_MISS_LOG10_P


def weigh(claim: Claim, issued: Mapping[str, str]) -> tuple[float, str | None]:
    """Rule 1: the claim's log10 p and its generation, given generation ids by issued seed."""
    guesses = [guess for guess in claim.guesses if guess.seed in issued]
    if not guesses:
        return claim.log10_p_any, None
    best = min(guesses, key=lambda guess: guess.log10_p)
    return min(best.log10_p, claim.log10_p_any), issued[best.seed] if best.confidence >= CONFIDENT else None


NOT_APPROVED = "the operator has not approved its scheme"
MADE_LATER = "its key or seed is newer than the first audit of this text"
NO_EVENT = "it has no generation event from before the first audit of this text"


def objection(*, is_approved: bool, issued_at: float, event_at: float | None, first_audited_at: float) -> str | None:
    """Rule 5. A vendor sees every text that is audited, so it must have committed itself before that."""
    if not is_approved:
        return NOT_APPROVED
    if issued_at >= first_audited_at:
        return MADE_LATER
    return NO_EVENT if event_at is None or event_at >= first_audited_at else None


def merge_spans(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def _length(spans: Iterable[Span]) -> int:
    return sum(end - start for start, end in merge_spans(spans))


def _same_passage(one: Evidence, other: Evidence) -> bool:
    """Neighbouring passages may overlap a little at their edges; half of the shorter is more than that."""
    lengths = _length(one.spans), _length(other.spans)
    return 2 * (sum(lengths) - _length([*one.spans, *other.spans])) >= min(lengths)


@dataclass(frozen=True)
class _Heard:
    status: VoteStatus
    attested: Sequence[Evidence] = ()
    """What rests on the vendor's word."""
    is_near: bool = False
    doubt: str | None = None
    """What keeps this from being a "no", to follow the vendor's name."""


_REFUTED = _Heard("refuted", doubt="gave an answer that the TTP's own search refutes")
_FAILED = "could not examine the text"


def _hear(
    ballot: Ballot | None, recomputed: Sequence[Evidence], bar: Bar, *, suspended: bool, is_blind: Callable[[str], bool]
) -> _Heard:
    """Rules 4 and 5 for one vendor. `is_blind` takes an epoch."""
    if ballot is None:
        return _Heard("silent", doubt="did not answer in time")
    if ballot.failed:
        return _Heard("error", doubt=_FAILED)
    proven = [own for own in recomputed if bar.passes(own)]
    denied = [own for own in proven if all(said.epoch != own.epoch for said in ballot.evidence)]
    is_whole = not ballot.partial and len(ballot.evidence) < MAX_CLAIMS_PER_REPORT
    if is_whole and not all(own.may_be_missed for own in denied):
        return _REFUTED
    attested, is_near = [], any(bar.is_near(said) for said in ballot.evidence if not said.recomputable)
    for said in filter(bar.passes, ballot.evidence):
        in_epoch = [own for own in recomputed if own.epoch == said.epoch]
        support = [own for own in in_epoch if _same_passage(own, said)]
        if any(bar.passes(own) for own in support):
            continue
        if not said.recomputable:
            attested.append(said)
        elif promising := [own for own in support if own.log10_p <= PROMISING_LOG10_P]:
            # The vendor's model may sharpen the evidence, but it may not stretch the passage.
            attested.append(said.model_copy(update={"spans": promising[0].spans}))
        elif (
            (said.weighting == "model" and any(own.log10_p <= LEAD_LOG10_P for own in support))
            or is_blind(said.epoch)
            or len(in_epoch) >= MAX_CLAIMS_PER_REPORT
        ):
            is_near = True
        else:
            return _REFUTED
    believed = [said for said in attested if not (suspended or said.objection)]
    is_near = is_near and not suspended
    if believed or len(denied) < len(proven):
        return _Heard("match", believed, is_near)
    if attested and suspended:
        return _Heard("error", doubt="is suspended, and its answer cannot be used")
    if attested:
        return _Heard("error", doubt=f"gave an answer that cannot be used, as {attested[0].objection}")
    return _Heard("error", (), is_near, _FAILED) if ballot.partial else _Heard("no_match", (), is_near)


def _own_findings(
    recomputed: Sequence[Evidence], bar: Bar, suspended: Collection[str]
) -> tuple[list[Finding], list[str]]:
    """Rules 3 and 5. Also says what had to be set aside."""
    findings, set_aside = [], set[str]()
    for own in filter(bar.passes, recomputed):
        if own.key_origin == "ttp":
            findings.append(Finding(own, "recomputed", bar.of(own)))
        elif objection := "it is suspended" if own.vendor in suspended else own.objection:
            set_aside.add(f"a match under a key that {own.vendor} chose cannot be used, as {objection}")
        else:
            findings.append(Finding(own, "attested", bar.of(own)))
    return findings, sorted(set_aside)


def _ranked(findings: Iterable[Finding]) -> list[Finding]:
    """Rule 6, and one finding for each generation."""
    kept: list[Finding] = []
    for finding in sorted(findings, key=lambda finding: (finding.assurance != "recomputed", finding.log10_p)):
        mine = finding.evidence
        rivals = [other for other in kept if _same_passage(other.evidence, mine)]
        if any(other.assurance != finding.assurance or other.evidence.vendor == mine.vendor for other in rivals):
            continue
        for at, other in enumerate(kept):
            theirs = other.evidence
            if (theirs.epoch, theirs.generation_id, other.assurance) == (
                mine.epoch,
                mine.generation_id,
                finding.assurance,
            ):
                joined = theirs.model_copy(update={"spans": merge_spans([*theirs.spans, *mine.spans])})
                kept[at] = Finding(joined, other.assurance, other.log10_p)
                break
        else:
            kept.append(finding)
    return kept


def _rivals(findings: Sequence[Finding]) -> list[str]:
    held = [finding.evidence for finding in findings]
    return sorted(
        {one.vendor for one in held for other in held if one.vendor != other.vendor and _same_passage(one, other)}
    )


def tally(
    ballots: Mapping[str, Ballot | None],
    recomputed: Sequence[Evidence],
    bar: Bar,
    *,
    suspended: Collection[str] = (),
    obstacle: str | None = None,
    blind: bool = False,
    unread_epochs: Collection[str] = (),
    unchecked_vendors: Collection[str] = (),
) -> Tally:
    """Decide. `ballots` has every vendor that was asked. `obstacle` says why finding no mark would prove nothing.

    `blind` says that the TTP's own search was not made, or was cut short. `unread_epochs` are those in which it failed.
    `unchecked_vendors` have such an epoch or, if they were not asked, one that the TTP cannot search.
    """
    findings, set_aside = _own_findings(recomputed, bar, suspended)
    votes: dict[str, VoteStatus] = {}
    is_near = any(bar.is_near(own) and not bar.passes(own) for own in recomputed)
    doubts = [f"the TTP could not check for {name}" for name in sorted(unchecked_vendors) if name not in ballots]
    doubts += set_aside
    for vendor, ballot in sorted(ballots.items()):
        own = [evidence for evidence in recomputed if evidence.vendor == vendor]
        heard = _hear(
            ballot, own, bar, suspended=vendor in suspended, is_blind=lambda epoch: blind or epoch in unread_epochs
        )
        votes[vendor], is_near = heard.status, is_near or heard.is_near
        findings += [Finding(said, "attested", bar.of(said)) for said in heard.attested]
        doubts += [f"{vendor} {heard.doubt}"] if heard.doubt else []
    findings = _ranked(findings)
    if rivals := _rivals(findings):
        return Tally("disputed", f"{' and '.join(rivals)} hold the same passage with equal standing", findings, votes)
    if findings:
        return Tally("attributed", None, findings, votes)
    if doubts := [doubt for doubt in (NEAR_MISS if is_near else None, obstacle, *doubts) if doubt]:
        return Tally("inconclusive", "; ".join(doubts), [], votes)
    return Tally("unmarked", None, [], votes)
