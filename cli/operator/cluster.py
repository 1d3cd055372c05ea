"""Preparing a Kafka cluster. All but `check` need a Kafka user that may administer it."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from credid.cli.groups import Group
from credid.cli.options import home_option, json_option, kafka_user_option
from credid.cli.terminal import print_table
from credid.pipeline.runtime.home import Home

if TYPE_CHECKING:
    from credid.ops.kafka.access import KafkaRole


@click.group(cls=Group)
def kafka() -> None:
    """Create or check a cluster's topics, users and ACLs."""


@kafka.command()
@click.option("--vendor", "vendors", multiple=True, help="Also this vendor's topic and ACLs. Repeatable.")
@home_option
def setup(vendors: tuple[str, ...], home: Home) -> None:
    """Create the topics, give all the settings' retention and partitions, and set the ACLs. Safe to repeat."""
    from credid.ops.kafka.access import AGENTS
    from credid.ops.kafka.cluster import Cluster
    from credid.pipeline.runtime.settings import load_settings
    from credid.vendor_adapters.identity import checked_name

    settings = load_settings(home).kafka
    names = [checked_name(vendor) for vendor in vendors]
    with Cluster(settings) as cluster:
        click.echo("topics: " + " ".join(cluster.create_topics(names, update=True)))
        if not settings.has_credentials:
            click.echo("ACLs: none, as kafka.username is not set. Whoever reaches the brokers can read every text.")
        elif not cluster.makes_users:
            click.echo("ACLs: `credid kafka user ROLE --kafka-user USER` sets them for each user.")
        else:
            for role in (*AGENTS, "submitter"):
                cluster.allow(role)
            for name in names:
                cluster.allow("vendor", name)
            click.echo("ACLs: set. `credid kafka user ROLE` makes each user's password.")


@kafka.command()
@click.argument("role", type=click.Choice(["dispatcher", "checker", "voter", "recorder", "submitter", "console"]))
@click.argument("name", required=False)
@kafka_user_option
@click.option("--remove", is_flag=True, help="Delete the user and its ACLs.")
@home_option
def user(role: "KafkaRole", name: str | None, kafka_user: str | None, remove: bool, home: Home) -> None:
    """Give a user its ACLs and a new password, and print its settings."""
    from credid.ops.kafka.cluster import Cluster
    from credid.pipeline.runtime.settings import load_settings
    from credid.vendor_adapters.identity import checked_name

    name = name and checked_name(name, "user")
    with Cluster(load_settings(home).kafka) as cluster:
        if remove:
            cluster.remove_user(role, name, user=kafka_user)
        elif kafka_user:
            cluster.allow(role, name, user=kafka_user)
        else:
            username, password = cluster.add_user(role, name)
            click.echo(f'[kafka]\nusername = "{username}"\npassword = "{password}"')


@kafka.command()
@click.option("--vendor", "vendors", multiple=True, help="A vendor whose topic must be there. Repeatable.")
@click.option("--submitter", "submitters", multiple=True, help="The same for a named submitter.")
@click.option(
    "--user",
    "users",
    multiple=True,
    metavar="WHO=USER",
    help="The Kafka user of a role, vendor or submitter. Repeatable.",
)
@json_option
@home_option
def check(
    vendors: tuple[str, ...], submitters: tuple[str, ...], users: tuple[str, ...], as_json: bool, home: Home
) -> None:
    """Compare the topics and ACLs with what is needed, and change nothing. Exit status 1 if any is wrong."""
    from credid.ops.kafka.inspection import inspect
    from credid.pipeline.runtime.settings import load_settings
    from credid.vendor_adapters.identity import checked_name

    if unsplit := [one for one in users if "=" not in one]:
        raise click.BadParameter(f"{unsplit[0]!r} is not WHO=USER, such as voter=svc-7", param_hint="--user")
    names = [checked_name(one) for one in vendors], [checked_name(one, "submitter") for one in submitters]
    findings = list(inspect(load_settings(home).kafka, *names, dict(one.split("=", 1) for one in users)))
    if as_json:
        for finding in findings:
            click.echo(json.dumps(asdict(finding)))
    else:
        print_table(("what", "status", "detail"), [(one.subject, one.status, one.detail) for one in findings])
    if wrong := sum(one.status == "wrong" for one in findings):
        raise click.ClickException(f"{wrong} are not as they should be")
