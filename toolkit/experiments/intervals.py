"""Measured figures with their 95% intervals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from credid.toolkit.errors import ToolkitError


@dataclass(frozen=True)
class Rate:
    hits: int
    trials: int

    def __post_init__(self) -> None:
        if not 0 <= self.hits <= self.trials or not self.trials:
            raise ToolkitError(f"{self.hits} of {self.trials} is not a rate")

    @classmethod
    def of(cls, outcomes: Iterable[bool]) -> "Rate":
        counted = [bool(outcome) for outcome in outcomes]
        return cls(sum(counted), len(counted))

    @property
    def value(self) -> float:
        return self.hits / self.trials

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's, which stays sensible at 0% and 100%."""
        low, high = stats.binomtest(self.hits, self.trials).proportion_ci(method="wilson")
        return float(low), float(high)

    def __str__(self) -> str:
        digits = 1 if self.trials < 1000 else 3
        low, high = (f"{100 * end:.{digits}f}" for end in self.interval)
        return f"{self.hits}/{self.trials} = {self.value:.{digits}%} [{low}, {high}]"


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float

    def __str__(self) -> str:
        digits = 0 if self.value >= 100 else 1 if self.value >= 10 else 2
        return f"{self.value:.{digits}f} [{self.low:.{digits}f}, {self.high:.{digits}f}]"


def mean(samples: Sequence[float]) -> Estimate:
    """With Student's interval."""
    if len(samples) < 2:
        raise ToolkitError(f"an interval needs at least 2 samples, not {len(samples)}")
    centre, margin = float(np.mean(samples)), float(stats.sem(samples) * stats.t.ppf(0.975, len(samples) - 1))
    return Estimate(centre, centre - margin, centre + margin)


def geometric_mean(samples: Sequence[float]) -> Estimate:
    logs = mean(np.log(samples).tolist())
    return Estimate(*np.exp([logs.value, logs.low, logs.high]).tolist())


def paired_ratio(numerators: Sequence[float], denominators: Sequence[float]) -> Estimate:
    """Pairing cancels what the two share: the prompt, or the machine's load at that moment."""
    return geometric_mean([top / bottom for top, bottom in zip(numerators, denominators, strict=True)])
