"""The local stack: `up`, `status` and `demo`."""

import logging
import sys
from typing import TYPE_CHECKING

import click

from credid.cli.options import home_option, json_option
from credid.cli.terminal import print_table, warn
from credid.pipeline.runtime.home import Home

if TYPE_CHECKING:
    from credid.ops.local.status import Status


def _announce(running: "Status") -> None:
    # Anywhere but on a terminal, this line ends in somebody's log. `credid status` has the link with its token.
    links = {name: url if sys.stdout.isatty() else url.partition("#")[0] for name, url in running.pages.items()}
    pages = "".join(f" {name}={url}" for name, url in links.items())
    click.echo(f"ready kafka={running.kafka} ttp={running.ttp}{pages}")


@click.command()
@click.option(
    "--vendor", "vendors", multiple=True, metavar="NAME=MODEL:SCHEME", help="Enrol a local vendor. Repeatable."
)
@click.option(
    "--bootstrap", "--bootstrap-servers", metavar="HOST:PORT,...", help="Use this cluster, and start no broker."
)
@home_option
def up(vendors: tuple[str, ...], bootstrap: str | None, home: Home) -> None:
    """Run Kafka, the TTP and the agents until stopped.

    Vendors of earlier runs come back by themselves. A new home with its own broker and no --vendor gets acme on gpt2.
    """
    from credid.ops.local.preparation import parse_vendor
    from credid.ops.local.stack import Stack

    offers = [parse_vendor(vendor) for vendor in vendors]
    logging.basicConfig(format="%(message)s", level=logging.CRITICAL)
    logging.getLogger("credid.ops").setLevel(logging.INFO)
    Stack(home, offers, bootstrap).run(_announce)


@click.command()
@json_option
@home_option
def status(as_json: bool, home: Home) -> None:
    """Show the addresses and processes of the running stack."""
    from credid.ops.local.status import read_status

    running = read_status(home)
    if as_json:
        click.echo(running.model_dump_json())
        return
    for name, address in {"kafka": running.kafka, "ttp": running.ttp, **running.pages}.items():
        click.echo(f"{name}: {address}")
    rows = [(one.role, one.vendor or "", one.pid, one.metrics or "") for one in running.processes]
    print_table(("role", "vendor", "pid", "metrics"), rows)


@click.command()
@click.option("--home", help="Keep the stack's state here.  [default: a temporary folder]", metavar="DIRECTORY")
@click.pass_context
def demo(context: click.Context, home: str | None) -> None:
    """Start a stack, generate, attack, audit, and show the truth beside each verdict."""
    from credid.ops.local.processes import unwind_on_sigterm
    from credid.toolkit.demo import run_demo

    unwind_on_sigterm()
    trials = run_demo(home or context.meta.get("home"), warn)
    columns = ("text", "truth", "verdict", "vendor", "generation", "assurance", "verbatim", "log10 p", "right")
    print_table(columns, [trial.row() for trial in trials])
    click.echo(
        f"\n{sum(trial.is_right for trial in trials)} of {len(trials)} verdicts are right, and all were verified."
    )
    if any(trial.accuses_the_innocent for trial in trials):
        raise click.ClickException("a text was attributed to a vendor that did not write it")
