"""The long-running services, and the TTP's upkeep."""

from contextlib import closing
from pathlib import Path
from typing import Literal

import click

from credid.cli.groups import Group
from credid.cli.options import existing_file, home_option
from credid.pipeline.runtime.home import Home, write_private

_ROLE = click.Choice(["agent", "checker", "operator"])


@click.command()
@click.argument("role", type=click.Choice(["recorder", "dispatcher", "checker", "extractor", "voter"]))
@click.option("--vendor", help="Whose extractor this is.  [default: the home's only vendor]")
@home_option
def agent(role: str, vendor: str | None, home: Home) -> None:
    """Run one agent. Workers of the same role share its partitions."""
    from credid.agents.worker import run_agent
    from credid.pipeline.runtime.logs import log_as_json

    log_as_json(role)
    if role == "extractor":
        from credid.agents.extractor import Extractor
        from credid.cli.vendor.membership import chosen_vendor

        run_agent(Extractor(home, chosen_vendor(home, vendor)))
    if vendor:
        raise click.UsageError("only an extractor has a --vendor")
    from credid.pipeline.runtime.settings import load_settings

    if role == "checker":
        from credid.agents.checker import Checker  # the others need no engine

        run_agent(Checker(home, load_settings(home)))
    from credid.agents.dispatcher import Dispatcher
    from credid.agents.recorder import Recorder
    from credid.agents.voter import Voter

    kinds: dict[str, type[Recorder | Dispatcher | Voter]] = {
        "recorder": Recorder,
        "dispatcher": Dispatcher,
        "voter": Voter,
    }
    run_agent(kinds[role](home, load_settings(home)))


@click.group(cls=Group)
def ttp() -> None:
    """Run and look after the trusted third party."""


@ttp.command()
@home_option
def serve(home: Home) -> None:
    """Run one replica. It creates or upgrades the database."""
    from credid.pipeline.runtime.logs import log_as_json
    from credid.pipeline.runtime.settings import load_settings
    from credid.ttp.service import server

    log_as_json("ttp")
    server.serve(home, load_settings(home))


@ttp.command()
@click.argument("role", type=_ROLE)
@click.argument("name")
@click.option("--save", is_flag=True, help="Keep the token in the home, and do not print it.")
@click.option("--revoke", is_flag=True, help="Withdraw the tokens of this name, and make no new one.")
@home_option
def token(role: Literal["agent", "checker", "operator"], name: str, save: bool, revoke: bool, home: Home) -> None:
    """Make a token for an agent, a checker or an operator. Needs the database."""
    from credid.pipeline.runtime.settings import load_settings
    from credid.ttp.authority import Authority
    from credid.ttp.registry import credentials
    from credid.ttp.storage.database import Lock

    with (
        closing(Authority(home, load_settings(home)).database) as database,
        database.write(Lock.REGISTRY) as connection,
    ):
        if revoke:
            if not credentials.withdraw(connection, role, name):
                raise click.ClickException(f"no {role} token has that name")
            return
        secret = credentials.issue(connection, role, name).token
    if save:
        write_private(home.token_file(role), secret + "\n")
    else:
        click.echo(secret)


@ttp.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@home_option
def backup(file: Path, home: Home) -> None:
    """Write the database to a new FILE, while it serves. Keep the master key apart from it."""
    from credid.pipeline.runtime.settings import load_settings
    from credid.ttp.authority import open_database
    from credid.ttp.storage.backup import back_up

    with closing(open_database(home, load_settings(home))) as database:
        click.echo(f"{back_up(database, file):,} rows written. They open only with this installation's master key.")


@ttp.command()
@click.argument("file", type=existing_file)
@home_option
def restore(file: Path, home: Home) -> None:
    """Fill an empty database from a backup. Needs the master key."""
    from credid.pipeline.runtime.settings import load_settings
    from credid.ttp.authority import open_database
    from credid.ttp.storage import backup as backups
    from credid.ttp.storage.vault import load_vault

    settings = load_settings(home)
    vault = load_vault(home, settings.ttp, may_create=False)
    with closing(open_database(home, settings)) as database:
        click.echo(f"{backups.restore(database, vault, file):,} rows restored.")


@ttp.command("rotate-key")
@home_option
def rotate_key(home: Home) -> None:
    """Sign with a new key from now on. The old ones stay published."""
    from credid.ops.membership import operator_client
    from credid.pipeline.proofs.keyring import save_keys
    from credid.pipeline.runtime.settings import load_settings

    with operator_client(home, load_settings(home)) as client:
        keys = client.rotate_signing_key()
    save_keys(home, keys)
    click.echo(f"The TTP now signs with {keys.keys[-1].key_id}.")
