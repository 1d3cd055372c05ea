"""The tokenizer inside a GGUF file, the format of llama.cpp's models."""

from pathlib import Path


def is_gguf(source: str) -> bool:
    return source.lower().endswith(".gguf") and not Path(source).is_dir()
