"""A benchmark's figures on the terminal."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from credid.cli.terminal import print_table, warn

if TYPE_CHECKING:
    from credid.toolkit.benchmarks.figures import Figure


@contextmanager
def shown(as_json: bool) -> Iterator[Callable[["Figure"], None]]:
    """As JSON, each figure is printed at once. A table waits for the last."""
    rows = []

    def show(figure: "Figure") -> None:
        if as_json:
            click.echo(json.dumps(asdict(figure)))
        else:
            warn(f"measured {figure.name}")
            rows.append((figure.name, figure.measured, figure.target, figure.verdict))

    yield show
    if rows:
        print_table(("figure", "measured [95% interval]", "target", ""), rows)
