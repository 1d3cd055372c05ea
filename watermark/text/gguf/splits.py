"""How a byte-level tokenizer splits a text before it merges. A GGUF file holds only a name for that.

These go into fingerprints, so a name's entry never changes.
"""

from typing import NamedTuple

_CONTRACTION = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)"
_LEAD = r"[^\r\n\p{L}\p{N}]?"
_SPACE = r"\s*[\r\n]+|\s+(?!\S)|\s+"
_UPPER, _LOWER = r"[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]", r"[\p{Ll}\p{Lm}\p{Lo}\p{M}]"
_DIGIT, _DIGITS = r"\p{N}", r"\p{N}{1,3}"
_GPT2 = r"'s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)"
_DEEPSEEK = (
    _DIGITS,
    "[\u4e00-\u9fa5\u3040-\u30ff]+",
    r"[!-/:-@\[-`{-~][A-Za-z]+|[^\r\n\p{L}\p{P}\p{S}]?[\p{L}\p{M}]+| ?[\p{P}\p{S}]+[\r\n]*|" + _SPACE,
)


class Split(NamedTuple):
    patterns: tuple[str, ...]
    """Each splits what the one before it left."""
    whole_words: bool = False
    """A piece that is in the vocabulary is one token, whatever the merges would make of it."""


def _by_word(number: str, letters: str = r"\p{L}") -> tuple[str]:
    return (rf"{_CONTRACTION}|{_LEAD}[{letters}]+|{number}| ?[^\s{letters}\p{{N}}]+[\r\n]*|{_SPACE}",)


def _by_case(number: str, ending: str = "") -> tuple[str]:
    words = f"{_LEAD}{_UPPER}*{_LOWER}+{ending}|{_LEAD}{_UPPER}+{_LOWER}*{ending}"
    return (rf"{words}|{number}| ?[^\s\p{{L}}\p{{N}}]+[\r\n/]*|{_SPACE}",)


_FAMILIES = {
    "gpt-2 phi-2 mpt olmo jais exaone4 gigachat trillion": Split((_GPT2,)),
    "smollm starcoder refact command-r codeshell exaone minerva-7b": Split((_DIGIT, _GPT2)),
    "llama3 llama-v3 llama-bpe falcon3 falcon-h1 pixtral lfm2": Split(_by_word(_DIGITS), whole_words=True),
    "dbrx smaug-bpe chatglm-bpe glm4": Split(_by_word(_DIGITS)),
    "qwen2 deepseek-r1-qwen stablelm2 megrez hunyuan": Split(_by_word(_DIGIT)),
    "qwen35": Split(_by_word(_DIGIT, r"\p{L}\p{M}")),
    "tekken": Split(_by_case(_DIGIT), whole_words=True),
    "gpt-4o llama4 minimax-m2": Split(_by_case(_DIGITS, f"{_CONTRACTION}?")),
    "deepseek-v3 hunyuan-dense": Split(_DEEPSEEK),
    "falcon": Split((r"[\p{P}$+<=>^~|`]+", _GPT2, "[0-9]{3}")),
    "default": Split((r"[\p{P}$+<=>^~|]+", _GPT2, r"\p{N}+", "[0-9]{3}")),
}
SPLITS = {name: split for names, split in _FAMILIES.items() for name in names.split()}
