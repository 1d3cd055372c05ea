"""`credid read`: what an audit of some files would be about."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from credid.cli.options import column_option, json_option
from credid.cli.terminal import printable, warn

if TYPE_CHECKING:
    from credid.documents import Extract


def _as_json(text: "Extract") -> str:
    """A record that `credid audit` takes. In ASCII, so that no character can steer a terminal."""
    origin = text.origin.model_dump(mode="json", exclude_defaults=True)
    notes = {"origin": origin, "skipped": text.skipped} | ({"labels": text.labels} if text.labels else {})
    return json.dumps(text.model_dump(mode="json") | notes, separators=(",", ":"))


def _as_text(text: "Extract") -> str:
    """The text is indented, so that none of its lines can pass for one of ours."""
    facts = [f"id: {text.id}", f"from: {text.origin}", *(f"not read: {note}" for note in text.skipped)]
    facts += [f"left out, as too short to carry a mark: {', '.join(text.labels)}"] * bool(text.labels)
    lines = printable(text.text.replace("\r\n", "\n"), keep="\n\t").removesuffix("\n").split("\n")
    return "\n".join([*map(printable, facts), *(line and f"    {line}" for line in lines), ""])


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(allow_dash=True, path_type=Path))
@column_option
@json_option
def read(files: tuple[Path, ...], column: str | None, as_json: bool) -> None:
    """Show the texts that `audit` would take from files.

    Each comes with its origin, and with what was skipped. Nothing is sent, and no stack need run.
    The exit status is 1 if a file or a part of one gave no text.
    """
    from credid.documents import Unreadable, read_inputs

    texts = failures = 0
    for item in read_inputs(files, column=column):
        if isinstance(item, Unreadable):
            failures += 1
            warn(str(item))
        else:
            texts += 1
            click.echo(_as_json(item) if as_json else _as_text(item))
    if failures:
        raise click.ClickException(f"{failures} could not be read, and {texts} would be audited")
