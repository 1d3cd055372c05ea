"""Following the public log, and bearing witness to it."""

import json
import time
from typing import TYPE_CHECKING, Any

import click

from credid.cli.options import home_option
from credid.cli.terminal import warn
from credid.pipeline.errors import UnavailableError
from credid.pipeline.runtime.home import Home

if TYPE_CHECKING:
    from credid.pipeline.runtime.settings import TTPSettings
    from credid.ttp.monitor import Witness


def _show_entry(entry: dict[str, Any]) -> None:
    click.echo(json.dumps(entry))


def _as_witness(home: Home, name: str) -> tuple["Witness", "TTPSettings"]:
    """A vendor of this home has the TTP's address in its credentials, and needs no operator to make it a witness."""
    from credid.pipeline.runtime.settings import load_settings
    from credid.ttp.client import VendorClient
    from credid.ttp.monitor import Witness

    witness = Witness(home, name)
    warn(f"this witness's key is {witness.key}")
    if name not in home.vendor_names():
        return witness, load_settings(home).ttp
    from credid.vendor_adapters.identity import Identity

    identity = Identity.load(home, name)
    with VendorClient(identity.settings(home).ttp, identity.token) as ttp:
        ttp.add_witness(str(witness.key))
    return witness, identity.settings(home).ttp


@click.command()
@click.option("--once", is_flag=True, help="Check what is new, and stop.")
@click.option(
    "--interval", "interval_s", default=10.0, show_default=True, type=click.FloatRange(0.1), help="In seconds."
)
@click.option("--cosign", "name", metavar="NAME", help="Be a witness under this name. A vendor gives its own.")
@home_option
def monitor(once: bool, interval_s: float, name: str | None, home: Home) -> None:
    """Follow the public log. Exit status 1 if its history is rewritten.

    Prints each entry that is not a verdict. The home keeps the last good checkpoint.
    """
    from credid.pipeline.runtime.settings import load_settings
    from credid.ttp.client import PublicClient
    from credid.ttp.monitor import check_log

    size = None
    witness, settings = _as_witness(home, name) if name else (None, load_settings(home).ttp)
    with PublicClient(settings) as ttp:
        while True:
            try:
                head = check_log(ttp, home.monitor_file, _show_entry)
                if head.size != size:
                    if witness:
                        ttp.add_cosignature(witness.cosign_last_good())
                    warn(f"the log is consistent at {head.size:,} entries{', and cosigned' if witness else ''}")
                size = head.size
            except UnavailableError as error:
                if once:
                    raise
                warn(str(error))
            if once:
                return
            time.sleep(interval_s)
