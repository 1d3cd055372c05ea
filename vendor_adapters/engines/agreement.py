"""Whether an engine's tokenizer can mark for the enrolled one.

Only the enrolled one ever reads. So the engine's may split a prompt otherwise, as transformers' often does when it
rebuilds a tokenizer.json, as long as each id is the same token in both.
"""

from typing import Any

from credid.watermark import Tokenizer

_SAMPLE_WORDS = 500
_SENTENCE = "The quick brown fox doesn't jump over 12345 lazy dogs, (does it?)\nA na\xefve guess:"


def can_mark(engine_tokenizer: Any, outline: str, enrolled: Tokenizer | None) -> bool:
    """`enrolled` is None where its files are not at hand. Then nothing but its very `outline` will do."""
    if not hasattr(engine_tokenizer, "backend_tokenizer"):
        return enrolled is not None and _gives_the_same_ids(engine_tokenizer, enrolled)
    theirs = Tokenizer.from_json(engine_tokenizer.backend_tokenizer.to_str())
    if theirs.outline == outline or theirs.fingerprint == outline:
        return True
    return enrolled is not None and _has_the_same_entries(theirs, enrolled)


def _has_the_same_entries(theirs: Tokenizer, enrolled: Tokenizer) -> bool:
    ours, special = enrolled.entries().items(), enrolled.special_entries().items()
    entries = theirs.entries().items()
    if ours - special - entries - theirs.special_entries().items():
        return False
    # tokenizer_config.json and added_tokens.json may hold tokens that tokenizer.json lacks.
    more = entries - ours - special
    return not more or more <= _entries_in_transformers(str(enrolled.source)).items()


def _entries_in_transformers(source: str) -> dict[str, int]:
    from transformers import AutoTokenizer

    try:
        return dict(AutoTokenizer.from_pretrained(source).get_vocab())
    except (OSError, ValueError):
        return {}


def _gives_the_same_ids(theirs: Any, enrolled: Tokenizer) -> bool:
    """Other libraries spell their entries in ways of their own, so try words from all over the vocabulary."""
    words = [word.decode() for spelling in enrolled.vocabulary.spellings if (word := spelling.strip()).isalpha()]
    text = " ".join([_SENTENCE, *words[:: len(words) // _SAMPLE_WORDS + 1]])
    return list(theirs.encode(text, add_special_tokens=False)) == list(enrolled.encode(text)[0].tolist())
