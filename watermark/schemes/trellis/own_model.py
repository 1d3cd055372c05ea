"""`trellis` read again with the vendor's model: a surprising token drew a high u, and the rivals it beat drew low ones.

A rival's u comes from its own input to the PRF, so it is evidence of its own, at its own place on the ring.
"""

from collections.abc import Callable

import numpy as np

from credid.watermark.arrays import Blocks, Floats, Ints
from credid.watermark.decoding.ring import RingScorer, Rows
from credid.watermark.evidence import curves, grading
from credid.watermark.interface import LanguageModel, Scorer
from credid.watermark.prf import TABLE_LENGTH
from credid.watermark.records import SeedSpace, Weighting
from credid.watermark.text.contexts import Tokens, with_tokens

_GRADED_TOKENS = 256
_LEAD_IN_TOKENS = 64
_CURVES = [(width, share) for width in range(2) for share in (0.45, 0.7, 0.95)]  # narrow or wide; share unedited

Draw = Callable[[Blocks], tuple[Ints, Ints]]
"""The offsets into the level table, and the places on the ring."""


class GradedScorer(Scorer):
    weighting: Weighting = "model"
    share = 3 / 8

    def __init__(self, tokens: Tokens, model: LanguageModel, draw: Draw, bits: int, width: int) -> None:
        grades = _Grades(tokens, model)
        self._curves = [_Curve(grades, index, draw, bits, width) for index in range(len(_CURVES))]

    def decode(
        self, start: int, stop: int, space: SeedSpace, at_least: float, curve: int = 0
    ) -> list[tuple[int, float]]:
        return self._curves[curve].decode(start, stop, space, at_least)

    def log_ratios(self, start: int, stop: int, seed: int) -> Floats:
        return np.concatenate([curve.log_ratios(start, stop, seed) for curve in self._curves])


class _Grades:
    """For each curve and token: the token and its rivals, and where in the bank each is read."""

    def __init__(self, tokens: Tokens, model: LanguageModel) -> None:
        self.tokens, self._model = tokens, model
        self._stretches: dict[int, tuple[Ints, Ints]] = {}

    def at(self, curve: int, positions: Ints) -> tuple[Ints, Ints]:
        """Candidates and their grades, each [position, 1 + RIVALS], for rising positions."""
        # On a fixed grid, so that a grade depends on the text alone, and not on where the key led the search.
        cells = positions // _GRADED_TOKENS
        wanted = np.unique(cells).tolist()
        self._grade([cell for cell in wanted if cell not in self._stretches])
        found = np.empty((2, len(positions), 1 + grading.RIVALS), np.int64)
        for cell in wanted:
            inside = cells == cell
            for side, part in zip(found, self._stretches[cell], strict=True):
                side[inside] = part[curve, positions[inside] - max(cell * _GRADED_TOKENS, 1)]
        return found[0], found[1]

    def _grade(self, cells: list[int]) -> None:
        starts = [max(cell * _GRADED_TOKENS, 1) for cell in cells]
        runs = [
            self.tokens.ids[max(start - _LEAD_IN_TOKENS, 0) : (cell + 1) * _GRADED_TOKENS]
            for cell, start in zip(cells, starts, strict=True)
        ]
        forecasts = self._model.forecasts(runs, grading.LEADERS) if runs else []
        for cell, start, run, forecast in zip(cells, starts, runs, forecasts, strict=True):
            first = min(start, _LEAD_IN_TOKENS)
            by_width = grading.gradings(run, forecast, first)
            candidates = [np.column_stack([run[first:], by_width[width].rivals]) for width, _ in _CURVES]
            grades = [curves.grades_of(by_width[width], share) for width, share in _CURVES]
            self._stretches[cell] = np.array(candidates, np.int32), np.array(grades, np.int16)


class _Curve(RingScorer):
    def __init__(self, grades: _Grades, index: int, draw: Draw, bits: int, width: int) -> None:
        super().__init__(bits, width)
        self._grades, self._index, self._draw = grades, index, draw

    def rows(self, start: int, stop: int) -> Rows:
        positions, contexts = self._grades.tokens.contexts(start, stop)
        candidates, grades = self._grades.at(self._index, positions)
        token, column = np.nonzero(grades != curves.UNGRADED)
        offsets, places = self._draw(with_tokens(contexts[token], candidates[token, column]))
        return Rows(curves.graded_bank(), grades[token, column] * TABLE_LENGTH + offsets, places, positions[token])
