"""What the mark costs in perplexity: nothing when sampling, and a trade against recovery when not."""

from collections.abc import Iterator, Sequence

from credid.toolkit.benchmarks.figures import Figure, at_least, at_most
from credid.toolkit.benchmarks.workbench import Workbench
from credid.toolkit.experiments.intervals import Estimate, Rate, geometric_mean, paired_ratio
from credid.toolkit.writing.generations import Recipe


def sampling(bench: Workbench) -> Iterator[Figure]:
    for setting, bits in (("paper", 20), ("everyday", 32)):
        plain, ratio = _perplexity(bench, Recipe(setting, bits=bits, split=bench.split))
        yield Figure(f"{setting}: perplexity, unmarked", str(plain))
        yield Figure(f"{setting}: perplexity, marked / unmarked", str(ratio), "covers 1", ratio.low <= 1 <= ratio.high)


def search(bench: Workbench, settings: Sequence[str], biases: Sequence[float]) -> Iterator[Figure]:
    """With no biases given, the scheme's default."""
    for setting in settings:
        for params in [{"bias": bias} for bias in biases] or [{}]:
            recipe = Recipe(setting, bits=20, params=params, split=bench.split)
            samples = bench.generator.samples(recipe, bench.texts)
            name = f"{setting}, bias {samples[0].marked_epoch.params['bias']:g}"
            yield at_least(f"{name}: recovered", Rate.of(bench.recovers(each.text, each) for each in samples), 0.95)
            yield Figure(f"{name}: attributed", str(Rate.of(bench.attributes(each.text, each) for each in samples)))
            plain, ratio = _perplexity(bench, recipe)
            yield Figure(f"{name}: perplexity, unmarked", str(plain))
            yield at_most(f"{name}: perplexity, marked / unmarked", ratio, 1.1)


def _perplexity(bench: Workbench, recipe: Recipe) -> tuple[Estimate, Estimate]:
    """That of unmarked replies to the same prompts, and the ratio of the marked ones to it."""
    marked, plain = (
        bench.generator.perplexities(bench.generator.samples(each, bench.texts))
        for each in (recipe, Recipe(recipe.setting, None, split=recipe.split))
    )
    return geometric_mean(plain), paired_ratio(marked, plain)
