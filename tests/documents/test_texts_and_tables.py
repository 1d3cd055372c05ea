"""Plain text, folders, standard input, JSON and tables."""

import csv
import io
import json
import os
import subprocess
import sys
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from credid.documents import Unreadable, read_bytes, read_documents, read_inputs
from credid.pipeline.wire.limits import MAX_ID_CHARS, MAX_RECORD_BYTES, MAX_TEXT_BYTES

pytestmark = pytest.mark.quick

FIRST = 'The café shut early; “no milk,” it said.\nSo we walked on, past the 12" guns, to the harbour.'
SECOND = "Nobody on the quay had thought to count the crates before the ferry left."
BOTH = [("a", FIRST), ("b", SECOND)]
OBJECTS = [{"id": name, "text": text} for name, text in BOTH]
LINES = "".join(json.dumps(one, ensure_ascii=False) + "\n" for one in OBJECTS)


def summary(items):
    """Each text as (id, text), and each fault as its message."""
    return [str(item) if isinstance(item, Unreadable) else (item.id, item.text) for item in items]


def read(name, content, encoding="utf-8", **options):
    return summary(read_bytes(name, content.encode(encoding), **options))


def table(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(rows)
    return out.getvalue()


def piped(monkeypatch, stream):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=stream))
    return read_inputs([Path("-")])


@pytest.mark.parametrize("name", ["a.txt", "a.MD", "a", "a.docx"])
@pytest.mark.parametrize(
    "text",
    [
        " one\r\ntwo\rthree\n\n",
        "# A *title*\n\n1. <b>x</b> &amp; [y](z) \\_\n",
        '{"a": 1} is JSON.\nThis is not.',
        "Audio, text, video\nOne, two, three",
    ],
)
def test_plain_text_and_markdown_pass_through(name, text):
    assert read(name, text) == [(name, text)]


@pytest.mark.parametrize("text", ['{"name": "x"}', "<!DOCTYPE html><p>Hello</p>"])
def test_code_that_a_model_wrote_stays_text_in_a_txt_file(text):
    assert read("a.txt", text) == [("a.txt", text)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.jsonl", LINES),
        ("a.JSONL", "\r\n" + LINES.replace("\n", "\r\n\r\n")),
        ("a.jsonl", LINES.replace("\n", "\r")),
        ("a.json", LINES),
        ("a.txt", LINES),
        ("a.jsonl", json.dumps(OBJECTS)),
        ("a.json", json.dumps(OBJECTS, indent=2, ensure_ascii=False)),
        ("a.jsonl", "\n".join(json.dumps(one, indent=2) for one in OBJECTS)),
        ("a.csv", table([("id", "text"), *BOTH])),
        ("a.CSV", table([(" Text", "ID "), *(row[::-1] for row in BOTH)], delimiter=";", lineterminator="\n")),
        ("a.csv", "sep=|\r\n" + table([("id", "text"), *BOTH], delimiter="|")),
        ("a.csv", table([("Term 2", ""), (), ("id", "text"), BOTH[0], ("", ""), ("id", "text"), BOTH[1]])),
        ("a.csv", table([("Term 2",), ("Student ID", "Essay", "mark"), *((*row, 7) for row in BOTH)])),
        ("a.csv", table([("id", "title", "response"), *((name, "A short title", text) for name, text in BOTH)])),
        ("a.csv", table([("id", "kind", "essay"), *((name, "text", text) for name, text in BOTH)])),
        ("a.csv", table([("Who", "", "Result"), ("id", "essay", "mark"), *((*row, 7) for row in BOTH)])),
        ("a.tsv", table([("id", "text"), *BOTH], delimiter="\t")),
        ("a.txt", table([("id", "text"), *BOTH], delimiter="\t")),
    ],
    ids=range(18),
)
def test_records_are_the_same_however_they_were_saved(name, content, encoding):
    assert read(name, content, encoding) == BOTH


@pytest.mark.parametrize(
    ("name", "content", "ids"),
    [
        ("a.jsonl", f"{json.dumps({'text': FIRST})}\n\n{json.dumps({'text': SECOND})}", ["a.jsonl:1", "a.jsonl:3"]),
        ("a.json", json.dumps([{"text": FIRST}, SECOND]), ["a.json#1", "a.json#2"]),
        ("a.csv", table([("text",), (FIRST,), (SECOND,)]), ["a.csv:2", "a.csv:3"]),
        ("a.csv", table([(FIRST,), (SECOND,)]), ["a.csv:1", "a.csv:2"]),
        ("a.csv", table([(1, FIRST), (2, SECOND)]), ["a.csv:1", "a.csv:2"]),
    ],
    ids=range(5),
)
def test_a_text_without_an_id_is_named_by_its_place(name, content, ids):
    assert read(name, content) == list(zip(ids, (FIRST, SECOND), strict=True))


def test_a_single_object_keeps_its_id_and_metadata():
    (item,) = read_bytes("a.json", json.dumps({"id": 7, "text": FIRST, "metadata": {"k": [1]}}, indent=4).encode())
    assert (item.id, item.text, item.metadata) == ("7", FIRST, {"k": [1]})


def test_only_cr_and_lf_end_a_line():
    assert read("a.jsonl", '{"id": "a", "text": "x\u2028y\x85z"}') == [("a", "x\u2028y\x85z")]


@pytest.mark.parametrize(
    "broken",
    [b'{"text": "secret', b'{"text":', b"{", b"secret", b'"secret"', b'["secret"]', b'{"body": "secret"}', b"[" * 5000],
    ids=range(8),
)
@pytest.mark.parametrize("at", [0, 1, 2])
def test_a_broken_line_is_an_error_for_that_line_alone(broken, at):
    lines = LINES.encode().splitlines()
    lines.insert(at, broken)
    found = summary(read_bytes("a.jsonl", b"\n".join(lines)))
    fault = found.pop(at)
    assert fault.startswith(f"a.jsonl:{at + 1}: ")
    assert "secret" not in fault
    assert found == BOTH


def test_lines_in_other_encodings_or_none_do_not_spoil_their_neighbours():
    first, _ = LINES.splitlines(keepends=True)
    raw = first.encode("cp1252") + bytes(range(128, 256)) + b"\x01a" * 99 + b"\n" + first.encode("utf-8-sig")
    before, fault, after = summary(read_bytes("a.jsonl", raw))
    assert before == after == BOTH[0]
    assert "not text" in fault


def test_a_comment_above_an_array_costs_only_itself():
    fault, *rest = read("a.json", "// exported\n" + json.dumps(OBJECTS, indent=2))
    assert fault.startswith("a.json:1: not JSON")
    assert rest == BOTH


def test_a_damaged_element_of_an_array_costs_only_itself():
    content = json.dumps([OBJECTS[0], {"text": "?", "metadata": {"a": [{"text": "inner"}]}}, OBJECTS[1]], indent=2)
    first, fault, second = read("a.json", content.replace('"?"', "?"))
    assert [first, second] == BOTH
    assert fault.startswith("a.json#2: not JSON")


@pytest.mark.parametrize(
    ("row", "cause"), [('x,"never closed', "quote"), ("x,one, two", "3 cells"), ("x", "1 cells"), ("x,", "empty")]
)
def test_a_broken_row_is_an_error_for_that_row_alone(row, cause):
    fault, *rest = read("a.csv", f"id,text\n{row}\n" + table(BOTH))
    assert fault.startswith("a.csv:2: ")
    assert cause in fault
    assert rest == BOTH


def test_tables_written_without_care_for_quoting_are_read():
    assert read("a.tsv", 'id\ttext\na\t"No," she said.\n') == [("a", '"No," she said.')]
    assert read("a.csv", "text\nOne, two\nThree, four\n") == [("a.csv:2", "One, two"), ("a.csv:3", "Three, four")]
    assert read("a.csv", 'id, text\na, "One, two"\n') == [("a", "One, two")]


def test_a_column_can_be_named_and_is_asked_for_when_none_holds_prose():
    content = table([("id", "draft", "final"), ("a", SECOND, FIRST)])
    assert "--column" in read("a.csv", "id,essay,date\na,,2024-03-10\n")[0]
    assert read("a.csv", content, column="Final") == read("a.csv", content, column="3") == [("a", FIRST)]
    assert read("a.csv", content, column="other") == ['a.csv: the table has no column "other"']
    assert read("a.jsonl", LINES.replace('"text"', '"body"'), column="body") == BOTH


@pytest.mark.parametrize("encoding", ["utf-8", "utf-32"])
def test_the_limit_is_on_the_text_and_not_on_its_encoding(encoding):
    longest = "a" * MAX_TEXT_BYTES
    assert read("a.txt", longest, encoding) == [("a.txt", longest)]
    assert "limit is 512,000" in read("a.txt", longest + "a", encoding)[0]
    assert read("a.csv", table([("id", "text"), ("a", longest)]), encoding) == [("a", longest)]


def test_an_overlong_line_is_skipped():
    fault, *rest = read("a.jsonl", json.dumps({"text": "a" * 2 * MAX_RECORD_BYTES}) + "\n" + LINES)
    assert fault == "a.jsonl:1: the line is too long; the limit is 4,194,304 bytes"
    assert rest == BOTH


@pytest.mark.parametrize(
    ("start", "repeated", "expected"),
    [
        ("", LINES, BOTH),
        ("id,text\n", table(BOTH), BOTH),
        ("", SECOND, ["stdin: the text is too long; the limit is 512,000 bytes"]),
    ],
    ids=["lines", "table", "text"],
)
def test_long_input_is_not_read_whole(monkeypatch, start, repeated, expected):
    stream = io.BytesIO((start + repeated * 100_000).encode())
    assert summary(islice(piped(monkeypatch, stream), 2)) == expected
    assert stream.tell() < len(stream.getvalue()) / 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1251"])
def test_nothing_is_lost_or_garbled_past_the_head_of_a_long_file(encoding):
    texts = [SECOND * 100] * 300 + ["Паром ушёл на рассвете, и никто не догадался пересчитать ящики."]
    content = table([("text",), *zip(texts)])
    assert [text for _, text in read("a.csv", content, encoding)] == texts


def test_a_huge_document_is_refused_by_its_size(tmp_path):
    (tmp_path / "a.pdf").write_bytes(b"%PDF-1.4\n")
    os.truncate(tmp_path / "a.pdf", 2**32)
    assert "limit is 67,108,864 bytes" in summary(read_inputs([tmp_path / "a.pdf"]))[0]


def test_standard_input_holds_text_or_records(monkeypatch):
    def typed(content):
        return summary(piped(monkeypatch, io.BytesIO(content.encode())))

    generated = json.dumps({"text": FIRST, "vendor": "acme", "generation_id": "g"}) + "\n"
    assert typed(FIRST) == [("stdin", FIRST)]
    assert typed(generated * 2) == [("stdin:1", FIRST), ("stdin:2", FIRST)]
    assert typed('{"id": "cut\n' + LINES)[1:] == BOTH
    assert typed("") == ["stdin: the file is empty"]


def test_a_folder_is_read_in_order_without_its_clutter(tmp_path):
    for name in ("b.txt", "a/z.txt", "c.txt", ".git/x", ".DS_Store", "~$b.docx", "b.txt~", "Thumbs.db"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(SECOND)
    (tmp_path / "a/loop").symlink_to(tmp_path)
    (tmp_path / "b.lost").symlink_to("nowhere")
    os.mkfifo(tmp_path / "b.pipe")
    assert summary(read_inputs([tmp_path])) == [
        ("a/z.txt", SECOND),
        f"{tmp_path}/b.lost: no such file or directory",
        f"{tmp_path}/b.pipe: it is not a regular file",
        ("b.txt", SECOND),
        ("c.txt", SECOND),
    ]


def test_what_holds_nothing_is_a_fault(tmp_path):
    assert "holds no files" in summary(read_inputs([tmp_path]))[0]
    assert "no such file" in summary(read_inputs([tmp_path / "missing"]))[0]
    assert read("a.json", "[]") == ["a.json: the file holds no texts"]
    assert read("a.csv", "id,text\n") == ["a.csv: the file holds no texts"]


def test_any_file_name_gives_a_valid_and_distinct_id():
    assert read(os.fsdecode(b"caf\xe9.txt"), SECOND) == [("caf\\xe9.txt", SECOND)]
    ((one, _),), ((other, _),) = (read(start + "n" * 300 + ".txt", SECOND) for start in "ab")
    assert one != other
    assert len(one) == MAX_ID_CHARS
    assert one.endswith("n.txt")


@given(
    st.sampled_from(["a.txt", "a.jsonl", "a.json", "a.csv", "a.html"]),
    st.lists(st.sampled_from([*'{}[]",;:\t\r\n\0 é', '"text"', "text", "id", "sep=", "<p>", "</", SECOND])),
)
def test_any_content_gives_texts_or_faults(name, pieces):
    found = read(name, "".join(pieces))
    assert found
    assert not any("quay" in item for item in found if isinstance(item, str))


def test_the_heavy_readers_are_imported_only_when_needed():
    code = "import sys, credid.pipeline.inputs as i; list(i.read_bytes('a.txt', b'x')); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"lxml", "pypdfium2", "charset_normalizer"} & set(loaded.split())


VERDICTS = [{"id": f"é{number}", "votes": [{"vendor": "}]" * 3000}, {"vendor": "b"}]} for number in range(3)]


def documents(folder, content, encoding="utf-8"):
    (folder / "verdicts").write_bytes(content.encode(encoding))
    return read_documents(folder / "verdicts")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("indent", [None, 0, 2])
def test_documents_are_split_however_they_are_laid_out(tmp_path, indent, encoding):
    sources = [json.dumps(one, indent=indent, ensure_ascii=False) for one in VERDICTS]
    assert documents(tmp_path, sources[0], encoding) == sources[:1]
    for content in ("\r\n".join(sources), "".join(sources), "[" + ",\n".join(sources) + "]\n"):
        assert documents(tmp_path, content, encoding) == sources


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("damaged", ['{"id": 1, "id": 2}', '{"id": "cut', '{"id":', '{"votes": [', "noise", "]", "7"])
def test_a_damaged_document_comes_back_as_it_is(tmp_path, indent, damaged):
    good = json.dumps(VERDICTS[0], indent=indent)
    for sources in ([damaged, good, good], [good, damaged, good], [good, good, damaged]):
        assert documents(tmp_path, "\n".join(sources) + "\n") == sources


def test_an_array_that_was_cut_between_documents_does_not_pass_for_whole(tmp_path):
    assert documents(tmp_path, '[{"id": 1},') == ['{"id": 1}', "["]


def test_a_record_that_is_confidential_stays_so_with_all_its_texts():
    more = [{"body": "Another passage of prose, which is long enough to be taken for one by any reader. " * 3}]
    records = [{"text": "a", "confidential": True, "more": more}, {"text": "b"}, {"text": "c", "confidential": "yes"}]
    *secret, plain, refused = read_bytes("batch.jsonl", "\n".join(map(json.dumps, records)).encode())
    assert [one.confidential for one in (*secret, plain)] == [True, True, False]
    assert "true or false" in refused.reason
