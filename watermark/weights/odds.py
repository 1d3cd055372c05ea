"""The tiers with a model: from its forecasts to the odds of each token and of the rivals that it beat."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from credid.watermark.arrays import Flags, Floats, Ints
from credid.watermark.text.readings import Reading
from credid.watermark.text.vocabulary import Vocabulary
from credid.watermark.weights import race, table
from credid.watermark.weights.fitted import fitted
from credid.watermark.weights.forecasts import CELL_TOKENS, Forecaster, Overlay
from credid.watermark.weights.table import expected_surprises

_TEMPERATURE = 0.7
_NEARBY_TOKENS = 24


class Odds(NamedTuple):
    mixtures: Floats  # [token, chance]
    rivals: Ints  # [token, rival], in the forecaster's vocabulary. Their classes differ from each other and its own.
    shares: Floats  # [token, rival, share]: all on 0 where there is no rival


class Weights:
    """Of one reading under one forecaster, which runs only on the parts that are asked for."""

    def __init__(self, reading: Reading, forecaster: Forecaster, weighting: Literal["proxy", "model"]) -> None:
        self.weighting, self.vocabulary = weighting, forecaster.tokenizer.vocabulary
        self._reading, self._forecaster = reading, forecaster
        self._edges = np.append(0, reading.offsets[:, 1])
        their_ends = forecaster.encode(reading.text)[1][:, 1]
        if np.array_equal(their_ends, self._edges[1:]):
            self._firsts = np.arange(len(their_ends))  # even where several tokens share a character
        else:
            self._firsts = np.minimum(their_ends.searchsorted(self._edges[:-1], "right"), len(their_ends) - 1)
        self._cells: dict[int, Odds] = {}

    def grades(self, positions: Ints) -> Ints:
        return race.grades_of(race.surprises_of(self.at(positions).mixtures)) if len(positions) else positions

    def at(self, positions: Ints) -> Odds:
        """For one or more rising positions."""
        parts, start, stop = [], int(positions[0]), int(positions[-1]) + 1
        for cell, first, last in self.cells(start, stop):
            if cell not in self._cells:
                self._cells[cell] = _odds(*self.features(cell, first, last))
            parts.append([part[max(start - first, 0) : stop - first] for part in self._cells[cell]])
        return Odds(*(np.concatenate(part)[positions - start] for part in zip(*parts, strict=True)))

    def is_voiced(self, positions: Ints) -> Flags:
        """The weights were fitted to tokens that are not silent."""
        tokens = self._reading.tokens
        voiced: Flags = tokens.vocabulary.classes[tokens.vocabulary.known(tokens.ids[positions])] != 0
        return voiced

    def in_own_vocabulary(self, positions: Ints) -> Odds:
        """As `at`, but with the rivals as the reading's tokenizer numbers them. Those that it lacks are absent."""
        mixtures, rivals, shares = self.at(positions)
        own = self._own_ids(rivals)
        return Odds(mixtures, own, without_absent(shares, own))

    def candidates(self, cell: int, first: int, last: int) -> tuple[Ints, Floats]:
        """[token, candidate]: each token and then the forecaster's other leaders, with their plain probabilities."""
        overlay, chosen = self._overlay(cell, first, last), self._reading.tokens.ids[first:last, None]
        leaders = self._own_ids(self.vocabulary.known(overlay.leaders))
        is_rival = overlay.begins_alike[:, None] & (leaders >= 0) & (leaders != chosen)
        probs = np.column_stack([np.exp(overlay.log_probs), np.exp(overlay.leader_log_probs) * is_rival])
        return np.column_stack([chosen, leaders]), probs

    def cells(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        """Each cell of the forecaster's grid that holds some of these tokens, with all the tokens that it holds."""
        for cell in np.unique(self._firsts[start:stop] // CELL_TOKENS).tolist():
            first, last = self._firsts.searchsorted([cell * CELL_TOKENS, (cell + 1) * CELL_TOKENS]).tolist()
            yield cell, first, last

    def features(self, cell: int, first: int, last: int) -> tuple[Floats, Ints]:
        """The network's inputs [token, feature], and the rivals [token, rival], which are -1 where there are none."""
        tokens, inside, overlay = self._reading.tokens, slice(first, last), self._overlay(cell, first, last)
        ids = tokens.vocabulary.known(tokens.ids[inside])
        classes = tokens.vocabulary.classes[ids]
        rivals, rival_masses, own_mass, voiced = _contest(overlay, classes, self.vocabulary)
        known, counts = np.unique(classes, return_counts=True)
        surprises = np.minimum(-overlay.log_probs, 10) / 4
        contenders = np.column_stack([own_mass, rival_masses]) / voiced[:, None]
        features = [
            contenders,
            np.log(contenders + 1e-4) / 4,
            rival_masses / (np.maximum(voiced - own_mass, 0)[:, None] + 1e-6),
            np.isin(self.vocabulary.classes[rivals], known) & (rivals >= 0),
            np.exp(overlay.leader_log_probs).sum(1),
            np.exp(overlay.leader_log_probs[:, 0]),
            *(np.roll(surprises, shift) for shift in (-1, 0, 1, 2)),
            _nearby_mean(surprises),
            _nearby_mean(overlay.log_probs < overlay.leader_log_probs[:, 0]),
            np.log(counts[known.searchsorted(classes)]) / 2,
            np.log(np.minimum(overlay.places, 300) + 1) / 4,
            overlay.begins_alike,
            overlay.ends_alike,
            np.full(len(ids), self.weighting == "model"),
            expected_surprises(tokens)[inside],
            table.spelling_traits(tokens.vocabulary)[ids],
            table.repetitions(tokens)[inside],
        ]
        return np.column_stack(features), rivals

    def _overlay(self, cell: int, first: int, last: int) -> Overlay:
        ends, previous_ends = self._edges[first + 1 : last + 1], self._edges[first:last]
        return self._forecaster.overlay(self._reading.text, cell, self._firsts[first:last], ends, previous_ends)

    def _own_ids(self, theirs: Ints) -> Ints:
        ids, spellings = self._reading.tokens.vocabulary.ids, self.vocabulary.spellings
        return np.array([[ids.get(spellings[token], -1) for token in row] for row in theirs.tolist()])


def _nearby_mean(values: Floats | Flags) -> Floats:
    running, at = np.append(0, values.cumsum()), np.arange(len(values))
    first, last = np.maximum(at - _NEARBY_TOKENS, 0), np.minimum(at + _NEARBY_TOKENS + 1, len(values))
    means: Floats = (running[last] - running[first]) / (last - first)
    return means


def _contest(overlay: Overlay, own: Ints, vocabulary: Vocabulary) -> tuple[Ints, Floats, Floats, Floats]:
    """The rivals and their classes' masses [token, rival]; the token's mass, and that of all that is not silent."""
    leaders = vocabulary.known(overlay.leaders)
    classes = vocabulary.classes[leaders]
    masses = np.exp(overlay.leader_log_probs / _TEMPERATURE) * (classes != 0)
    is_own = (classes == own[:, None]) | (overlay.leader_log_probs == overlay.log_probs[:, None])
    own_mass = np.maximum((masses * is_own).sum(1), np.exp(overlay.log_probs / _TEMPERATURE))
    masses = masses * (~is_own & overlay.begins_alike[:, None])
    alike = classes[:, :, None] == classes[:, None, :]
    is_first = alike.argmax(2) == np.arange(classes.shape[1])
    by_class = (alike * masses[:, None]).sum(2) * is_first
    order = np.argsort(-by_class, 1, kind="stable")[:, : race.RIVALS]
    rival_masses = np.take_along_axis(by_class, order, 1)
    rivals = np.where(rival_masses > 0, np.take_along_axis(leaders, order, 1), -1)
    return rivals, rival_masses, own_mass, own_mass + masses.sum(1)


def _softmax(logits: Floats) -> Floats:
    masses = np.exp(logits - logits.max(-1, keepdims=True))
    probs: Floats = masses / masses.sum(-1, keepdims=True)
    return probs


def without_absent(shares: Floats, rivals: Ints) -> Floats:
    return np.where(rivals[:, :, None] < 0, race.SHARES == 0, shares)


def _odds(features: Floats, rivals: Ints) -> Odds:
    own, others = np.split(fitted().forecast(features), [len(race.CHANCES)], 1)
    return Odds(_softmax(own), rivals, without_absent(_softmax(others.reshape(len(own), race.RIVALS, -1)), rivals))
