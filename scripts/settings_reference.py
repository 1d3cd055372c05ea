"""The page that lists every setting, from the settings' own docstrings."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, SecretStr

from credid.pipeline.runtime.settings import Settings

_INTRODUCTION = """\
# Settings

Every process reads one file, `credid.toml` in its home. The home is `--home`, or `CREDID_HOME`, or `~/.credid`. All
settings are optional, and a name that is not listed here is an error.

| Source, strongest first | Example |
| --- | --- |
| The environment: `CREDID_`, the section, two underscores, the name | `CREDID_AUDIT__DEADLINE_S=60` |
| For a vendor, the addresses and Kafka user that came with its invitation | |
| `credid.toml` | `deadline_s = 60` under `[audit]` |
| The addresses that `credid up` chose | |
| The defaults below | |

This is the whole file, at its defaults. Copy only what you change: `credid up` picks free ports only where none is
set. A name that ends in `_s` is in seconds.

`python -m credid.scripts.reference docs` writes this page from `pipeline/runtime/settings.py`.
"""
_BOUNDS = {"minimum": "at least", "exclusiveMinimum": "above", "maximum": "at most", "exclusiveMaximum": "below"}
_WIDTH = 118


def _constraints(schema: dict[str, Any]) -> str:
    if "enum" in schema:
        return f" One of {', '.join(map(json.dumps, schema['enum']))}."
    if schema.get("writeOnly"):
        return " A secret."
    bounds = ", ".join(f"{words} {schema[key]}" for key, words in _BOUNDS.items() if key in schema)
    return f" {bounds.capitalize()}." if bounds else ""


def _section_lines(name: str, section: BaseModel) -> Iterator[str]:
    schemas = section.model_json_schema()["properties"]
    yield f"[{name}]"
    for setting, default in section:
        if "description" not in schemas[setting]:
            raise ValueError(f"the setting {name}.{setting} has no docstring")
        comment = " ".join(schemas[setting]["description"].split()) + _constraints(schemas[setting])
        yield from textwrap.wrap(comment, _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
        value = default.get_secret_value() if isinstance(default, SecretStr) else default
        # TOML has no null.
        yield f"# {setting} =" if value is None else f"{setting} = {json.dumps(value)}"


def settings_page() -> str:
    blocks = ["\n".join([f"## {name}\n", "```toml", *_section_lines(name, one), "```\n"]) for name, one in Settings()]
    return "\n".join([_INTRODUCTION, *blocks])
