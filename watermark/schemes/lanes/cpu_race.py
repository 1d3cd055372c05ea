"""The race of `lanes` as compiled loops. `race.in_tensors` is the same, and tests hold the two together."""

import math

import numpy as np

from credid.watermark.arrays import Flags, Floats, Ints, Words, compiled
from credid.watermark.schemes.lanes.dice import DIE_BITS, mixed
from credid.watermark.text.vocabulary import STOP_CLASSES

_SILENT, _DOT, _BRACKET = map(np.uint64, (0, *STOP_CLASSES))
_ANY_CLASS = -1


@compiled
def run(
    probs: Floats,
    groups: Ints,
    after_number: Flags,
    opening: Flags,
    draws: Floats,
    classes: Words,
    states: Words,
    masses: Floats,
    places: Ints,
) -> None:
    for row in range(len(probs)):
        own_probs, own_groups, own_classes = probs[row], groups[row % len(groups)], classes[row % len(classes)]
        total = _sum_by_class(own_probs, own_groups, masses)
        place = _drawn(own_probs, own_groups, _ANY_CLASS, draws[0, row, 0] * total)
        if not (opening[row, 0] or _is_silent(own_classes[own_groups[place]], after_number[row, 0])):
            winner = _winner(masses, own_classes, states[row, 0], after_number[row, 0])
            place = _drawn(own_probs, own_groups, winner, draws[1, row, 0] * masses[winner])
        places[row, 0] = place


@compiled
def _is_silent(word: np.uint64, after_number: bool) -> bool:
    return bool(word == _SILENT or (after_number and word in (_DOT, _BRACKET)))


@compiled
def _sum_by_class(probs: Floats, groups: Ints, masses: Floats) -> float:
    for group in range(len(masses)):
        masses[group] = 0
    total = 0.0
    for place in range(len(probs)):
        masses[groups[place]] += probs[place]
        total += probs[place]
    return total


@compiled
def _winner(masses: Floats, classes: Words, state: Words, after_number: bool) -> int:
    winner, best = 0, 0.0  # mass over wait
    for group in range(len(masses)):
        die = (np.int64(mixed(state + classes[group]) >> np.uint64(64 - DIE_BITS)) + 0.5) * 2.0**-DIE_BITS
        # A wait is longer than its die, so hardly any class needs the logarithm.
        if masses[group] > best * die and not _is_silent(classes[group], after_number):
            pace = masses[group] / -math.log1p(-die)
            if pace > best:
                winner, best = group, pace
    return winner


@compiled
def _drawn(probs: Floats, groups: Ints, group: int, target: float) -> int:
    """The candidate at which the running sum of a class reaches `target`, or its last if rounding falls short."""
    last, running = 0, 0.0
    for place in range(len(probs)):
        if (group < 0 or groups[place] == group) and probs[place] > 0:
            last, running = place, running + probs[place]
            if running >= target:
                break
    return last
