"""What an outsider can check: verdicts, keys, and a disputed score."""

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import click

from credid.cli.auditor.audited_files import AuditedFiles
from credid.cli.auditor.monitoring import monitor as monitor  # released here
from credid.cli.auditor.witnessed import Witnesses, witness_options
from credid.cli.options import column_option, existing_file, home_option, json_option
from credid.cli.terminal import print_table, printable
from credid.pipeline.errors import InputError, VerificationError
from credid.pipeline.runtime.home import Home

if TYPE_CHECKING:
    from credid.reports import Report
    from credid.watermark import Forecaster

_PAGES = (".html", ".htm", ".xhtml", ".shtml")
_keys_option = click.option(
    "--keys", "keys_file", type=existing_file, help="A saved answer of GET /v1/keys.  [default: the home's keys.json]"
)


def _signed_in(file: Path) -> tuple["Report | None", Sequence[tuple[str, str | None]]]:
    """The report, if the file is one, and each unverified verdict with the text that the file gives for it."""
    from credid.documents import read_whole
    from credid.documents.readers.records.json_values import split_values

    source = read_whole(file)
    # Whatever a browser would show as a page is held to a report's rules, even if it is also a sound verdict.
    if file.suffix.lower() in _PAGES or source.lstrip().startswith("<"):
        from credid.reports import Report

        try:
            report = Report(source)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        return report, report.signed
    if documents := [(value.source, None) for value in split_values(source)]:
        return None, documents
    raise InputError(f"{file} holds no verdict")


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path))
@_keys_option
@click.option("--text", "text_file", type=click.Path(exists=True, path_type=Path), help="The file that was audited.")
@column_option
@witness_options
@home_option
def verify(
    file: Path, keys_file: Path | None, text_file: Path | None, column: str | None, witnesses: Witnesses, home: Home
) -> None:
    """Check the verdicts in FILE offline. Exit status 1 if any fails.

    FILE may be a report, whose page must then show exactly what was signed.
    With --witness, the cosignatures come from the TTP unless --cosignatures names a file.
    """
    from credid.pipeline.proofs.keyring import read_keys
    from credid.pipeline.proofs.verifier import verify_verdict

    trusted = read_keys(keys_file or home.keys_file)
    audited = AuditedFiles(text_file, column) if text_file else None
    report, documents = _signed_in(file)
    failures = 0
    for number, (document, text) in enumerate(documents, 1):
        try:
            verdict = verify_verdict(document, trusted, text=text)
            if audited:
                audited.text_of(verdict)
            witnesses.require(verdict, trusted)
        except VerificationError as error:
            failures += 1
            click.echo(printable(f"FAILED  verdict {number}: {error}"))
        else:
            click.echo(printable(f"ok      {verdict.id}: {verdict.outcome}"))
    if failures:
        raise click.ClickException(f"{failures} of {len(documents)} verdicts failed")
    if report:
        try:
            report.check_page()
        except VerificationError as error:
            click.echo(f"FAILED  the page: {error}")
            raise click.ClickException("the page does not show what was signed") from None
        click.echo(
            "ok      the page shows what was signed. Not signed: its date, where each text came from, "
            "what could not be read, the list of models, and whether a text was left out"
        )


@click.command()
@json_option
@home_option
def keys(as_json: bool, home: Home) -> None:
    """Fetch the TTP's public keys into the home, for checks offline."""
    from credid.pipeline.proofs.keyring import fetch_keys, save_keys
    from credid.pipeline.runtime.settings import load_settings

    fetched = fetch_keys(load_settings(home).ttp)
    save_keys(home, fetched)
    if as_json:
        click.echo(fetched.model_dump_json())
    else:
        print_table(
            ("key id", "algorithm", "public key"), [(key.key_id, key.alg, key.public_key) for key in fetched.keys]
        )


@cache
def _proxy(name: str | None) -> "Forecaster | None":
    if name is None:
        return None
    try:
        from credid.vendor_adapters.engines.transformers.proxy import load_proxy
    except ModuleNotFoundError as error:
        raise InputError(f"the proxy {name} needs {error.name}: install credid with its `vendor` extra") from None
    return load_proxy(name)


@click.command()
@click.argument("bundle_file", metavar="BUNDLE", type=existing_file)
@click.argument("text_file", metavar="TEXT", type=existing_file)
@click.option(
    "--verdict", "verdict_file", type=existing_file, help="Compare with this verdict; exit status 1 if they differ."
)
@click.option("--model", help="The vendor's model, for schemes that need it and for attested evidence.")
@click.option("--proxy", help="The public model that weighs the tokens.  [default: the one that the verdict names]")
@_keys_option
@home_option
def recompute(
    bundle_file: Path,
    text_file: Path,
    verdict_file: Path | None,
    model: str | None,
    proxy: str | None,
    keys_file: Path | None,
    home: Home,
) -> None:
    """Work out a text's score offline, from an epoch's evidence bundle."""
    from credid.pipeline.proofs.keyring import read_keys
    from credid.pipeline.proofs.verifier import verify_verdict
    from credid.ttp import bundles

    trusted, audited = read_keys(keys_file or home.keys_file), AuditedFiles(text_file)
    bundle = bundles.read_bundle(bundle_file, trusted)
    loaded = None
    if model:
        from credid.vendor_adapters.engines.transformers.models import load_model

        loaded = load_model(model)
    if verdict_file is None:
        for digest, text in audited.texts.items():
            scores = bundles.rescore(
                bundle, text, seeds_searched=bundle.seed_count, epochs_searched=1, model=loaded, proxy=_proxy(proxy)
            )
            click.echo(json.dumps({"text_sha256": digest, "scores": [score.model_dump() for score in scores]}))
        return
    verdicts = [verify_verdict(document, trusted) for document, _ in _signed_in(verdict_file)[1]]
    claims = []
    for verdict in verdicts:
        with suppress(VerificationError):
            text = audited.text_of(verdict)
            claims += [(verdict, text, one) for one in verdict.attributions if one.epoch == bundle.epoch.id]
    if not claims:
        raise InputError("no verdict there attributes that text to the bundle's epoch")
    for verdict, text, claim in claims:
        weigher = _proxy(proxy or verdict.proxy) if claim.weighting == "proxy" else None
        found = bundles.confirm(bundle, text, verdict, claim, loaded, weigher)
        click.echo(
            printable(f"ok      {verdict.id}: log10 p is {found.log10_p:.2f}; the verdict says {claim.log10_p:.2f}")
        )
