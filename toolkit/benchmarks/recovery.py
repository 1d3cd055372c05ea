"""How often every bit of the seed comes back, from clean and from attacked text."""

import random
from collections.abc import Callable, Iterator

from credid.toolkit.attacks import edits
from credid.toolkit.attacks.substitution import Substituter
from credid.toolkit.benchmarks.figures import Figure, at_least
from credid.toolkit.benchmarks.workbench import Workbench
from credid.toolkit.experiments.intervals import Rate, mean
from credid.toolkit.studies import scoring
from credid.toolkit.writing.generations import Recipe
from credid.watermark import extract

_COLUMNS = ("clean", "delete 20%", "delete 50%", "substitute 20%", "homoglyphs 20%", "paste 20%", "scattered 20%")
_TARGETS: dict[tuple[str, int], tuple[float | None, ...]] = {
    ("paper", 20): (0.995, 0.99, 0.96, 0.92, 0.99, 0.99, None),
    ("everyday", 32): (0.995, 0.995, 0.98, 0.96, 0.995, 0.995, None),
    ("everyday", 64): (0.99, 0.98, None),
    ("everyday", 128): (0.95, None),
}


def trellis(bench: Workbench) -> Iterator[Figure]:
    attacks = _attacks(bench)
    cells = [(*row, *cell) for row, targets in _TARGETS.items() for cell in zip(_COLUMNS, targets, strict=False)]
    # Substitution takes most of the time, so it comes last.
    for setting, bits, column, target in sorted(cells, key=lambda cell: cell[2] == "substitute 20%"):
        samples = bench.generator.samples(Recipe(setting, bits=bits, split=bench.split), bench.texts)
        name = f"{setting}, {bits} bits, {column}"
        draws = random.Random(name)
        pairs = [(attacks[column](sample.text, draws), sample) for sample in samples]
        yield at_least(f"{name}: recovered", Rate.of(bench.recovers(*pair) for pair in pairs), target)
        yield Figure(f"{name}: attributed", str(Rate.of(bench.attributes(*pair) for pair in pairs)))
        if column == "substitute 20%":
            shares = [edits.changed_share(each.text, text, bench.generator.tokenizer) for text, each in pairs]
            yield Figure(f"{name}: % of tokens changed", str(mean([100 * share for share in shares])))


def credid(bench: Workbench) -> Iterator[Figure]:
    """On a quarter as many texts, since it runs the model on ten tokens for each one, to mark and again to read."""
    recovered, attributed = [], []
    for sample in bench.generator.samples(Recipe("paper", "credid", 20, split=bench.split), max(bench.texts // 4, 1)):
        spaces = [scoring.whole_space(sample.marked_epoch)]
        (found,) = extract([sample.text], bench.generator.tokenizer, spaces, model=bench.model, floor=float("inf"))
        right = [each.candidates[0] for each in found.findings[:1] if each.candidates[0].seed == sample.seed]
        recovered.append(bool(right))
        attributed.append(any(candidate.log10_p <= scoring.THRESHOLD_LOG10_P for candidate in right))
    yield at_least("credid, paper, 20 bits, clean: recovered", Rate.of(recovered), 0.95)
    yield Figure("credid, paper, 20 bits, clean: attributed", str(Rate.of(attributed)))


def _attacks(bench: Workbench) -> dict[str, Callable[[str, random.Random], str]]:
    generator, tokenizer = bench.generator, bench.generator.tokenizer
    substituter = Substituter(device=generator.device, cache=generator.cache)
    articles = generator.corpus.passages("c4_long")
    return {
        "clean": lambda text, _: text,
        "delete 20%": lambda text, draws: edits.delete_stretch(text, 0.2, tokenizer, draws),
        "delete 50%": lambda text, draws: edits.delete_stretch(text, 0.5, tokenizer, draws),
        "substitute 20%": lambda text, _: substituter.attack(text, 0.2),
        "homoglyphs 20%": lambda text, draws: edits.swap_homoglyphs(text, 0.2, draws),
        "paste 20%": lambda text, draws: edits.paste_into(text, 0.2, draws.choice(articles), tokenizer, draws),
        "scattered 20%": lambda text, draws: edits.delete_scattered(text, 0.2, tokenizer, draws),
    }
