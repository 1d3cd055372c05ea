"""`credid read`, with no stack."""

import json
import sys

import docx
import pytest
from click.testing import CliRunner

from credid.cli.main import main
from tests.documents import savers
from tests.documents.savers import COVER, FIRST, SECOND

pytestmark = pytest.mark.quick


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "rapidocr", None)

    def run(files, *options):
        for name, raw in files.items():
            (tmp_path / name).write_bytes(raw)
        return CliRunner().invoke(main, ["read", *files, *options])

    return run


def test_each_text_is_shown_with_its_origin_and_what_was_skipped(read):
    done = read({"a.zip": savers.zipped({"b.pdf": savers.scan(savers.picture(FIRST))})})
    note = "page 2 is only a picture, as if scanned; to read it, install credid with its `ocr` extra"
    assert done.stdout == f"id: a.zip/b.pdf\nfrom: a.zip > b.pdf, page 1\nnot read: {note}\n    {COVER}\n\n"
    assert done.exit_code == 0


def test_a_heading_too_short_to_audit_is_named_and_stays_out_of_the_verdict(read):
    document = docx.Document()
    document.add_paragraph(FIRST)
    document.sections[0].header.paragraphs[0].text = "Ann Lee, class 7"
    files = {"a.docx": savers.saved(document)}
    assert "\nleft out, as too short to carry a mark: headers and footers\n" in read(files).stdout
    assert {"labels": ["headers and footers"], "metadata": {}}.items() <= json.loads(
        read(files, "--json").stdout
    ).items()


def test_json_is_exact_and_can_be_audited_in_place_of_the_file(read):
    done = read({"a.csv": savers.table([("draft", "final"), (FIRST, SECOND)])}, "--json", "--column", "final")
    origin = {"file": "a.csv", "cell": "B2", "part": "final"}
    assert json.loads(done.stdout) == {"id": "a.csv:2", "text": SECOND, "metadata": {}, "origin": origin, "skipped": []}
    first = read({"a.pdf": savers.scan(savers.picture(FIRST))}, "--json").stdout
    again = json.loads(read({"b.jsonl": first.encode()}, "--json").stdout)
    assert [again[name] for name in ("id", "text", "metadata")] == list(json.loads(first).values())[:3]


@pytest.mark.parametrize("options", [(), ("--json",)])
def test_no_text_or_name_steers_the_terminal_or_passes_for_a_line_of_ours(read, options):
    done = read({"a.zip": savers.zipped({"\x1b[2J\nb.txt": "one \x1b[31m\u202e two\rthree\nid: forged"})}, *options)
    assert done.stdout.isascii()
    assert all(line.isprintable() and line != "id: forged" for line in done.stdout.split("\n"))
    assert "forged" in done.stdout


def test_a_bad_file_stops_nothing_and_shows_in_the_exit_status(read):
    done = read({"a.pdf": b"%PDF-1.4\n", "b.txt": b"one"})
    assert (done.exit_code, done.stdout) == (1, "id: b.txt\nfrom: b.txt\n    one\n\n")
    assert (
        done.stderr == "a.pdf: the PDF is damaged or incomplete\nError: 1 could not be read, and 1 would be audited\n"
    )
