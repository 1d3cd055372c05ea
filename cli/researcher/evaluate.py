"""`credid eval`: compare schemes on a model, and write a report."""

from pathlib import Path

import click

from credid.cli.options import home_option, json_option
from credid.cli.terminal import print_table, printable, warn
from credid.pipeline.errors import InputError
from credid.pipeline.runtime.home import Home

_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command("eval")
@click.argument("experiment")
@click.option("--profile", help="One of the file's profiles.  [default: small]")
@click.option(
    "--corpus",
    envvar="CREDID_CORPUS",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Folder of .jsonl text sets that the experiment names.  [default: $CREDID_CORPUS]",
)
@click.option("--out", type=_FOLDER, help="Folder for the results.  [default: eval/NAME in the home]")
@click.option("--export", type=click.Path(dir_okay=False, path_type=Path), help="Write the labelled texts here.")
@click.option("--device", default="auto", show_default=True, help="auto, cpu, cuda, cuda:N or mps.")
@click.option("--oracle-device", help="For the model that measures perplexity.  [default: as --device]")
@click.option("--threads", default=1, show_default=True, type=click.IntRange(1), help="Threads for torch.")
@click.option("--cache", type=_FOLDER, help="Folder for generated texts.  [default: in the user's cache]")
@json_option
@home_option
def evaluate(
    experiment: str,
    profile: str | None,
    corpus: Path | None,
    out: Path | None,
    export: Path | None,
    device: str,
    oracle_device: str | None,
    threads: int,
    cache: Path | None,
    as_json: bool,
    home: Home,
) -> None:
    """Compare schemes, and write JSON, CSV and an HTML report.

    EXPERIMENT is a TOML file, or one of: chat, quality, capacity, attacks, decoding, identification, forgery,
    capability. Run it again to go on where it stopped.
    """
    import torch

    from credid.toolkit.experiments.definition import load_experiment
    from credid.toolkit.experiments.lab import Lab
    from credid.toolkit.experiments.outputs import export_texts, rows_of
    from credid.toolkit.experiments.results import table
    from credid.toolkit.experiments.runner import run

    plan = load_experiment(experiment, profile)
    if export and not export.parent.is_dir():
        raise InputError(f"--export: there is no folder {export.parent}")
    if out is None:
        home.create()
        out = home.path / "eval" / plan.name
    torch.set_num_threads(threads)
    lab = Lab(plan.folder, out, corpus=corpus, cache=cache, device=device, oracle_device=oracle_device, say=warn)
    done = run(plan, lab)
    if as_json:
        click.echo((out / "results.json").read_text(), nl=False)
    else:
        click.echo(printable(plan.title))
        print_table(*table(rows_of(done))[1:])
    if export:
        warn(f"{export_texts(done, export)} labelled texts: {export}")
    warn(f"report: {out / 'report.html'}")


# The name by which `main` finds the command.
eval = evaluate  # noqa: A001
