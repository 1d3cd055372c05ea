"""A vendor whose engine marks by itself: its config file, and the key that it has enrolled."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import decode_text
from credid.ttp import api
from credid.ttp.bridge import engine_scheme, epoch_of
from credid.watermark.schemes.engines.marks import Mark
from credid.watermark.schemes.engines.scheme import EngineScheme

CONFIG_BYTES_MAX = 65_536


def read_config(path: Path) -> dict[str, Any]:
    """Errors never quote the file, which may hold a key."""
    try:
        config = json.loads(_read(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not JSON: {error.msg}, at line {error.lineno}, column {error.colno}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not an engine's config: it nests too deep, or has too long a number") from None
    if not isinstance(config, dict):
        raise InputError(f"{path} must hold one JSON object: the engine's watermark settings")
    return config


def completed(scheme: EngineScheme, config: Mapping[str, Any], source: str) -> dict[str, Any]:
    """With what the engine would take from elsewhere: a key from its own file, and the model's number of logits."""
    config, fields = dict(config), scheme.kind_of(config).model_fields
    if "key_file" in fields and (key_file := config.pop("key_file", None)) is not None:
        digits = _read(Path(str(key_file))).strip()
        if config.get("key") is not None or not (digits.isascii() and digits.isdigit() and len(digits) <= 20):
            raise InputError("give either `key`, or a `key_file` that holds one decimal number")
        config["key"] = int(digits)
    if "vocab_size" in fields and "vocab_size" not in config:
        config["vocab_size"] = _vocab_size(source)
    return config


def enrolled_marks(table: api.SeedTable, model: str, version: str) -> list[Mark]:
    """Oldest first. The last is the one to serve with."""
    epochs = [entry.epoch for entry in table.entries if (entry.epoch.model, entry.epoch.version) == (model, version)]
    return [scheme.mark_of(epoch_of(epoch)) for epoch in epochs if (scheme := engine_scheme(epoch.scheme))]


def _read(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(CONFIG_BYTES_MAX + 1)
    if len(content) > CONFIG_BYTES_MAX:
        raise InputError(f"{path} is larger than {CONFIG_BYTES_MAX:,} bytes, so it is no engine's config")
    return decode_text(content)


def _vocab_size(source: str) -> Any:
    from huggingface_hub import hf_hub_download

    try:
        file = Path(source, "config.json") if Path(source).is_dir() else Path(hf_hub_download(source, "config.json"))
        config = json.loads(file.read_bytes())
        return config.get("vocab_size") or config["text_config"]["vocab_size"]
    except Exception:  # no such file or field, or one of the hub's many errors
        raise InputError(f"{source} has no config.json with a vocab_size: add that to the engine's config") from None
