"""What lies beside the main text of Word, PowerPoint, OpenDocument and RTF files.

LibreOffice 7.4 wrote the files in saved/, from what the builders below give.
"""

import gzip
import io
from pathlib import Path

import pytest
from docx.opc.packuri import PackURI
from docx.opc.part import Part
from docx.oxml import parse_xml
from openpyxl.comments import Comment
from openpyxl.drawing.image import Image

from credid.documents import read_bytes
from tests.documents import savers
from tests.documents.savers import COVER, FIRST, PASSAGE, SECOND, found, only, opendocument, rtf_words, saved

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("without_ocr")]

WORD = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
HEADER = "A header that is long enough to be more than a label."
NO_OCR = ("it has 1 picture, in which there may be text; to read it, install credid with its `ocr` extra",)


def picture():
    return io.BytesIO(savers.png(savers.picture("Some words in a picture.")))


def essay():
    document = savers.word(PASSAGE)
    first = document.paragraphs[0]
    first.text = FIRST[:30]
    first._p.append(parse_xml(f'<w:del {WORD} w:id="9" w:author="A"><w:r><w:delText>gone</w:delText></w:r></w:del>'))
    document.add_comment(first.add_run(FIRST[30:]), COVER)
    document.paragraphs[-1].add_run().add_picture(picture())
    document.sections[0].header.paragraphs[0].text = HEADER
    return saved(document)


def talk():
    deck = savers.slides(PASSAGE)
    deck.slides[0].notes_slide.notes_text_frame.text = COVER
    deck.slides[1].shapes.add_picture(picture(), 0, 0)
    return saved(deck)


def marks():
    book = savers.workbook(Essays=[("name", "essay"), ("A", PASSAGE)], Marks=[("name", "mark"), ("A", 7)])
    book["Essays"]["A2"].comment = Comment(COVER, "A")
    book["Marks"].add_image(Image(picture()), "D4")
    return saved(book)


BUILT = {"essay.docx": essay, "talk.pptx": talk, "marks.xlsx": marks}


def sample(name):
    return (
        BUILT[name]() if name in BUILT else gzip.decompress((Path(__file__).parent / f"saved/{name}.gz").read_bytes())
    )


@pytest.mark.parametrize(
    ("stem", "suffix"),
    [
        *(("essay", suffix) for suffix in ("docx", "doc", "odt", "fodt", "rtf")),
        *(("talk", suffix) for suffix in ("pptx", "ppt", "odp")),
        *(("marks", suffix) for suffix in ("xlsx", "xls", "ods")),
    ],
)
def test_a_document_is_the_same_in_each_format_of_its_kind(stem, suffix):
    items = list(read_bytes("a", sample(f"{stem}.{suffix}")))
    expected = {
        "essay": {"a": PASSAGE, "a#comments": COVER, "a#headers-and-footers": HEADER},
        "talk": {"a": PASSAGE, "a#notes": COVER},
        "marks": {"a#Essays:2": PASSAGE, "a#comments": COVER},
    }
    assert {one.id: one.text for one in items} == expected[stem]
    assert {one.skipped for one in items} == {NO_OCR}


def interrupted(xml):
    document = savers.word("Before the ")
    document.paragraphs[0]._p.append(parse_xml(xml.replace(">", f" {WORD}>", 1)))
    document.paragraphs[0].add_run("break.")
    return saved(document)


def test_a_text_box_or_hidden_text_does_not_break_its_sentence():
    box = f"<w:r><w:pict><w:txbxContent><w:p><w:r><w:t>{FIRST}</w:t></w:r></w:p></w:txbxContent></w:pict></w:r>"
    assert found("a", interrupted(box)) == {"a": f"Before the break.\n\n{FIRST}"}
    hidden = f"<w:r><w:rPr><w:vanish/></w:rPr><w:t>{FIRST}</w:t></w:r>"
    assert found("a", interrupted(hidden)) == {"a": "Before the break.", "a#hidden-text": FIRST}
    assert found(
        "a", f'<p>Before the <i style="display: none">{FIRST}</i>break.</p>'.join(["<html>", ""]).encode()
    ) == found("a", interrupted(hidden))


def test_word_2003_xml_has_its_changes_accepted():
    kinds = ("Insertion", "Deletion", "Comment")
    runs = "".join(f'<annotation type="Word.{kind}"><r><t>{kind}</t></r></annotation>' for kind in kinds)
    raw = f"<w:wordDocument {WORD}><body><p><r><t>An </t></r>{runs}</p></body></w:wordDocument>".encode()
    assert found("a.xml", raw) == {"a.xml": "An Insertion", "a.xml#comments": "Comment"}


def test_a_drop_cap_joins_its_word():
    document = savers.word("T\nhe ferry")
    document.paragraphs[0]._p.insert(0, parse_xml(f'<w:pPr {WORD}><w:framePr w:dropCap="drop"/></w:pPr>'))
    assert only("a", saved(document)).text == "The ferry"


@pytest.mark.parametrize(("words", "count"), [(7, 1), (8, 2)])
def test_a_header_is_a_text_once_it_is_more_than_a_label(words, count):
    document = savers.word(PASSAGE)
    document.sections[0].header.paragraphs[0].text = "word " * words + "12"
    assert len(found("a", saved(document))) == count


@pytest.mark.parametrize(
    ("kind", "name", "content", "place"),
    [
        ("aFChunk", "chunk.html", lambda: savers.page(PASSAGE).encode(), "a/chunk.html"),
        ("aFChunk", "chunk.mht", lambda: bytes(savers.mail(savers.page(PASSAGE), "html")), "a/chunk.mht"),
        ("package", "inner.docx", lambda: saved(savers.word(PASSAGE)), "a/inner.docx"),
        (
            "diagramData",
            "data.xml",
            lambda: f"<d><p><t>{FIRST}</t></p><p><t>{SECOND}</t></p></d>".encode(),
            "a#drawings",
        ),
    ],
)
def test_the_parts_that_word_shows_are_read(kind, name, content, place):
    document = savers.word(COVER)
    document.part.relate_to(Part(PackURI(f"/word/{name}"), "a/b", content(), document.part.package), f"{LINKS}/{kind}")
    assert found("a", saved(document)) == {"a": COVER, place: PASSAGE}


def test_a_damaged_part_does_not_cost_the_main_text():
    document = savers.word(COVER)
    document.part.relate_to(Part(PackURI("/word/c.xml"), "a/b", b"<cut", document.part.package), f"{LINKS}/chart")
    text = only("a", saved(document))
    assert (text.text, text.skipped) == (COVER, ("a picture or an embedded part was not read: it is damaged",))


def test_a_linked_picture_is_reported():
    document = savers.word(COVER)
    document.part.relate_to("scan.png", f"{LINKS}/image", is_external=True)
    assert only("a", saved(document)).skipped == ("it shows a picture or a file that is kept outside it",)


def test_slides_come_in_the_order_in_which_they_are_shown():
    deck = savers.slides(f"{SECOND}\n\n{FIRST}")
    deck.slides._sldIdLst.append(deck.slides._sldIdLst[0])
    text = only("a", saved(deck))
    assert (text.text, str(text.origin)) == (PASSAGE, "a, pages 1-2")


def test_notes_and_frames_do_not_break_a_sentence_of_opendocument():
    note = "<text:note><text:note-citation>1</text:note-citation><text:note-body><text:p>Note</text:p></text:note-body>"
    frame = "<draw:frame><draw:text-box><text:p>Box</text:p></draw:text-box></draw:frame>"
    body = f'<text:p>O<text:span>ne</text:span>{note}</text:note><text:s text:c="2"/>two{frame} three</text:p>'
    assert only("a", opendocument(body)).text == "One  two three\n\nBox\n\nNote"


@pytest.mark.parametrize(
    ("body", "text"),
    [
        (r"One{\footnote Note} two{\shp{\*\shpinst{\sp{\sn a}}{\shptxt Box}}{\shprslt Box}}", "One two\n\nNote\n\nBox"),
        (r'{\field{\*\fldinst{HYPERLINK "x"}}{\fldrslt{One}}} {\deleted gone }two\line three', "One two\nthree"),
        (r"{\fonttbl{\f1\fcharset204 A;}}{\f1\'cf\'e0{\footnote\'f0}} \u-10179?\u-8704? \{\\\}", "Па 😀 {\\}\n\nр"),
        (r"\intbl One\cell two\cell\row", "One\n\ntwo"),
        ("caf\xe9\\\nnext", "café\n\nnext"),
    ],
    ids=range(5),
)
def test_rtf_gives_what_a_word_processor_shows(body, text):
    assert only("a", (r"{\rtf1\ansi\ansicpg1252 " + body + "}").encode("latin-1")).text == text


def test_rtf_that_was_cut_says_so():
    assert only("a", (r"{\rtf1 " + rtf_words(FIRST)).encode()).skipped == ("the file is cut short",)
