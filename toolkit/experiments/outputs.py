"""An experiment's files: results.json, results.csv and report.html, and its texts as a labelled data set."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path

from credid.toolkit.experiments.cells import Cell
from credid.toolkit.experiments.definition import Experiment
from credid.toolkit.experiments.report import render
from credid.toolkit.experiments.results import Measured, Row, columns_of

_FIELDS = {"value": "", "low": "_low", "high": "_high", "samples": "_samples"}


def rows_of(done: Sequence[tuple[Cell, Measured]]) -> list[Row]:
    return [row for _, measured in done for row in measured["rows"]]


def write_outputs(experiment: Experiment, done: Sequence[tuple[Cell, Measured]], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    cells = [{"settings": cell.model_dump(), "rows": measured["rows"]} for cell, measured in done]
    summary = {"title": experiment.title, "cells_planned": len(experiment.cells), "cells": cells}
    (folder / "results.json").write_text(json.dumps(summary, indent=1) + "\n")
    write_csv(rows_of(done), folder / "results.csv")
    (folder / "report.html").write_text(render(experiment, rows_of(done), len(done)), encoding="utf-8")


def write_csv(rows: Sequence[Row], path: Path) -> None:
    labels, figures = columns_of(rows)
    with path.open("w", newline="", encoding="utf-8") as file:
        # Quoted, so that a spreadsheet that splits on semicolons cannot start a cell in the middle of a label.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*labels, *(name + suffix for name in figures for suffix in _FIELDS.values())])
        for row in rows:
            numbers = [dict(row["figures"].get(name) or {}).get(field) for name in figures for field in _FIELDS]
            writer.writerow([*(_inert(row["labels"].get(name, "")) for name in labels), *numbers])


def export_texts(done: Sequence[tuple[Cell, Measured]], path: Path) -> int:
    """JSON Lines that `credid audit` and `datasets` can read. Returns how many."""
    lines = [
        json.dumps({"id": f"{number}-{index}", **record, "settings": cell.model_dump()})
        for number, (cell, measured) in enumerate(done, start=1)
        for index, record in enumerate(measured["texts"], start=1)
    ]
    path.write_text("".join(f"{line}\n" for line in lines))
    return len(lines)


def _inert(label: str | float) -> str | float:
    """A spreadsheet would run these as formulas."""
    if isinstance(label, str) and (label.lstrip().startswith(("=", "+", "-", "@")) or label.startswith(("\t", "\r"))):
        return f"'{label}"
    return label
