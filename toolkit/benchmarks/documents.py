"""Marked passages within 10,000 words of other text."""

import random
from collections.abc import Iterator, Sequence

from credid.toolkit.attacks import edits
from credid.toolkit.benchmarks.figures import Figure, at_least
from credid.toolkit.benchmarks.workbench import Workbench
from credid.toolkit.experiments.intervals import Rate, mean
from credid.toolkit.studies import scoring
from credid.toolkit.writing.generations import Recipe, Sample
from credid.watermark.decoding import spans

_WORDS = 10_000
_OVERLAP = 0.8


def documents(bench: Workbench) -> Iterator[Figure]:
    everyday, paper = (
        bench.generator.samples(Recipe(setting, bits=bits, split=bench.split), bench.texts)
        for setting, bits in (("everyday", 32), ("paper", 20))
    )
    articles, draws = bench.generator.corpus.passages("news_multinews"), random.Random("documents")
    for name, samples, target in (("everyday, 32 bits", everyday, 0.95), ("paper, 20 bits", paper, None)):
        overlaps = [_overlaps(bench, [sample], articles, draws)[0] for sample in samples]
        yield at_least(f"{name}: found", Rate.of(overlap > 0 for overlap in overlaps), target)
        yield at_least(f"{name}: found, span overlaps by 80%", Rate.of(each >= _OVERLAP for each in overlaps), target)
        yield at_least(f"{name}: mean intersection over union", mean(overlaps), _OVERLAP)
    # Neighbours share a key, so these are two generations of one vendor, and one of another.
    groups = [[sample, paper[index], everyday[min(index ^ 1, len(paper) - 1)]] for index, sample in enumerate(everyday)]
    least = [min(_overlaps(bench, group, articles, draws)) for group in groups]
    yield at_least("three passages, two vendors: all listed", Rate.of(overlap > 0 for overlap in least), 0.95)
    yield Figure("three passages, two vendors: all spans overlap by 80%", str(Rate.of(x >= _OVERLAP for x in least)))


def _overlaps(
    bench: Workbench, samples: Sequence[Sample], articles: Sequence[str], draws: random.Random
) -> list[float]:
    """For each sample, the intersection over union of its true span and the one found: 0 if it is not attributed."""
    words: list[str] = []
    while len(words) < _WORDS:
        words += draws.choice(articles).split(" ")
    document, truths = edits.bury([sample.text for sample in samples], " ".join(words[:_WORDS]), draws)
    spaces = {sample.marked_epoch.id: scoring.whole_space(sample.marked_epoch) for sample in samples}
    found = scoring.attributions(document, list(spaces.values()), bench.generator.tokenizer, bench.model)
    claimed = [found[sample.seed].spans if sample.seed in found else () for sample in samples]
    return [
        spans.overlap(some, (truth,)) / spans.length(spans.union([*some, truth]))
        for some, truth in zip(claimed, truths, strict=True)
    ]
