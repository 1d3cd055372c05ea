"""Tiny random models. Their words read back exactly, hold a wide margin of evidence, and cost almost nothing."""

import re
from itertools import product

import tokenizers
import torch
from transformers import (
    AutoTokenizer,
    GPT2Config,
    GPT2LMHeadModel,
    LlamaConfig,
    LlamaForCausalLM,
    PreTrainedTokenizerFast,
)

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


def save_wordy_model(folder, tokenizer_of):
    """A Llama with a real model's tokenizer. It picks almost evenly among whole words, and never ends by itself."""
    tokenizer = AutoTokenizer.from_pretrained(tokenizer_of)
    tokenizer.save_pretrained(folder)
    whole_word = re.compile("[\u0120\u2581][a-z]{3,}")
    words = [index for token, index in tokenizer.get_vocab().items() if index < 4000 and whole_word.fullmatch(token)]
    shape = {"hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 1, "num_attention_heads": 1}
    ends = {"bos_token_id": tokenizer.eos_token_id, "eos_token_id": tokenizer.eos_token_id}
    torch.manual_seed(0)
    model = LlamaForCausalLM(LlamaConfig(vocab_size=len(tokenizer), max_position_embeddings=1024, **shape, **ends))
    with torch.no_grad():
        # One feature is large after every token, and lifts the words by some 40 nats.
        model.model.embed_tokens.weight.normal_()[:, 0] = 10
        model.lm_head.weight[words, 0] = 8
    model.save_pretrained(folder)
    return folder


def random_words(draws, count):
    return " ".join(draws.choices(WORDS, k=count))
