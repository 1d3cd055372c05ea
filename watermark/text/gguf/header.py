"""A GGUF file's metadata. The `gguf` library makes arrays for every entry, which takes it many times as long."""

import mmap
import struct
from pathlib import Path
from typing import Any

from credid.watermark.records import WatermarkError

_VERSIONS = (2, 3)
_NUMBERS = {0: "B", 1: "b", 2: "H", 3: "h", 4: "I", 5: "i", 6: "f", 7: "?", 10: "Q", 11: "q", 12: "d"}
_STRING, _ARRAY = 8, 9


def read_metadata(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if data.read(4) != b"GGUF":
                raise ValueError("it does not begin as one")
            version, _, entries = _numbers(data, "IQQ")
            if version not in _VERSIONS:
                raise ValueError(f"its version is {version}, and only little-endian files of 2 and 3 are known")
            return {_value(data, _STRING): _value(data, *_numbers(data, "I")) for _ in range(entries)}
    except OSError as error:
        raise WatermarkError(f"{path} cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise WatermarkError(f"{path} is not a GGUF file that can be read: {error}") from None
    except (struct.error, KeyError, RecursionError):
        raise WatermarkError(f"{path} is cut short or damaged") from None


def _numbers(data: mmap.mmap, layout: str) -> tuple[Any, ...]:
    return struct.unpack(f"<{layout}", data.read(struct.calcsize(f"<{layout}")))


def _value(data: mmap.mmap, kind: int) -> Any:
    if kind == _STRING:
        return data.read(_length(data)).decode(errors="replace")
    if kind != _ARRAY:
        return _numbers(data, _NUMBERS[kind])[0]
    (inner,), count = _numbers(data, "I"), _length(data)
    if inner in _NUMBERS:
        return list(_numbers(data, f"{count}{_NUMBERS[inner]}"))
    return [_value(data, inner) for _ in range(count)]


def _length(data: mmap.mmap) -> int:
    length = int.from_bytes(field := data.read(8), "little")
    if len(field) < 8 or length > len(data) - data.tell():
        raise struct.error
    return length
