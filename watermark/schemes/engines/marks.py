"""An engine's settings with their key, and what they make of a text's tokens."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from credid.watermark.arrays import Floats, Ints
from credid.watermark.interface import Params
from credid.watermark.weights.odds import Odds, Weights

NEVER = np.iinfo(np.int64).max
WIDTHS_TO_SUSPECT = range(1, 17)
GUESSABLE_BITS = 24


class RawScore(NamedTuple):
    """As the engine's own detector has it."""

    total: float
    tokens: int


class Dice(ABC):
    """What the key says of each token of one text."""

    earlier: Ints
    """[token]: where its die was last rolled: -1 if nowhere, `NEVER` if it is not to be read. A die counts once."""

    @abstractmethod
    def by_chance(self, positions: Ints) -> Floats:
        """[token, chance]: the likelihood ratio if the token had that one of `race.CHANCES` before the mark.

        Without the key, each has a mean of at most 1, given those at the positions before it.
        """

    def by_weights(self, start: int, stop: int, weights: Weights) -> Floats:
        """[stop - start]: each token's ratio under a model's forecasts."""
        ratios, positions = np.ones(stop - start), self.unspent(start, stop)
        if len(positions := positions[weights.is_voiced(positions)]):
            ratios[positions - start] = self._by_odds(positions, weights.in_own_vocabulary(positions))
        return ratios

    def unspent(self, start: int, stop: int) -> Ints:
        """The positions that count, for a reply that begins at `start`."""
        return start + np.flatnonzero(self.earlier[start:stop] < start)

    def _by_odds(self, positions: Ints, odds: Odds) -> Floats:
        ratios: Floats = (odds.mixtures * self.by_chance(positions)).sum(1)
        return ratios


class Mark(Params, ABC):
    """Its fields are the engine's own, under the engine's names."""

    key_fields: ClassVar[frozenset[str]]
    our_fields: ClassVar[frozenset[str]] = frozenset()  # that the engine does not take

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        return ((name, value) for name, value in super().__repr_args__() if name not in self.key_fields)

    @classmethod
    @abstractmethod
    def keys_wanted(cls, config: Mapping[str, Any]) -> int | None:
        """How many words to draw for a config that has no key. None if it has one."""

    @classmethod
    @abstractmethod
    def keyed(cls, words: Sequence[int]) -> dict[str, Any]:
        """The key's fields, from random words of 64 bits."""

    @abstractmethod
    def key_words(self) -> list[int]: ...

    @abstractmethod
    def dice(self, ids: Ints) -> Dice: ...

    @abstractmethod
    def raw_score(self, ids: Ints) -> RawScore: ...

    @abstractmethod
    def flag(self) -> str:
        """What to give the engine."""

    @abstractmethod
    def mistakes(self) -> Iterator[dict[str, Any]]:
        """Changes of one setting, as a server might have been started with."""

    @abstractmethod
    def reasons_for_no_mark(self) -> str:
        """Besides another key."""

    def gains(self) -> Floats | None:
        """[grade]: the nats that a marked token gives on average. None if as many as under Gumbel-max sampling."""
        return None

    def is_guessable(self) -> bool:
        """Others use such keys too, so their texts would bear this mark."""
        return sum(abs(word).bit_length() for word in self.key_words()) <= GUESSABLE_BITS

    def config(self) -> dict[str, Any]:
        return self.model_dump(exclude=set(self.our_fields), exclude_defaults=True)


def last_seen(names: Ints, unread: int) -> Ints:
    """[token]: where each name last stood, for `Dice.earlier`. So many tokens at the start are left unread."""
    order = np.argsort(names[unread:], kind="stable") + unread
    earlier = np.full(len(names), -1, np.int64)
    repeats = names[order[1:]] == names[order[:-1]]
    earlier[order[1:][repeats]] = order[:-1][repeats]
    earlier[:unread] = NEVER
    return earlier
