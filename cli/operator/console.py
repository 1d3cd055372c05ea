"""The console: a page and an HTTP API for callers without Kafka."""

import click

from credid.cli.options import home_option
from credid.pipeline.runtime.home import Home


@click.command()
@click.option("--samples", is_flag=True, help="Let callers generate sample texts with the home's vendors.")
@home_option
def console(samples: bool, home: Home) -> None:
    """Serve the web console and the HTTP audit API."""
    from credid.console.server import serve
    from credid.pipeline.runtime.logs import log_as_json
    from credid.pipeline.runtime.settings import load_settings

    log_as_json("console")
    serve(home, load_settings(home), samples=samples)
