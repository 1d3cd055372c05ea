"""Lists of commands in `--help`. click would cut each summary off at the end of its line."""

import sys
from collections.abc import Iterable

import click


def list_whole(
    title: str, group: click.Group, names: Iterable[str], context: click.Context, formatter: click.HelpFormatter
) -> None:
    commands = ((name, group.get_command(context, name)) for name in names)
    with formatter.section(title):
        formatter.write_dl([(name, command.get_short_help_str(sys.maxsize)) for name, command in commands if command])


class Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        list_whole("Commands", self, self.list_commands(ctx), ctx, formatter)
