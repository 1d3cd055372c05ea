"""Compiles the engine's kernels at start-up, so that the first text does not wait for them."""

import math
import string

import tokenizers

from credid.watermark import Epoch, SeedSpace, Tokenizer, extract, get_scheme


def warm_up() -> None:
    vocab = {character: number for number, character in enumerate(string.printable)}
    tokenizer = Tokenizer(tokenizers.Tokenizer(tokenizers.models.BPE(vocab, [])))
    epoch = Epoch("warm-up", "trellis", bytes(32), 32, get_scheme("trellis").resolve_params({}, 32))
    spaces = [SeedSpace(epoch, 1, listed) for listed in (None, (0,))]
    spaces.append(SeedSpace(Epoch("warm-up", "lanes", bytes(32), 32, {}), 1, None))
    extract([string.printable, "\N{CYRILLIC SMALL LETTER A}nd"], tokenizer, spaces, floor=math.inf)
