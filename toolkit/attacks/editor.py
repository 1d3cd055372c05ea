"""Attacks by the names that experiment files give them, such as `delete:0.2`."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from credid.toolkit.attacks import edits
from credid.toolkit.attacks.paraphrase import Paraphraser
from credid.toolkit.attacks.substitution import Substituter
from credid.toolkit.errors import ToolkitError
from credid.watermark import Tokenizer

NAMES = ("delete", "scatter", "substitute", "substitute-singly", "homoglyph", "paste", "paraphrase")


def parse_attack(attack: str) -> tuple[str, float]:
    if attack == "none":
        return attack, 0.0
    name, _, ratio = attack.partition(":")
    if name not in NAMES:
        raise ToolkitError(f"unknown attack {name!r}. Known: none, {', '.join(NAMES)}")
    try:
        share = float(ratio)
    except ValueError:
        raise ToolkitError(f"{attack!r} needs a ratio, as in {name}:0.2") from None
    if not (0 < share < 1 or (name, share) == ("paraphrase", 1)):
        raise ToolkitError(f"the ratio of {attack!r} must lie between 0 and 1")
    return name, share


@dataclass
class Editor:
    tokenizer: Tokenizer
    substituter: Substituter
    paraphraser: Paraphraser
    to_paste: Sequence[str]
    seed: int

    def attack(self, attack: str, text: str) -> str:
        name, share = parse_attack(attack)
        draws = random.Random(f"{self.seed} {attack} {text}")
        attacks: dict[str, Callable[[], str]] = {
            "none": lambda: text,
            "delete": lambda: edits.delete_stretch(text, share, self.tokenizer, draws),
            "scatter": lambda: edits.delete_scattered(text, share, self.tokenizer, draws),
            "substitute": lambda: self.substituter.attack(text, share),
            "substitute-singly": lambda: self.substituter.attack(text, share, singly=True),
            "homoglyph": lambda: edits.swap_homoglyphs(text, share, draws),
            "paste": lambda: edits.paste_into(text, share, self._filler(text, share, draws), self.tokenizer, draws),
            "paraphrase": lambda: self.paraphraser.attack(text, share, draws),
        }
        return attacks[name]()

    def _filler(self, text: str, share: float, draws: random.Random) -> str:
        """As many passages as this ratio needs."""
        needed, filler = len(self.tokenizer.encode(text)[0]) / (1 - share), ""
        for passage in draws.sample(self.to_paste, len(self.to_paste)):
            filler += f" {passage}"
            if len(self.tokenizer.encode(filler)[0]) >= needed:
                break
        return filler
