"""Reading an experiment file. Each `sweep` inherits the profile's keys, and the profile the file's."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import Field, ValidationError

from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import decode_text
from credid.toolkit.errors import ToolkitError
from credid.toolkit.experiments.cells import (
    BenchCell,
    CapabilityCell,
    Cell,
    ChatCell,
    ForgeryCell,
    IdentificationCell,
    RecoveryCell,
    Strict,
)
from credid.toolkit.experiments.results import Column

SHIPPED = Path(__file__).with_name("shipped")
DEFAULT_PROFILE = "small"
_KINDS: dict[str, type[Cell]] = {
    "chat": ChatCell,
    "recovery": RecoveryCell,
    "identification": IdentificationCell,
    "forgery": ForgeryCell,
    "capability": CapabilityCell,
    "bench": BenchCell,
}
# A list in one of these keys, or in a parameter, gives a cell for each of its values. The last varies fastest.
_AXES = (
    "benchmark",
    "model",
    "data",
    "setting",
    "task",
    "scheme",
    "bits",
    "replies",
    "strength",
    "floor",
    "among",
    "attack",
    "audit",
)
_Model = TypeVar("_Model", bound=Strict)


class Plot(Strict):
    x: Column
    y: Column
    series: list[Column] = Field(default=["scheme"])
    panels: list[Column] = Field(default=[])


class Heading(Strict):
    title: str
    kind: Literal["chat", "recovery", "identification", "forgery", "capability", "bench"] = "recovery"
    plots: list[Plot] = Field(default=[])
    sweep: list[dict[str, Any]] = Field(default=[{}], min_length=1)


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    plots: list[Plot]
    cells: list[Cell]
    folder: Path  # paths in the file start here


def load_experiment(name_or_path: str, profile: str | None = None) -> Experiment:
    path = _find(name_or_path)
    try:
        keys = tomllib.loads(decode_text(path.read_bytes()))
    except (ValueError, InputError) as error:
        raise ToolkitError(f"{path} is not TOML: {error}") from None
    profiles = keys.pop("profile", {})
    if not isinstance(profiles, dict) or not all(isinstance(each, dict) for each in profiles.values()):
        raise ToolkitError(f"{path}: a profile is a table, such as [profile.small]")
    if not profiles and profile is None:
        return _experiment(path, None, keys)
    # All of them, so that a slip in the full profile shows before a GPU is hired.
    experiments = {name: _experiment(path, name, keys | own) for name, own in profiles.items()}
    if (chosen := profile or DEFAULT_PROFILE) not in experiments:
        raise ToolkitError(f"{path} has no profile {chosen!r}. It has: {', '.join(profiles) or 'none'}")
    return experiments[chosen]


def _find(name_or_path: str) -> Path:
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    path = Path(name_or_path) if Path(name_or_path).is_file() else shipped.get(name_or_path)
    if path is None:
        raise ToolkitError(f"{name_or_path!r} is neither a file nor one of: {', '.join(shipped)}")
    return path


def _experiment(path: Path, profile: str | None, keys: Mapping[str, Any]) -> Experiment:
    where = f"{path}, profile {profile}" if profile else str(path)
    inherited = {key: value for key, value in keys.items() if key not in Heading.model_fields}
    heading = _validated(Heading, {key: keys[key] for key in keys.keys() - inherited.keys()}, where, inherited)
    cells: list[Cell] = []
    for number, sweep in enumerate(heading.sweep, start=1):
        place = f"{where}, sweep {number}"
        for choice in _choices(inherited | sweep, place):
            cell = _validated(_KINDS[heading.kind], choice, place, choice)
            # Bits make no difference to unmarked or zero-bit text.
            if isinstance(cell, RecoveryCell):
                cell = cell.model_copy(update={"bits": cell.message_bits})
            if cell not in cells:
                cells.append(cell)
    name = f"{path.stem}-{profile}" if profile else path.stem
    return Experiment(name, heading.title, heading.plots, cells, path.parent)


def _choices(keys: Mapping[str, Any], where: str) -> Iterator[dict[str, Any]]:
    params = keys.get("params", {})
    if not isinstance(params, dict):
        raise ToolkitError(f"{where}: params must be a table, such as {{ delta = [1, 2] }}")
    for chosen in _combinations(params, where):
        for axes in _combinations({key: keys[key] for key in _AXES if key in keys}, where):
            yield {**keys, **axes, "params": chosen}


def _combinations(axes: Mapping[str, Any], where: str) -> Iterator[dict[str, Any]]:
    if empty := [key for key, values in axes.items() if values == []]:
        raise ToolkitError(f"{where}: {empty[0]} is an empty list, so there is nothing to run")
    for values in product(*(value if isinstance(value, list) else [value] for value in axes.values())):
        yield dict(zip(axes, values, strict=True))


def _validated(kind: type[_Model], keys: Mapping[str, Any], where: str, given: Mapping[str, Any]) -> _Model:
    try:
        return kind.model_validate(keys)
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            key, message = ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "extra_forbidden":
                message = "unknown key" + (f". Known: {', '.join(kind.model_fields)}" if key in given else "")
            faults.append(f"{key}: {message}" if key else message)
        raise ToolkitError(f"{where}: {'; '.join(faults)}") from None
