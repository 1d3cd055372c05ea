"""The tier that needs no model: how surprising a token is likely to have been, from its spelling and its neighbours.

A word's later pieces, small words and repeated phrases are seldom a choice. The first word of a sentence often is.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from credid.watermark.arrays import Floats, Ints
from credid.watermark.text.contexts import Tokens
from credid.watermark.text.vocabulary import Kind, Vocabulary, class_of
from credid.watermark.weights.fitted import fitted

NEIGHBOURS = (-2, -1, 0, 1)
_MEMORY_TOKENS = 400
_estimated: WeakKeyDictionary[Tokens, Floats] = WeakKeyDictionary()  # every epoch shares a text's
_TRAITS = [
    re.compile(pattern)
    for pattern in (rb"^\s", rb"[A-Za-z]", rb"^\s*[A-Z]", rb"\n", rb"[.!?]", rb"[,;:]", rb"[\x80-\xff]", rb"[^\w\s]")
]


@lru_cache(64)
def spelling_traits(vocabulary: Vocabulary) -> Floats:
    """[vocab, trait]. Tokenizers number their tokens roughly from the commonest on."""
    columns = [np.fromiter(map(bool, map(trait.search, vocabulary.spellings)), bool) for trait in _TRAITS]
    lengths, rarities = np.diff(vocabulary.bounds), np.log(np.arange(len(vocabulary.spellings)) + 256)
    measures = [vocabulary.kinds < Kind.STOP, np.log1p(lengths) / 2, (np.minimum(rarities, 11) - 8) / 2]
    return np.column_stack(columns + measures).astype(np.float32)


def word_numbers(vocabulary: Vocabulary, words: Sequence[str]) -> Ints:
    """[vocab]: from 1 for those in `words`, and otherwise 0."""
    numbers = {class_of(word.encode()): number for number, word in enumerate(words, 1)}
    return np.array([numbers.get(each, 0) for each in vocabulary.classes.tolist()])


@lru_cache(64)
def _vectors(vocabulary: Vocabulary) -> Floats:
    words = fitted().word_vectors[word_numbers(vocabulary, fitted().words)]
    return np.column_stack([spelling_traits(vocabulary), words]).astype(np.float32)


def neighbourhoods(ids: Ints) -> Ints:
    """[token, neighbour]. Beyond the text's ends stands the vocabulary's last entry, which is silent."""
    padded = np.concatenate([ids, [-1, -1]])
    around: Ints = padded[np.arange(len(ids))[:, None] + NEIGHBOURS]
    return around


def repetitions(tokens: Tokens) -> Floats:
    """[token, trait]: whether the runs just before it, and the runs that end in it, came a short while ago."""
    recent = tokens.recent_runs(_MEMORY_TOKENS)
    return np.column_stack([recent, np.roll(recent, -1, 0)]).astype(np.float64)


def expected_surprises(tokens: Tokens) -> Floats:
    """[token], in nats. 0 for a silent token."""
    if tokens not in _estimated:
        _estimated[tokens] = _estimate(tokens, tokens.vocabulary)
    return _estimated[tokens]


def _estimate(tokens: Tokens, vocabulary: Vocabulary) -> Floats:
    if not len(tokens):
        return np.zeros(0)
    ids = vocabulary.known(tokens.ids)
    spelt = _vectors(vocabulary)[neighbourhoods(ids)].reshape(len(ids), -1)
    surprises = fitted().table(np.column_stack([spelt, repetitions(tokens)]))[:, 0]
    return np.where(vocabulary.kinds[ids] < Kind.STOP, 0, np.maximum(surprises, 0))
