"""Results that take a model minutes to make, kept as JSON files in the user's cache."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import platformdirs

_Result = TypeVar("_Result")


def digest(description: Any) -> bytes:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).digest()


class ResultCache:
    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder or platformdirs.user_cache_path("credid") / "toolkit"

    def get(self, description: Any, make: Callable[[], _Result]) -> _Result:
        """`description` must hold everything that the result depends on. Both must survive JSON unchanged."""
        path = self._path(description)
        if path.is_file():
            return cast(_Result, json.loads(path.read_text()))
        result = make()
        self.folder.mkdir(parents=True, exist_ok=True)
        # Renamed into place, so that an interrupted or parallel run never leaves half a file.
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(result))
        draft.replace(path)
        return result

    def has(self, description: Any) -> bool:
        return self._path(description).is_file()

    def _path(self, description: Any) -> Path:
        return self.folder / f"{digest(description).hex()}.json"
