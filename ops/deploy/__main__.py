"""The steps that the Compose file runs: `python -m credid.ops.deploy`."""

import sys
from pathlib import Path

import click

from credid.ops.deploy import outsiders
from credid.ops.deploy.service_secrets import make_secrets
from credid.ops.local.preparation import parse_vendor
from credid.pipeline.errors import CredIDError
from credid.pipeline.runtime.home import Home
from credid.watermark import WatermarkError

_root = click.argument("root", type=click.Path(exists=True, file_okay=False, path_type=Path))


@click.group()
def deploy() -> None:
    """Prepare a Compose installation. ROOT holds a folder for each service."""


@deploy.command()
@_root
@click.option("--public-host", default="localhost", help="The name or address that outsiders use.")
def secrets(root: Path, public_host: str) -> None:
    """Make the passwords, and renew the certificates."""
    make_secrets(root, public_host)


@deploy.command()
@_root
@click.option("--vendor", required=True, metavar="NAME=MODEL:SCHEME")
def accounts(root: Path, vendor: str) -> None:
    """Make the topics, Kafka users and tokens, and enrol the vendor."""
    from credid.ops.deploy.accounts import make_accounts  # loads the database's libraries

    make_accounts(root, parse_vendor(vendor))


@deploy.command()
@click.argument("role", type=click.Choice(["vendor", "submitter", "named-submitter"]))
@click.argument("name")
@click.option("--bootstrap", envvar="PUBLIC_KAFKA", required=True, help="Kafka's published host:port.")
@click.option("--ttp-url", envvar="PUBLIC_TTP", required=True, help="The TTP's published URL.")
def admit(role: str, name: str, bootstrap: str, ttp_url: str) -> None:
    """For someone outside the containers, print a vendor's invitation or a submitter's credid.toml."""
    makers = {"vendor": outsiders.invitation, "submitter": outsiders.submitter_settings}
    click.echo(makers.get(role, outsiders.named_submitter_settings)(Home(), name, bootstrap, ttp_url))


if __name__ == "__main__":
    try:
        deploy()
    except (CredIDError, WatermarkError) as error:
        sys.exit(f"Error: {error}")
