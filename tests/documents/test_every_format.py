"""One passage, in every format: it comes out whole, or the result says what was not read."""

import json
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credid.documents import SUFFIXES, Extract, Origin, read_bytes, read_inputs
from credid.documents.extracts import MAX_UNREAD_NOTES
from credid.pipeline.errors import InputError
from credid.pipeline.wire.records import Submission
from tests.conftest import SHARED
from tests.documents import savers
from tests.documents.savers import PASSAGE, WITH_PARAGRAPHS, WITHOUT_PARAGRAPHS, found, only

quick = pytest.mark.quick
FORMATS = WITH_PARAGRAPHS | WITHOUT_PARAGRAPHS


@quick
@pytest.mark.parametrize("name", FORMATS)
def test_the_passage_comes_out_exactly_with_nothing_skipped(name):
    items = list(read_bytes(name, FORMATS[name](PASSAGE)))
    assert [one.text for one in items].count(PASSAGE if name in WITH_PARAGRAPHS else " ".join(PASSAGE.split())) == 1
    assert {(one.skipped, one.origin.file, bool(one.metadata)) for one in items} == {((), name, False)}
    assert Path(name).suffix in SUFFIXES


@quick
@pytest.mark.parametrize("name", sorted(set(FORMATS) - {"survey.csv", "html-cell.csv", "subtitles.ttml"}))
def test_the_content_tells_the_format_when_the_name_does_not(name):
    raw = FORMATS[name](PASSAGE)
    assert list(found("upload", raw).values()) == list(found(name, raw).values())


@quick
def test_the_ordinary_files_give_their_passage_or_name_the_picture(without_ocr):
    folder = SHARED / "ordinary_files"
    if not folder.is_dir():
        pytest.skip("the ordinary files are not at ../shared/ordinary_files")
    words, missed = " ".join((folder / "passage.txt").read_text().split()), {}
    for path in folder.iterdir():
        items = list(read_inputs([path]))
        if not any(" ".join(one.text.split()).endswith(words) for one in items):
            missed[path.name] = any("`ocr` extra" in note for one in items for note in one.skipped)
    assert missed == {"README.md": False, "cover-and-picture.docx": True, "cover-and-scan.pdf": True}


@pytest.mark.parametrize("name", FORMATS)
def test_a_marked_reply_keeps_its_evidence(name):
    from tests.documents import evidence  # it loads torch, which the quick tests do without

    overall, _ = evidence.kept(name, FORMATS[name])
    assert overall >= 0.8


@quick
@settings(max_examples=60)
@given(st.sampled_from(sorted(FORMATS)), st.floats(0, 1), st.binary(max_size=3), st.booleans())
def test_a_damaged_file_gives_texts_or_faults_that_do_not_quote_it(name, place, noise, is_cut):
    raw = FORMATS[name](PASSAGE)
    at = int(place * len(raw))
    result = found(name, raw[:at] + (b"" if is_cut else noise + raw[at + len(noise) :]))
    assert result
    assert not any("harbour" in place + reason for place, reason in result.items() if place.startswith("!"))


@quick
@pytest.mark.parametrize("name", ["outlook.msg", "entry.rtf", "sheet.xlsx", "subtitles.ass"])
def test_a_missing_extra_names_itself(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "olefile", None)
    assert only(name, FORMATS[name](PASSAGE)).reason == "to read it, install credid with its `documents` extra"


@quick
def test_only_the_id_the_text_and_the_metadata_go_on_the_wire(without_ocr):
    text = only("a.pdf", savers.scan(savers.picture(PASSAGE)))
    note = "page 2 is only a picture, as if scanned; to read it, install credid with its `ocr` extra"
    assert (text.skipped, str(text.origin)) == ((note,), "a.pdf, page 1")
    assert json.loads(text.model_dump_json()) == {"id": "a.pdf", "text": savers.COVER, "metadata": {"unread": [note]}}
    assert only("a.txt", b"x") == Submission(id="a.txt", text="x") != only("a.txt", b"y")


@quick
def test_the_notes_in_the_metadata_are_bounded():
    text, notes = Extract(id="a", text="x", origin=Origin(file="a")), [f"{at:<300}" for at in range(MAX_UNREAD_NOTES)]
    assert text.skipping(notes).metadata["unread"] == [note[:200] for note in notes]
    longer = text.skipping([*notes, "last"])
    assert (longer.metadata["unread"][MAX_UNREAD_NOTES - 1 :], longer.skipped[-1]) == (["and 2 more"], "last")
    with pytest.raises(InputError, match="no room"):
        text.model_copy(update={"metadata": {"a": "x" * 16_370}}).skipping(notes)


@quick
def test_ids_are_unique_in_a_run_unless_a_json_or_csv_file_repeats_its_own(tmp_path):
    rows = [("id", "text"), ("s1", PASSAGE)]
    files = {"a/essay.txt": b"one", "b/essay.txt": b"two", "t.csv": savers.table(rows + rows[1:])}
    files |= {"t.xlsx": savers.saved(savers.workbook(S=rows)), "t.zip": savers.zipped({"t.csv": savers.table(rows)})}
    for name, raw in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(raw)
    ids = [one.id for one in read_inputs(tmp_path / name for name in files)]
    assert ids == ["essay.txt", "essay.txt~2", "s1", "s1", "s1~2", "s1~3"]
