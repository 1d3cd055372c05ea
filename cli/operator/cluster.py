"""Preparing a Kafka cluster. These commands need a Kafka user that may administer it."""

from typing import Literal

import click

from credid.cli.groups import Group
from credid.cli.options import home_option
from credid.pipeline.runtime.home import Home


@click.group(cls=Group)
def kafka() -> None:
    """Create topics, users and ACLs on a cluster."""


@kafka.command()
@click.option("--vendor", "vendors", multiple=True, help="Also this vendor's topic and ACLs. Repeatable.")
@home_option
def setup(vendors: tuple[str, ...], home: Home) -> None:
    """Create the topics with their retention and, if kafka.username is set, the ACLs. Safe to repeat."""
    from credid.ops.kafka.cluster import Cluster
    from credid.pipeline.runtime.settings import load_settings
    from credid.vendor_adapters.identity import checked_name

    settings = load_settings(home).kafka
    names = [checked_name(vendor) for vendor in vendors]
    with Cluster(settings) as cluster:
        click.echo("topics: " + " ".join(cluster.create_topics(names, update=True)))
        if not settings.username:
            click.echo("ACLs: none, as kafka.username is not set. Whoever reaches the brokers can read every text.")
            return
        for role in ("dispatcher", "checker", "voter", "recorder", "submitter"):
            cluster.allow(role)
        for name in names:
            cluster.allow("vendor", name)
        click.echo("ACLs: set. `credid kafka user ROLE` makes each user's password.")


@kafka.command()
@click.argument("role", type=click.Choice(["dispatcher", "checker", "voter", "recorder", "submitter"]))
@click.argument("name", required=False)
@click.option("--remove", is_flag=True, help="Delete the user and its ACLs.")
@home_option
def user(
    role: Literal["dispatcher", "checker", "voter", "recorder", "submitter"], name: str | None, remove: bool, home: Home
) -> None:
    """Give a user its ACLs and a new password, and print its settings."""
    from credid.ops.kafka.cluster import Cluster
    from credid.pipeline.runtime.settings import load_settings
    from credid.vendor_adapters.identity import checked_name

    with Cluster(load_settings(home).kafka) as cluster:
        if remove:
            cluster.remove_user(role, name and checked_name(name))
        else:
            username, password = cluster.add_user(role, name and checked_name(name))
            click.echo(f'[kafka]\nusername = "{username}"\npassword = "{password}"')
