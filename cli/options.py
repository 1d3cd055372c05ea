"""Options that many commands share."""

from pathlib import Path

import click

from credid.pipeline.runtime.home import Home


def _chosen_home(context: click.Context, _: click.Parameter, path: Path | None) -> Home:
    # `credid --home DIR status` means the same as `credid status --home DIR`.
    return Home(path or context.meta.get("home"))


home_option = click.option(
    "--home",
    type=click.Path(file_okay=False, path_type=Path),
    callback=_chosen_home,
    help="Folder of settings, credentials and state.  [default: $CREDID_HOME or ~/.credid]",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
column_option = click.option("--column", help="The CSV column, or the JSON member, that holds the text.")
existing_file = click.Path(exists=True, dir_okay=False, path_type=Path)
kafka_user_option = click.option(
    "--kafka-user", metavar="USER", help="Give the rights to this Kafka user, which exists, and make none."
)
