"""Whose text is it? Several vendors' replies and unmarked passages, judged by each vendor alone and by the vote.

Alone, a vendor has its key but no ledger, so it must count all 2^bits seeds as tried. The vote has the TTP's list of
issued seeds, and hears every vendor. Both use the default threshold.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from credid.toolkit.attacks.editor import parse_attack
from credid.toolkit.experiments import results
from credid.toolkit.experiments.cells import IdentificationCell
from credid.toolkit.experiments.lab import Lab
from credid.toolkit.experiments.results import Column, Figure, Labels, Measured, Row
from credid.toolkit.studies import scoring
from credid.toolkit.studies.line_up import Answer, Member, Suspect, members_of, suspects_of
from credid.toolkit.writing.writer import issue
from credid.ttp import vote
from credid.ttp.bridge import claim_of
from credid.watermark import LISTED_SEEDS_MAX, Finding, SeedSpace, extract

HUMAN = "human"
# As an extractor does, the second pass aims past the threshold, since the vote counts the other vendors too.
_AIM = scoring.THRESHOLD_LOG10_P - 2


def measure(cell: IdentificationCell, lab: Lab) -> Measured:
    members = members_of(cell)
    if cell.pipeline:
        from credid.toolkit.studies.on_stack import audit_on_stack  # needs the `stack` extra

        suspects, together = audit_on_stack(cell, lab, members)
        alone, _ = _search(lab, members, suspects, with_ledger=False)
    else:
        for member in members:
            epoch, seeds = issue(cell, member.name, cell.texts)
            member.write(cell, lab, epoch, {seed: f"{member.name}/{seed:x}" for seed in seeds})
        suspects = suspects_of(cell, lab, members)
        alone, ballots = _search(lab, members, suspects, with_ledger=True)
        bar = vote.Bar(10**scoring.THRESHOLD_LOG10_P, len(members))
        together = [_answer(vote.tally(each, [], bar)) for each in ballots]
    rows: list[Row] = []
    for attack in dict.fromkeys(cell.attacks):
        name, ratio = parse_attack(attack)
        for parties, answers in (("single", alone), ("multi", together)):
            judged = [pair for pair in zip(suspects, answers, strict=True) if pair[0].attack == attack]
            labels: Labels = {**cell.labels(), "attack": name, "ratio": ratio, "parties": parties}
            classes = class_figures(judged, [member.name for member in members])
            rows += [Row(labels=labels | {"class": each}, figures=figures) for each, figures in classes]
    texts = [{"text": each.text, "label": each.vendor or HUMAN, "attack": each.attack} for each in suspects]
    return Measured(rows=rows, texts=texts)


def class_figures(
    judged: Sequence[tuple[Suspect, Answer]], vendors: Sequence[str]
) -> Iterator[tuple[str, dict[Column, Figure]]]:
    """A text is a true positive if its own class alone is named. With no vendor named, it counts as human."""
    named = [(suspect.vendor or HUMAN, set(answer.generations) or {HUMAN}) for suspect, answer in judged]
    for name in [*vendors, HUMAN]:
        right = results.rate(said == {name} for truth, said in named if truth == name)
        wrong = results.rate(name in said for truth, said in named if truth != name)
        yield name, {"true_positive": right, "false_positive": wrong}
    marked = [(suspect, answer) for suspect, answer in judged if suspect.vendor]
    overall: dict[Column, Figure] = {
        "true_positive": results.rate(said == {truth} for truth, said in named if truth != HUMAN),
        "generation_named": results.rate(
            answer.generations == {suspect.vendor: suspect.generation} for suspect, answer in marked
        ),
        "false_attribution": results.rate(bool(said - {truth, HUMAN}) for truth, said in named),
        "undecided": results.rate(answer.undecided for _, answer in judged),
    }
    yield "all vendors", overall


def _search(
    lab: Lab, members: Sequence[Member], suspects: Sequence[Suspect], *, with_ledger: bool
) -> tuple[list[Answer], list[dict[str, vote.Ballot]]]:
    """What the vendors claim alone and, with the ledger, what each would report. The two share the model's passes."""
    answers = [Answer({}) for _ in suspects]
    ballots: list[dict[str, vote.Ballot]] = [{} for _ in suspects]
    for member in members:
        lab.say(f"{member.name} searches {len(suspects)} texts")
        spaces = [
            SeedSpace(replace(each, id=f"{each.id} alone"), 2**each.bits, None) for each in member.epochs.values()
        ]
        alone = {space.epoch.id: name for space, name in zip(spaces, member.epochs, strict=True)}
        for name, epoch in member.epochs.items() if with_ledger else ():
            seeds = tuple(member.ledger[name])
            spaces.append(SeedSpace(epoch, len(seeds), seeds if len(seeds) <= LISTED_SEEDS_MAX else None))
        writer = lab.writer(member.model)
        found = extract([each.text for each in suspects], writer.tokenizer, spaces, model=writer.model, threshold=_AIM)
        for extraction, answer, ballot in zip(found, answers, ballots, strict=True):
            reported = [each for each in extraction.findings if each.epoch_id not in alone]
            evidence = [_evidence(member.name, each, member.ledger[each.epoch_id]) for each in reported]
            ballot[member.name] = vote.Ballot(evidence=evidence)
            for finding in extraction.findings:
                if finding.epoch_id in alone and finding.log10_p_any <= scoring.THRESHOLD_LOG10_P:
                    generation = member.ledger[alone[finding.epoch_id]].get(finding.candidates[0].seed)
                    answer.generations.setdefault(member.name, generation)
    return answers, ballots


def _evidence(vendor: str, finding: Finding, issued: Mapping[int, str]) -> vote.Evidence:
    log10_p, generation = vote.weigh(claim_of(finding), {f"{seed:x}": name for seed, name in issued.items()})
    return vote.Evidence(
        vendor=vendor,
        epoch=finding.epoch_id,
        log10_p=log10_p,
        generation_id=generation,
        spans=list(finding.spans),
        seeds_searched=len(issued),
        recomputable=False,
    )


def _answer(tally: vote.Tally) -> Answer:
    generations = {each.evidence.vendor: each.evidence.generation_id for each in reversed(tally.findings)}
    return Answer(generations, undecided=tally.outcome not in ("attributed", "unmarked"))
