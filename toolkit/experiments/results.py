"""What a cell gives: rows of figures, and the texts that they were measured on."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NotRequired, TypedDict

from credid.toolkit.experiments import intervals

Column = Literal[
    # labels
    "model", "data", "setting", "scheme", "params", "bits", "bits_per_token", "attack", "ratio", "run", "parties",
    "class", "replies", "strength", "task", "metric", "study", "among", "audit", "proxy", "threshold", "temperature",
    "floor", "benchmark", "figure", "measured", "target", "met",
    # figures
    "success", "bit_accuracy", "attributed", "changed", "perplexity", "diversity", "generate_s", "read_s",
    "true_positive", "false_positive", "generation_named", "false_attribution", "undecided", "copied",
    "score", "recomputed", "unmarked", "power", "nats", "nats_in_place", "entropy", "distinct", "self_bleu",
    "per_second",
]  # fmt: skip
Labels = dict[Column, str | float]


class Figure(TypedDict):
    """With its 95% interval, where there is one."""

    value: float
    low: float | None
    high: float | None
    samples: int
    hits: NotRequired[int]


class Row(TypedDict):
    labels: Labels
    figures: dict[Column, Figure]


class Measured(TypedDict):
    rows: list[Row]
    texts: list[dict[str, Any]]


def rate(outcomes: Iterable[bool]) -> Figure:
    counted = intervals.Rate.of(outcomes)
    low, high = counted.interval
    return Figure(value=counted.value, low=low, high=high, samples=counted.trials, hits=counted.hits)


def mean(samples: Sequence[float], most: float = math.inf, least: float = 0.0) -> Figure:
    """The interval stays within the values that are possible."""
    found = intervals.mean(samples)
    return Figure(value=found.value, low=max(found.low, least), high=min(found.high, most), samples=len(samples))


def geometric_mean(samples: Sequence[float]) -> Figure:
    found = intervals.geometric_mean(samples)
    return Figure(value=found.value, low=found.low, high=found.high, samples=len(samples))


def single(value: float, samples: int) -> Figure:
    """One measurement over so many samples, which gives no interval."""
    return Figure(value=value, low=None, high=None, samples=samples)


def shown(figure: Figure) -> str:
    if "hits" in figure:
        return str(intervals.Rate(figure["hits"], figure["samples"]))
    interval = "" if figure["low"] is None else f" [{figure['low']:.3g}, {figure['high']:.3g}]"
    return f"{figure['value']:.3g}{interval}"


def columns_of(rows: Sequence[Row]) -> tuple[list[Column], list[Column]]:
    """The names of the labels and of the figures."""
    labels = dict.fromkeys(name for row in rows for name in row["labels"])
    return list(labels), list(dict.fromkeys(name for row in rows for name in row["figures"]))


def table(rows: Sequence[Row]) -> tuple[Labels, list[Column], list[list[str]]]:
    """For people: the labels that all rows share, then the other columns' names and their text."""
    labels, figures = columns_of(rows)
    varying = [name for name in labels if len({row["labels"].get(name) for row in rows}) > 1]
    shared = {name: rows[0]["labels"][name] for name in labels if name not in varying}
    lines = [
        [str(row["labels"].get(name, "")) for name in varying]
        + [shown(row["figures"][name]) if name in row["figures"] else "" for name in figures]
        for row in rows
    ]
    return shared, [*varying, *figures], lines
