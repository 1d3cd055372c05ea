"""Named submitters, who see only their own verdicts."""

import click

from credid.cli.groups import Group
from credid.cli.options import home_option, kafka_user_option
from credid.cli.terminal import warn
from credid.pipeline.runtime.home import Home


@click.group(cls=Group)
def submitter() -> None:
    """Add, list and remove submitters who see only their own verdicts."""


@submitter.command()
@click.argument("name")
@kafka_user_option
@home_option
def add(name: str, kafka_user: str | None, home: Home) -> None:
    """Make its topics, Kafka user and console token, and print its credid.toml. Again, it replaces the secrets."""
    from credid.ops import membership
    from credid.pipeline.runtime.settings import load_settings

    settings = load_settings(home)
    click.echo(membership.submitter_file(*membership.add_submitter(home, settings, name, kafka_user=kafka_user)))
    warn("This is a secret. The token opens the console, and the file belongs in the submitter's home.")
    if not settings.kafka.has_credentials:
        warn("This broker has no users, so whoever reaches it can read every submitter's topics.")


@submitter.command("list")
@home_option
def list_submitters(home: Home) -> None:
    """Show their names."""
    from credid.ops.membership import operator_client
    from credid.pipeline.runtime.settings import load_settings

    with operator_client(home, load_settings(home)) as ttp:
        for name in ttp.submitters():
            click.echo(name)


@submitter.command()
@click.argument("name")
@home_option
def remove(name: str, home: Home) -> None:
    """End its token and its Kafka rights."""
    from credid.ops import membership
    from credid.pipeline.runtime.settings import load_settings

    membership.remove_submitter(home, load_settings(home), name)
