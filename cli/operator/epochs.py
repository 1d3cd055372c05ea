"""The operator's commands on epochs."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from credid.cli.groups import Group
from credid.cli.options import home_option, json_option
from credid.cli.terminal import print_table
from credid.pipeline.runtime.home import Home, write_private

if TYPE_CHECKING:
    from credid.ttp.client import OperatorClient


def _operator(home: Home, timeout_s: float = 60) -> "OperatorClient":
    from credid.ops.membership import operator_client
    from credid.pipeline.runtime.settings import load_settings

    return operator_client(home, load_settings(home), timeout_s)


def _checked_id(_: click.Context, __: click.Parameter, value: str) -> str:
    if not re.fullmatch(r"[0-9a-f]{32}", value):
        raise click.BadParameter("an epoch's id is 32 hex digits, as in `credid epoch list`")
    return value


_epoch_argument = click.argument("epoch_id", metavar="EPOCH", callback=_checked_id)


@click.group(cls=Group)
def epoch() -> None:
    """List, close and disclose epochs."""


@epoch.command("list")
@json_option
@home_option
def list_epochs(as_json: bool, home: Home) -> None:
    """Show every epoch, oldest first."""
    with _operator(home) as ttp:
        epochs = ttp.epochs()
    if as_json:
        for info in epochs:
            click.echo(info.model_dump_json())
        return
    columns = ("id", "vendor", "model", "version", "scheme", "bits", "issued", "state")
    print_table(columns, [[getattr(info, column) for column in columns] for info in epochs])


@epoch.command()
@_epoch_argument
@home_option
def close(epoch_id: str, home: Home) -> None:
    """Issue no more seeds under this key. Its texts stay attributable."""
    with _operator(home) as ttp:
        ttp.close_epoch(epoch_id)


@epoch.command()
@_epoch_argument
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@home_option
def disclose(epoch_id: str, file: Path, home: Home) -> None:
    """Write a closed epoch's evidence bundle to FILE.

    It holds the key, with which anyone can forge this epoch's mark. The log records that, and later verdicts say so.
    """
    with _operator(home, timeout_s=3600) as ttp:
        write_private(file, ttp.bundle_file(epoch_id))
