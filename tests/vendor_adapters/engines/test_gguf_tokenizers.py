"""A GGUF file's tokenizer, read without llama.cpp, against llama.cpp's own."""

import struct
from pathlib import Path

import pytest
import tokenizers
from transformers import LlamaConfig, PreTrainedTokenizerFast

from credid.watermark import Tokenizer, WatermarkError
from credid.watermark.text.gguf.splits import SPLITS
from tests.vendor_adapters.engines.gguf_files import byte_level_vocabulary, needs_llama_cpp, shape_of, write_file

TEXTS = [
    "It's 12345 naïve McDonald's, ISN'T it?\n\n  - Yes: $3.50 (or so)...",
    " opens with a space,  two\tand a tab\n",
    "日本語 and два 🦊 snake_case/path <tool_call> x",
]
PIECES = ["▁", *"abdehilnorst", "▁a", "an", "▁an", "nd", "▁and", "th", "▁t", "▁th", "▁the", "he", "▁▁", "it", "▁it"]
SENTENCEPIECE = {
    "model": "llama",
    "tokens": ["<unk>", "<s>", "</s>", *(f"<0x{byte:02X}>" for byte in range(256)), *PIECES],
    "token_type": [2, 3, 3, *[6] * 256, *[1] * len(PIECES)],
    "scores": [0.0] * 259 + [-float(rank * 7 % len(PIECES)) for rank in range(len(PIECES))],
}
BYTES = {
    "model": "gpt2",
    "pre": "smollm",
    "tokens": ["<s>", "a", "b", "ab"],
    "token_type": [3, 1, 1, 1],
    "merges": ["a b"],
}


def saved(folder, vocabulary):
    metadata = {name if "." in name else f"tokenizer.ggml.{name}": value for name, value in vocabulary.items()}
    return write_file(folder / "vocabulary.gguf", shape_of(LlamaConfig()) | metadata)


def assert_same_ids(path):
    from llama_cpp import Llama

    ours, theirs = Tokenizer.from_pretrained(path), Llama(path, vocab_only=True, verbose=False)
    assert [ours.encode(text)[0].tolist() for text in TEXTS] == [
        theirs.tokenize(text.encode(), add_bos=False) for text in TEXTS
    ]


@pytest.fixture(scope="module")
def merges_across_words():
    """Trained with no splits, so that a split in the wrong place shows in the ids."""
    backend, as_bytes = tokenizers.Tokenizer(tokenizers.models.BPE()), tokenizers.pre_tokenizers.ByteLevel
    backend.pre_tokenizer = as_bytes(add_prefix_space=False, use_regex=False)
    trainer = tokenizers.trainers.BpeTrainer(initial_alphabet=as_bytes.alphabet(), show_progress=False)
    backend.train_from_iterator([text[at : at + 4] for text in TEXTS for at in range(len(text))], trainer)
    return PreTrainedTokenizerFast(tokenizer_object=backend, bos_token="<s>", eos_token="</s>")


# One name of each family, but for that of Qwen 3.5, which the llama.cpp of `make llama-cpp` does not know yet.
@needs_llama_cpp
@pytest.mark.parametrize(
    "split", sorted({*{one: name for name, one in reversed(SPLITS.items())}.values()} - {"qwen35"})
)
def test_each_way_to_split_gives_the_ids_of_llama_cpp(tmp_path, merges_across_words, split):
    assert_same_ids(saved(tmp_path, byte_level_vocabulary(merges_across_words, split)))


@needs_llama_cpp
@pytest.mark.parametrize("opening_space", [True, False])
def test_sentencepiece_gives_the_ids_of_llama_cpp(tmp_path, opening_space):
    assert_same_ids(saved(tmp_path, SENTENCEPIECE | {"add_space_prefix": opening_space}))


@needs_llama_cpp
@pytest.mark.parametrize("opens", [True, False])
def test_a_prompt_opens_with_a_start_token_where_llama_cpp_gives_it_one(tmp_path, opens):
    from llama_cpp import Llama

    from credid.vendor_adapters.engines.llama_cpp.models import prompt_tokenizer

    path = saved(tmp_path, SENTENCEPIECE | {"add_bos_token": opens})
    llama = Llama(path, vocab_only=True, verbose=False)
    ours = prompt_tokenizer(llama, Tokenizer.from_pretrained(path), "{{ bos_token }}{{ messages[0].content }}")
    assert ours.encode("the end") == llama.tokenize(b"the end")
    chat = ours.apply_chat_template([{"role": "user", "content": "the end"}], return_dict=False)
    assert chat == llama.tokenize(b"<s>the end", add_bos=False, special=True)


@pytest.mark.parametrize(
    ("vocabulary", "fingerprint"), [(SENTENCEPIECE, "0d2e2f120fc364b6"), (BYTES, "79974add3978fa17")]
)
def test_a_files_fingerprint_never_changes(tmp_path, vocabulary, fingerprint):
    assert Tokenizer.from_pretrained(saved(tmp_path, vocabulary)).fingerprint[:16] == fingerprint


@pytest.mark.parametrize(
    ("vocabulary", "cause"),
    [
        (BYTES | {"model": "rwkv"}, "unknown kind 'rwkv'"),
        (BYTES | {"pre": "novel"}, "unknown way 'novel'. Enrol the Hugging Face model"),
        ({"model": "llama"}, "lacks tokenizer.ggml.tokens"),
        (BYTES | {"tokens": 7}, "damaged"),
        (BYTES | {"merges": ["a c"]}, "not a serialised tokenizer"),
    ],
)
def test_a_tokenizer_that_cannot_be_followed_is_refused(tmp_path, vocabulary, cause):
    with pytest.raises(WatermarkError, match=cause):
        Tokenizer.from_pretrained(saved(tmp_path, vocabulary))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "empty file"),
        (lambda data: b"<html>" + data, "does not begin as one"),
        (lambda data: data[:4] + struct.pack(">I", 3) + data[8:], "only little-endian"),
        (lambda data: data[:-60], "cut short"),
        (lambda data: data[:24] + b"\xff" * 8 + data[32:], "cut short or damaged"),
    ],
)
def test_a_spoilt_file_is_named(tmp_path, spoil, cause):
    file = Path(saved(tmp_path, BYTES))
    file.write_bytes(spoil(file.read_bytes()))
    with pytest.raises(WatermarkError, match=f"vocabulary.gguf.*{cause}"):
        Tokenizer.from_pretrained(str(file))


def test_a_missing_file_is_not_looked_for_on_the_hub(tmp_path):
    with pytest.raises(WatermarkError, match="cannot be read: No such file"):
        Tokenizer.from_pretrained(str(tmp_path / "absent.gguf"))
