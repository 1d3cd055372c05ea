"""The `credid` command. Modules load only when their command is asked for, so that `--help` is quick."""

import os
import sys
from importlib import import_module
from pathlib import Path

import click

from credid.cli.groups import list_whole
from credid.pipeline.errors import CredIDError, describe_invalid

# By who runs them. Name: module, and the extra that it needs.
_GROUPS = {
    "auditors": {
        "audit": ("auditor.audits", ""),
        "read": ("auditor.read", ""),
        "watch": ("auditor.audits", ""),
        "keys": ("auditor.checks", ""),
        "verify": ("auditor.checks", ""),
        "monitor": ("auditor.monitoring", ""),
        "recompute": ("auditor.checks", "watermark"),
    },
    "vendors": {
        "vendor": ("vendor.membership", "vendor"),
        "doctor": ("vendor.doctor", "vendor"),
        "generate": ("vendor.generate", "vendor"),
        "serve": ("vendor.serve", "serve"),
    },
    "operators": {
        "demo": ("operator.stack", "stack"),
        "up": ("operator.stack", "stack"),
        "status": ("operator.stack", ""),
        "ttp": ("operator.services", "ttp"),
        "agent": ("operator.services", "agents"),
        "console": ("operator.console", "web"),
        "kafka": ("operator.cluster", ""),
        "epoch": ("operator.epochs", ""),
        "submitter": ("operator.submitters", ""),
        "witness": ("operator.witnesses", ""),
    },
    "researchers": {
        "eval": ("researcher.evaluate", "toolkit"),
        "bench": ("researcher.bench", "toolkit"),
    },
}
_COMMANDS = {name: place for group in _GROUPS.values() for name, place in group.items()}


def _explanation(error: Exception, command: str | None) -> str | None:
    """The message for a failure that is expected, and so needs no traceback."""
    engine = sys.modules.get("credid.watermark.records")
    if isinstance(error, CredIDError) or (engine and isinstance(error, engine.WatermarkError)):
        return str(error)
    if isinstance(error, ModuleNotFoundError) and command and (extra := _COMMANDS[command][1]):
        return f"`credid {command}` needs {error.name}: install credid with its `{extra}` extra"
    if (pydantic := sys.modules.get("pydantic")) and isinstance(error, pydantic.ValidationError):
        return f"that is not a valid {error.title} ({describe_invalid(error)})"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return None


class _Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for who, names in _GROUPS.items():
            list_whole(f"Commands for {who}", self, names, ctx, formatter)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"credid.cli.{_COMMANDS[cmd_name][0]}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except Exception as error:
            message = _explanation(error, ctx.invoked_subcommand)
            if message is None or ctx.params["verbose"]:
                raise
            from credid.cli.terminal import printable

            raise click.ClickException(printable(message, keep="\n")) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option("--home", type=click.Path(file_okay=False, path_type=Path), help="As on each command.")
@click.option("--verbose", is_flag=True, help="Show the traceback of an error.")
@click.version_option(package_name="credid")
@click.pass_context
def main(context: click.Context, home: Path | None, verbose: bool) -> None:
    """Whose model wrote this text? Signed verdicts on watermarks in LLM output."""
    context.meta["home"] = home
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    # Threads that spin while they wait would starve the stack's other processes on a small machine.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    if not verbose:
        os.environ.setdefault("TRANSFORMERS_VERBOSITY", "error")
    if not sys.stderr.isatty():
        os.environ.setdefault("HF_HUB_DISABLE_PROGRESS_BARS", "1")
