"""Output for people. Whatever others wrote is shown as text, and never steers the terminal."""

import json
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

import click

if TYPE_CHECKING:
    from credid.pipeline.wire.verdicts import Attribution, Verdict

Item = TypeVar("Item")

VERDICT_COLUMNS = ("id", "outcome", "vendor", "log10 p", "detail")
_UNSAFE = ("Cc", "Cf", "Cs", "Zl", "Zp")  # controls, bidi overrides, lone surrogates, line breaks


def printable(text: str, keep: str = "") -> str:
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in _UNSAFE and character not in keep else character
        for character in text
    )


def warn(message: str) -> None:
    click.echo(printable(message), err=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    table = Table(*(Column(name, overflow="fold") for name in columns), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def with_progress(items: Iterable[Item], total: int | None, label: str) -> Iterator[Item]:
    """Show a bar on standard error, if that is a terminal, until the items run out."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    quiet = not sys.stderr.isatty()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False, disable=quiet) as bar:
        yield from bar.track(items, total=total, description=label)


def _likeness(found: "Attribution") -> str:
    late = ", made after an audit" if found.verbatim_rests_on == "vendor_after_audit" else ""
    if found.verbatim:
        return f"word for word by the vendor's record{late}"
    if span := getattr(found, "verbatim_span", None):
        return f"characters {span[0] + 1} to {span[1]} word for word by the vendor's record{late}"
    return "not matched to a recorded reply" if found.verbatim is None else "not the recorded reply as a whole"


def verdict_row(verdict: "Verdict") -> tuple[str, str, str, str, str]:
    found = verdict.attributions
    details = [verdict.reason] if verdict.reason else []
    for one in found:
        state = _likeness(one)
        if getattr(one, "key_origin", None) == "vendor":
            state += ", the vendor's own key"
        exposure = f", key exposed since {one.key_exposed_at}" if one.key_exposed_at else ", key disclosed"
        details.append(f"{one.model}, {one.assurance}, {state}" + (exposure if one.key_known else ""))
    if verdict.unchecked_vendors and verdict.outcome != "inconclusive":
        details.append(f"not checked by the TTP: {', '.join(verdict.unchecked_vendors)}")
    vendors, strengths = ", ".join(one.vendor for one in found), ", ".join(f"{one.log10_p:.1f}" for one in found)
    return verdict.id, verdict.outcome, vendors, strengths, "; ".join(details)


def verdict_line(verdict: "Verdict") -> str:
    """JSON in ASCII, so that no character of an id or of metadata can steer a terminal."""
    return json.dumps(verdict.model_dump(mode="json"), separators=(",", ":"))
