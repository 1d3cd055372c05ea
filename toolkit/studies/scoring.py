"""What counts as success in an experiment."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from credid.watermark import Epoch, Finding, Forecast, LanguageModel, SeedSpace, Tokenizer, extract
from credid.watermark.arrays import Ints

if TYPE_CHECKING:
    from torch import Tensor

THRESHOLD_LOG10_P = -6.0
_ISSUED_MAX = 1_000_000


def whole_space(epoch: Epoch) -> SeedSpace:
    """The hard case: no list of seeds, and as many issued as an epoch can have (1 in 4096), up to a million."""
    return SeedSpace(epoch, min(max(2**epoch.bits // 4096, 1), _ISSUED_MAX), None)


class LazyModel:
    """Loads a model when it is first needed, and counts and remembers the second passes that it makes."""

    def __init__(self, load: Callable[[], LanguageModel]) -> None:
        self._load = load
        self._remembered: dict[tuple[bytes, int], Forecast] = {}
        self.second_passes = 0

    def next_token_probs(self, runs: Ints) -> "Tensor":
        return self._load().next_token_probs(runs)

    def forecasts(self, runs: Sequence[Ints], leaders: int) -> list[Forecast]:
        self.second_passes += 1
        if new := [run for run in runs if (run.tobytes(), leaders) not in self._remembered]:
            for run, forecast in zip(new, self._load().forecasts(new, leaders), strict=True):
                self._remembered[run.tobytes(), leaders] = forecast
        return [self._remembered[run.tobytes(), leaders] for run in runs]


def best_guess(text: str, epoch: Epoch, tokenizer: Tokenizer, model: LanguageModel | None) -> int | None:
    """The likeliest of all 2^bits seeds, however weak. The paper's success rate is how often this is right."""
    (extraction,) = extract([text], tokenizer, [whole_space(epoch)], model=model, floor=math.inf)
    return extraction.findings[0].candidates[0].seed if extraction.findings else None


def attributions(
    text: str, spaces: Sequence[SeedSpace], tokenizer: Tokenizer, model: LanguageModel | None
) -> dict[int, Finding]:
    """By seed, the findings that reach the default threshold once every epoch searched is counted."""
    (extraction,) = extract([text], tokenizer, spaces, model=model)
    bar = THRESHOLD_LOG10_P - math.log10(len(spaces))
    return {each.candidates[0].seed: each for each in extraction.findings if each.candidates[0].log10_p <= bar}
