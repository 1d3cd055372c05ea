"""A tiny random model over made-up words, which reads back exactly and costs almost nothing to run."""

from itertools import product

import tokenizers
import torch
from transformers import GPT2Config, GPT2LMHeadModel, PreTrainedTokenizerFast

WORDS = ["".join(letters) for letters in product("bdkmprst", "aeiou", "lmnrs", "aeiou")]
BASELINES = ("kgw", "mpac", "cyclic-shift", "ctwl")


def save_tiny_model(folder):
    vocab = {word: number for number, word in enumerate(["<end>", "<unknown>", *WORDS])}
    backend = tokenizers.Tokenizer(tokenizers.models.WordLevel(vocab, unk_token="<unknown>"))
    backend.pre_tokenizer = tokenizers.pre_tokenizers.WhitespaceSplit()
    PreTrainedTokenizerFast(tokenizer_object=backend, eos_token="<end>").save_pretrained(folder)
    torch.manual_seed(0)
    shape = {"n_embd": 16, "n_layer": 1, "n_head": 1, "initializer_range": 0.1, "tie_word_embeddings": False}
    GPT2LMHeadModel(GPT2Config(vocab_size=len(vocab), bos_token_id=0, eos_token_id=0, **shape)).save_pretrained(folder)
    return folder


def random_words(draws, count):
    return " ".join(draws.choices(WORDS, k=count))
