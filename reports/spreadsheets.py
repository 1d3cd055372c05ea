"""One row for each text, which a spreadsheet shows as text and never runs."""

import codecs
import csv
import io
import re
from collections.abc import Iterable

from credid.reports.batches import Entry
from credid.reports.edition1 import passages, wording

# `row` is first because a program that does not expect the byte-order mark misreads the first name.
_COLUMNS = (
    *("row", "id", "outcome", "vendors", "models", "log10_p", "assurance", "highlighted_percent", "wording"),
    *("reason", "cautions", "power", "origin", "not_read", "decided_at", "text_sha256"),
)
# Where the list separator is a semicolon, a spreadsheet starts a new cell at each one, inside our quotes too.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")


def _line(cells: Iterable[str | float | None]) -> bytes:
    line = io.StringIO()
    inert = (_FORMULA.sub("'", passages.on_one_line(cell)) if isinstance(cell, str) else cell for cell in cells)
    csv.writer(line).writerow(inert)
    return line.getvalue().encode()


def _joined(values: Iterable[str]) -> str:
    return " | ".join(dict.fromkeys(values))


def csv_header() -> bytes:
    """Without the byte-order mark, Excel reads UTF-8 as the local code page."""
    return codecs.BOM_UTF8 + _line(_COLUMNS)


def csv_row(number: int, entry: Entry) -> bytes:
    verdict, document = entry.verdict, entry.verdict.model_dump(mode="json")
    found = verdict.attributions
    marked = passages.highlighted(passages.pieces(entry.text, document["attributions"]))
    cells: tuple[str | float | None, ...] = (
        number,
        verdict.id,
        verdict.outcome,
        _joined(one.vendor for one in found),
        _joined(one.model for one in found),
        round(min(one.log10_p for one in found), 1) if found else None,
        _joined(one.assurance for one in found),
        round(100 * marked / len(entry.text), 1) if found else None,
        _joined(map(wording.likeness, document["attributions"])),
        verdict.reason,
        " | ".join(wording.cautions(document)),
        verdict.power,
        entry.origin,
        _joined(entry.skipped or wording.unread(document)),
        verdict.decided_at,
        verdict.text_sha256,
    )
    return _line(cells)
