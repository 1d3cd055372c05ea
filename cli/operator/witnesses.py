"""The witnesses whose cosignatures the TTP hands on."""

import click

from credid.cli.groups import Group
from credid.cli.options import home_option, json_option
from credid.cli.terminal import printable
from credid.pipeline.runtime.home import Home

_key_argument = click.argument("verifier_key", metavar="KEY")


@click.group(cls=Group)
def witness() -> None:
    """Add, list and remove the log's witnesses."""


@witness.command()
@_key_argument
@home_option
def add(verifier_key: str, home: Home) -> None:
    """Take cosignatures under KEY, as `credid monitor --cosign` prints it."""
    from credid.ops.membership import operator_client
    from credid.pipeline.runtime.settings import load_settings

    with operator_client(home, load_settings(home)) as ttp:
        ttp.add_witness(verifier_key)


@witness.command("list")
@json_option
@home_option
def list_witnesses(as_json: bool, home: Home) -> None:
    """Show each one's key, and how much of the log it has cosigned. Needs no token."""
    from credid.pipeline.runtime.settings import load_settings
    from credid.ttp.client import PublicClient

    with PublicClient(load_settings(home).ttp) as ttp:
        for one in ttp.witnesses():
            click.echo(
                one.model_dump_json(ensure_ascii=True) if as_json else printable(f"{one.verifier_key} {one.size}")
            )


@witness.command()
@_key_argument
@home_option
def remove(verifier_key: str, home: Home) -> None:
    """Hand on its cosignatures no more."""
    from credid.ops.membership import operator_client
    from credid.pipeline.runtime.settings import load_settings

    with operator_client(home, load_settings(home)) as ttp:
        ttp.remove_witness(verifier_key)
