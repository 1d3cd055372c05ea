import csv
import io

import pytest

from credid.reports import csv_header, csv_row
from tests.reports import samples
from tests.reports.notary import entry

pytestmark = pytest.mark.quick


def saved(*entries):
    return csv_header() + b"".join(csv_row(number, one) for number, one in enumerate(entries, 1))


def rows(raw, encoding="utf-8-sig"):
    return list(csv.DictReader(io.StringIO(raw.decode(encoding), newline="")))


def test_each_text_has_one_line_with_its_finding():
    raw = saved(*samples.entries())
    found = {row["id"]: row for row in rows(raw)}
    assert raw.count(b"\n") == raw.count(b"\r\n") == 1 + len(found) == 12
    assert {"outcome": "attributed", "vendors": "acme", "log10_p": "-21.5"}.items() <= found["whole"].items()
    assert (found["whole"]["highlighted_percent"], found["unmarked"]["highlighted_percent"]) == ("100.0", "")
    assert (found["unmarked"]["origin"], found["unmarked"]["not_read"]) == (
        "class/unmarked.txt",
        "page 2 is only a picture",
    )
    assert "others could have made this mark" in found["public"]["cautions"]
    assert b"Ann wrote" not in raw


@pytest.mark.parametrize("start", ["=", "+", "-", "@", " =", "\t=", "\r=", '"=', "＝", "a;=", 'a;"=', "a\n=", "a,b;@"])
@pytest.mark.parametrize("separator", ",;")
def test_no_cell_is_a_formula_whichever_separator_the_spreadsheet_expects(start, separator):
    formula = f"{start}SUM(1)"
    raw = saved(entry("Short.", formula, formula, (formula,), reason=formula)).decode("utf-8-sig")
    cells = [cell for row in csv.reader(io.StringIO(raw, newline=""), delimiter=separator) for cell in row]
    assert raw.count("SUM(1)") == 4
    assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@＝"))] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-8"])
def test_ordinary_ids_come_back_unchanged_with_or_without_the_mark(encoding):
    names = ["Zoë-1.txt", '作文, "final"', "a=b", "می\N{ZERO WIDTH NON-JOINER}خواهم"]
    raw = saved(*(entry("Short.", name) for name in names))
    assert raw.startswith(b"\xef\xbb\xbf")
    assert [row["id"] for row in rows(raw, encoding)] == names
