"""The vendors and the texts of an identification cell, whether or not it runs on a stack."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from credid.toolkit.experiments.cells import IdentificationCell
from credid.toolkit.experiments.lab import Lab
from credid.watermark import Epoch


@dataclass(frozen=True)
class Suspect:
    text: str
    vendor: str | None
    generation: str | None
    attack: str


@dataclass(frozen=True)
class Answer:
    generations: dict[str, str | None]  # by each vendor that is named
    undecided: bool = False


@dataclass
class Member:
    name: str
    model: str
    epochs: dict[str, Epoch] = field(default_factory=dict)
    ledger: dict[str, dict[int, str]] = field(default_factory=dict)  # generation ids by epoch id and seed
    replies: dict[str, str] = field(default_factory=dict)  # by generation id

    def write(self, cell: IdentificationCell, lab: Lab, epoch: Epoch, generations: Mapping[int, str]) -> None:
        """Reply to the next prompts, one for each seed."""
        prompts = lab.prompts(cell, self.model, len(self.replies) + len(generations))[len(self.replies) :]
        samples = lab.writer(self.model).marked(cell, prompts, epoch, list(generations))
        self.replies |= {generations[sample.seed]: sample.text for sample in samples}
        self.epochs[epoch.id] = epoch
        self.ledger.setdefault(epoch.id, {}).update(generations)


def members_of(cell: IdentificationCell) -> list[Member]:
    return [Member(f"vendor-{number}", model) for number, model in enumerate(cell.vendors, start=1)]


def suspects_of(cell: IdentificationCell, lab: Lab, members: Sequence[Member]) -> list[Suspect]:
    """Every reply and as many unmarked passages of the same length, after each attack."""
    suspects = []
    for member in [*members, None]:
        editor = lab.editor(cell, (member or members[0]).model)
        texts: list[tuple[str | None, str]] = list(member.replies.items()) if member else []
        if member is None:
            passages = lab.data.openings(cell.human, editor.tokenizer, cell.tokens, cell.texts, cell.seed)
            texts = [(None, passage) for passage in passages]
        suspects += [
            Suspect(editor.attack(attack, text), member.name if member else None, generation, attack)
            for attack in dict.fromkeys(cell.attacks)
            for generation, text in texts
        ]
    return suspects
