"""Tables with several columns of prose, nested JSON, notebooks, e-books and subtitles."""

import base64
import json

import pytest

from credid.documents import read_bytes
from credid.documents.readers.records.nested_json import MAX_DEPTH
from tests.documents import savers
from tests.documents.savers import COVER, FIRST, PASSAGE, SECOND, found, only, saved, table, workbook

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("without_ocr")]


def test_each_column_of_prose_is_audited_and_its_cell_named():
    rows = [("id", "draft", "final"), ("s1", FIRST, SECOND), ("s2", "", "Late")]
    assert found("a.csv", table(rows)) == {"s1:B2": FIRST, "s1:C2": SECOND, "s2:C3": "Late"}
    first, *_ = read_bytes("a.xlsx", saved(workbook(Term=[(), *((None, *row) for row in rows)])))
    assert (first.id, str(first.origin)) == ("s1:C3", "a.xlsx, sheet Term, cell C3, draft")


def test_the_main_column_keeps_its_id_and_a_named_column_is_read_alone():
    raw = table([("id", "prompt", "response"), ("s1", FIRST, SECOND)])
    assert found("a.csv", raw) == {"s1:B2": FIRST, "s1": SECOND}
    assert found("a.csv", raw, column="prompt") == {"s1": FIRST}


@pytest.mark.parametrize(("cell", "count"), [("word " * 7, 60), ("word " * 8, 61), ("渡" * 23, 60), ("渡" * 24, 61)])
def test_prose_is_found_in_any_column_however_late(cell, count):
    assert len(found("a.csv", table([("text", "note"), *[("Yes", "")] * 59, ("Yes", cell)]))) == count


@pytest.mark.parametrize(("words", "ids"), [(24, ["a.csv:3"]), (25, ["a.csv:A1", "a.csv:3"])])
def test_a_passage_above_the_header_is_audited_and_a_title_is_not(words, ids):
    assert list(found("a.csv", table([("word " * words,), ("name", "text"), ("A", FIRST)]))) == ids


def test_a_reply_pasted_down_a_sheet_is_also_one_text():
    def texts(*rows, **options):
        return found("a.xlsx", saved(workbook(Sheet=rows)), **options)

    pasted = texts((None, FIRST), (), (None, "Then:"), (None, SECOND))
    assert list(pasted) == ["a.xlsx#Sheet:1", "a.xlsx#Sheet:3", "a.xlsx#Sheet:4", "a.xlsx#Sheet:B1-B4"]
    assert pasted["a.xlsx#Sheet:B1-B4"] == f"{FIRST}\n\nThen:\n{SECOND}"
    for table_of_two in (texts(("answer",), (FIRST,), (SECOND,)), texts((FIRST, "Ann"), (SECOND, "Bob"))):
        assert list(table_of_two.values()) == [FIRST, SECOND]
    assert [len(texts(*[("word " * 6000,)] * count)) for count in (17, 18)] == [18, 18]


def test_every_sheet_is_read_and_a_workbook_without_prose_is_a_fault():
    book = workbook(
        One=[(FIRST,)],
        Numbers=[(1, 2)],
        About=[("Notes",), ("Made today",)],
        Empty=[],
        Hidden=[("id", "text"), (7, SECOND)],
    )
    book["Hidden"].sheet_state = "hidden"
    assert found("a", saved(book)) == {"a#One:1": FIRST, "7": SECOND}
    assert found("a", saved(book), column="text") == {"!a#One": 'the table has no column "text"', "7": SECOND}
    assert "no cell holds prose" in only("a", saved(workbook(Numbers=[(1, 2)]))).reason


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ("<p>One&nbsp;<b>two</b></p><p>three</p>", "One\xa0two\n\nthree"),
        ("One<br>two &amp; three", "One\ntwo & three"),
        ("Write `<b>x</b>` or `<i>x</i>`.", None),
        ("Use this:\n<p>One</p>\n<p>two</p>", None),
        ("1 < 2 &amp; so on", None),
    ],
)
def test_a_cell_of_html_is_rendered_and_a_reply_about_html_is_not(cell, text):
    assert only("a.csv", table([("text",), (cell,)])).text == (text or cell)


@pytest.mark.parametrize(
    "export",
    [
        [{"title": "T", "mapping": {"n1": {"message": {"content": {"content_type": "text", "parts": [PASSAGE]}}}}}],
        [{"chat_messages": [{"text": PASSAGE, "content": [{"text": PASSAGE[:40]}, {"text": PASSAGE[40:]}]}]}],
        {"messages": [{"text": [PASSAGE[:6], {"type": "bold", "text": PASSAGE[6:8]}, PASSAGE[8:]]}]},
        {"choices": [{"message": {"role": "assistant", "content": PASSAGE}}]},
        {"candidates": [{"content": {"parts": [{"text": FIRST}, {"text": SECOND}]}}]},
        {"messages": [{"sender_name": "A", "content": PASSAGE.encode().decode("latin-1")}]},
        [{"text": PASSAGE, "blocks": [{"elements": [{"text": FIRST}]}]}],
        [{"text": "", "attachments": [{"fallback": PASSAGE}]}],
        {"posts": [{"body": {"rendered": savers.page(PASSAGE)}, "date": "2026-03-03"}]},
        {"essay": PASSAGE, "name": "A. Writer"},
        [[PASSAGE]],
    ],
    ids=range(11),
)
@pytest.mark.parametrize("indent", [None, 2])
def test_a_message_in_an_export_comes_out_once_and_whole(export, indent):
    assert only("a.json", json.dumps(export, indent=indent).encode()).text == PASSAGE


def test_a_path_names_each_text_and_quotes_none():
    raw = json.dumps([{"answers": {FIRST: SECOND, "why": COVER}}]).encode()
    assert found("a.json", raw) == {"a.json#1/answers/member-1": SECOND, "a.json#1/answers/why": COVER}
    assert found("a.json", raw, column="Why") == {"a.json#1/answers/why": COVER}


def test_prose_beside_a_records_text_is_reported_unless_a_member_was_named():
    raw = json.dumps({"text": "Yes", "essay": FIRST, "metadata": {"prompt": SECOND}}).encode()
    note = 'its member "essay" holds prose too; name it with --column to audit it'
    assert only("a.jsonl", raw).metadata == {"prompt": SECOND, "unread": [note]}
    assert [one.skipped for one in read_bytes("a.jsonl", raw, column="text")] == [()]


def test_json_is_searched_to_a_stated_depth():
    def nested(depth):
        return only("a.json", ('{"a":' * depth + json.dumps(FIRST) + "}" * depth).encode())

    assert nested(MAX_DEPTH).text == FIRST
    assert "deeper than the limit of 64" in nested(MAX_DEPTH + 1).reason


def test_a_notebook_gives_its_cells_and_its_outputs():
    plot = {"image/png": base64.b64encode(savers.png(savers.picture(COVER))).decode(), "text/plain": "<Figure>"}
    outputs = [{"text": [FIRST]}, {"data": {"text/markdown": SECOND, "text/plain": "<Markdown>"}}, {"data": plot}]
    raw = json.dumps({"cells": [{"source": ["# One\n", "two"]}, {"source": "ask()", "outputs": outputs}]}).encode()
    assert found("a.ipynb", raw) == {"a.ipynb": "# One\ntwo\n\nask()", "a.ipynb#outputs": PASSAGE}
    assert "1 picture" in next(read_bytes("a.ipynb", raw)).skipped[0]


def test_each_chapter_of_a_book_is_a_text_and_a_picture_is_reported():
    picture = {"OPS/p.png": savers.png(savers.picture(COVER))}
    result = found("a", savers.book(savers.page(FIRST), '<img src="p.png"/>', "<p></p>", **picture))
    assert result.pop("a/OPS/c 0.xhtml") == FIRST
    assert list(result) == ["!a/OPS/c 1.xhtml"]
    locked = {"META-INF/encryption.xml": '<e><CipherReference URI="OPS/c%200.xhtml"/></e>'}
    assert "DRM" in only("a", savers.book("x", **locked)).reason


def test_a_page_gives_its_fields_and_drawings_and_reports_its_pictures():
    page = f'<p>One</p><input value="two"><svg><text>{FIRST}</text></svg><img src="a.png"><img src="b.png" width=48>'
    assert found("a.html", page.encode()) == {"a.html": "One", "a.html#form-fields": "two", "a.html#drawings": FIRST}
    assert next(read_bytes("a.html", page.encode())).skipped == (
        "pictures or frames that it shows are kept outside the file (1)",
    )


@pytest.mark.parametrize(
    "cues",
    [
        "WEBVTT\n\nNOTE a\n\nab-1\n00:01.000 --> 00:02.000\n<v A>It left at</v>\n\n"
        "ab-2\n00:02.000 --> 00:03.000\n5 &amp; sank",
        "1\r\n00:00:01,000 --> 00:00:02,000\r\n{\\an8}<i>It left at</i>\r\n5\r\n\r\n"
        "2\r\n00:00:02,000 --> 00:00:03,000\r\n& sank",
        "0:00:01.000,0:00:02.000\nIt left\n\n0:00:02.000,0:00:03.000\nIt left at 5\n\n0:00:03.000,0:00:04.000\n& sank",
        "WEBVTT\n\n1\n00:01.000 --> 00:02.000\nA Host: It left at\n\n2\n00:02.000 --> 00:03.000\nA Host: 5 & sank",
    ],
    ids=["named cues", "styled", "growing", "speakers"],
)
def test_subtitles_give_only_what_was_said(cues):
    assert only("a.vtt", cues.encode()).text == "It left at 5 & sank"


def test_a_page_whose_text_is_in_a_script_says_so():
    words = "the boat failed to appear " * 6
    page = f'<html><script>show("{words}")</script><p>%s</p>'
    assert "its scripts hold text" in only("a.html", (page % "Chats").encode()).skipped[0]
    assert only("a.html", (page % words).encode()).skipped == ()


def test_markdown_stands_as_it_is_and_its_pictures_are_reported():
    text = f"![a](a.png) ![b](data:image/png;base64,{base64.b64encode(savers.png(savers.picture(COVER))).decode()})"
    linked, enclosed = (item := only("a.md", text.encode())).skipped
    assert (item.text, "outside the file (1)" in linked, "`ocr` extra" in enclosed) == (text, True, True)


def test_an_object_with_an_id_and_no_text_lends_the_id_to_its_prose():
    assert found("a.jsonl", json.dumps({"id": "s1", "essay": FIRST}).encode()) == {"s1/essay": FIRST}


def test_sami_gives_only_what_was_said():
    cues = "".join(
        f"<SYNC Start={at}000><P Class=EN>{line}\n" for at, line in enumerate(("It left", "&nbsp;", "at 5 &amp; sank"))
    )
    assert only("a.smi", f"<SAMI>\n<BODY>\n{cues}</BODY>\n</SAMI>".encode()).text == "It left at 5 & sank"
