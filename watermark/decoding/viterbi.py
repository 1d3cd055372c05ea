"""The likeliest of all 2^bits seeds, in about bits * 2^width steps: the paper's Alg. 2 without its enumeration.

The symbol at a place is the `width` bits of the seed from there on, lowest first, round the ring. A Viterbi pass
that ignores the ring's closure bounds the score of every path from above. A depth-first walk back then closes the
ring, and drops each branch as soon as its bound is too low. That is exact, unlike wrap-around decoding. Where the
bound is too loose for a walk to finish, a pass that starts in that walk's end state gives a tight one.
"""

from functools import partial

import numpy as np

from credid.watermark.arrays import Flags, Floats, Ints, compiled

# A text with far too few tokens for its bits has countless near-ties. The walk then stops with the best so far.
STEPS_MAX = 400_000
LOOSE_WALK_STEPS = 10_000
_TIGHT_WALK_STEPS = 10_000
_QUICK_ENDS = 8


def best_seeds(
    bank: Floats, starts: Ints, places: Ints, bits: int, width: int, at_least: float, margin: float, count: int
) -> list[tuple[int, float]]:
    """The best `count` seeds with their scores, which are `at_least`, and within `margin` of the best.

    Token i adds bank[starts[i] + symbol] to each seed that has this symbol at places[i].
    """
    paths, ends = np.empty((bits, 1 << width), np.float32), np.zeros(1 << width - 1, np.float32)
    _forward(bank, starts, places, paths, ends)
    best = float(ends.max())
    if best < at_least:
        return []
    seeds, scores = np.zeros((count + 1, bits), np.uint8), np.full(count + 1, -np.inf)
    walk = partial(_close_ring, width, margin, np.empty((bits + 2, 3)), seeds, scores)
    # Unless the cut is high already, one greedy walk from each of the best few ends comes first, to raise it.
    cut = at_least
    for thorough in (False, True) if cut < best - margin else (True,):
        (hopeful,) = (ends >= (cut if thorough else best - margin)).nonzero()
        hopeful = hopeful[(-ends[hopeful]).argsort(kind="stable")][: None if thorough else _QUICK_ENDS]
        unfinished = np.zeros(len(hopeful), np.bool_)
        cut = walk(paths, ends, hopeful, thorough, cut, LOOSE_WALK_STEPS, unfinished)
    for end in hopeful[unfinished].tolist():
        ends.fill(-np.inf)
        ends[end] = 0
        _forward(bank, starts, places, paths, ends)
        cut = walk(paths, ends, np.array([end]), True, cut, _TIGHT_WALK_STEPS, unfinished)
    if scores[0] == -np.inf:
        return []
    return [
        (int.from_bytes(seed.tobytes(), "little"), score)
        for seed, score in zip(np.packbits(seeds[:count], 1, "little"), scores[:count].tolist(), strict=True)
        if score >= cut and score > -np.inf
    ]


@compiled
def _forward(bank: Floats, starts: Ints, places: Ints, paths: Floats, reached: Floats) -> None:
    """Fill paths[place, symbol], the best open path that ends in this symbol, and reached[state] at the last place."""
    states = len(reached)
    # One place at a time keeps its sums in the first-level cache, and two rows at a time halves the stores.
    for place in range(len(paths)):
        sums = paths[place]
        upper = sums[states:]
        for state in range(states):
            sums[state] = upper[state] = reached[state]
        waiting = -1
        for token in range(len(places)):
            if places[token] != place:
                continue
            if waiting < 0:
                waiting = starts[token]
                continue
            row, other = bank[starts[token] :], bank[waiting:]
            for symbol in range(len(sums)):
                sums[symbol] += row[symbol] + other[symbol]
            waiting = -1
        if waiting >= 0:
            row = bank[waiting:]
            for symbol in range(len(sums)):
                sums[symbol] += row[symbol]
        for state in range(states):
            even, odd = sums[2 * state], sums[2 * state + 1]
            reached[state] = even if even > odd else odd


@compiled
def _close_ring(
    width: int,
    margin: float,
    branches: Floats,
    seeds: Ints,
    scores: Floats,
    paths: Floats,
    ends: Floats,
    hopeful: Ints,
    thorough: bool,
    cut: float,
    walk_steps: int,
    unfinished: Flags,
) -> float:
    """Walk back from the hopeful ends, flag the walks that run out of steps, and return the new cut.

    Seeds are ranked into `seeds` [rank, place] and `scores`, whose last row is the seed in hand. `branches` is a stack
    of place, symbol and bound.
    """
    bits, steps = len(paths), 0
    for rank in range(len(hopeful)):
        end, depth, limit = hopeful[rank], 1, steps + walk_steps
        branches[0, 0], branches[0, 1], branches[0, 2] = bits, end, ends[end]
        while depth and steps < STEPS_MAX:
            if steps > limit:
                unfinished[rank] = True
                break
            depth -= 1
            place, symbol, bound = np.int64(branches[depth, 0]), np.int64(branches[depth, 1]), branches[depth, 2]
            while bound >= cut and bound > scores[-2]:
                steps += 1
                if place < bits:
                    seeds[-1, place] = symbol & 1
                if place == 0:
                    _rank(seeds, scores, bound)
                    if scores[0] - margin > cut:
                        cut = scores[0] - margin
                    break
                place -= 1
                pair = 2 * (symbol & (len(ends) - 1))
                lead = paths[place, pair + 1] - paths[place, pair]
                bit, other_bound = (1, bound - lead) if lead > 0 else (0, bound + lead)
                if place < width - 1:  # the end state has fixed these bits already
                    if bit != (end >> place) & 1:
                        bit, bound = 1 - bit, other_bound
                elif thorough and other_bound >= cut:
                    branches[depth, 0], branches[depth, 1], branches[depth, 2] = place, pair + 1 - bit, other_bound
                    depth += 1
                symbol = pair + bit
    return cut


@compiled
def _rank(seeds: Ints, scores: Floats, score: float) -> None:
    """Insert the seed in hand into the ranking, unless it is there already."""
    ranks, bits = len(seeds) - 1, seeds.shape[1]
    for rank in range(ranks):
        same = scores[rank] == score
        for place in range(bits):
            same &= seeds[rank, place] == seeds[-1, place]
        if same:
            return
    for rank in range(ranks - 1, -1, -1):
        source = rank - 1 if rank and scores[rank - 1] < score else ranks
        scores[rank] = score if source == ranks else scores[source]
        for place in range(bits):
            seeds[rank, place] = seeds[source, place]
        if source == ranks:
            return
