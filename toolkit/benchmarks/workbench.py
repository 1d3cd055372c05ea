"""What the engine's benchmarks share."""

from dataclasses import dataclass
from functools import cached_property

from credid.toolkit.data.corpus import Split
from credid.toolkit.studies import scoring
from credid.toolkit.writing.generations import Generator, Sample


@dataclass
class Workbench:
    generator: Generator
    texts: int = 200  # in each cell
    split: Split = "held-out"

    @cached_property
    def model(self) -> scoring.LazyModel:
        return scoring.LazyModel(lambda: self.generator.model)

    def recovers(self, text: str, sample: Sample) -> bool:
        """Whether every bit of the sample's seed comes back from the text."""
        return scoring.best_guess(text, sample.marked_epoch, self.generator.tokenizer, self.model) == sample.seed

    def attributes(self, text: str, sample: Sample) -> bool:
        """Whether it comes back with evidence that reaches the default threshold."""
        spaces = [scoring.whole_space(sample.marked_epoch)]
        return sample.seed in scoring.attributions(text, spaces, self.generator.tokenizer, self.model)
