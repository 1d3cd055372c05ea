"""PDFs: whatever a typesetter puts in a sentence's way, and what is only a picture."""

import io

import pypdfium2
import pytest
from PIL import Image, ImageOps
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

from credid.documents import limits, read_bytes
from tests.documents import savers
from tests.documents.savers import COVER, FIRST, PASSAGE, SECOND, drawn, found, only, typeset

quick = pytest.mark.quick
LINES = savers.wrapped(FIRST, 60)
SHORT = "The morning boat failed to appear and\nnobody on the island was told."


def pages(*drawers):
    canvas = Canvas(None)
    for draw in drawers:
        draw(canvas)
        canvas.showPage()
    return canvas.getpdfdata()


def lines(texts, *extras, left=70):
    """A page of lines, and of extras as (x, y, size, text)."""

    def draw(canvas):
        for x, y, size, text in [*((left, 700 - 14 * at, 11, one) for at, one in enumerate(texts)), *extras]:
            canvas.setFont("Helvetica", size)
            canvas.drawString(x, y, text)

    return draw


@quick
@pytest.mark.parametrize(
    ("foot", "head", "moved"),
    [
        ((300, 40, 11, "1"), (300, 800, 11, "- 2 -"), ""),
        ((70, 40, 11, "Page 1 of 2"), (400, 800, 11, "Writer 2"), ""),
        ((70, 90, 8, "1 See the council’s minutes."), (0, 0, 1, ""), "\n\n1 See the council’s minutes."),
        ((70, 500, 11, "Figure 1. The wall."), (0, 0, 1, ""), "\n\nFigure 1. The wall."),
    ],
    ids=["numbers", "heads", "footnote", "caption"],
)
def test_a_sentence_goes_on_over_what_stands_between_its_pages(foot, head, moved):
    assert found("a", pages(lines(LINES[:2], foot), lines(LINES[2:], head))) == {"a": FIRST + moved}


@quick
def test_a_running_head_of_prose_is_a_text_of_its_own():
    head = (70, 800, 11, COVER)
    assert found("a", pages(lines(LINES[:2], head), lines(LINES[2:], head))) == {
        "a": FIRST,
        "a#headers-and-footers": COVER,
    }


@quick
def test_line_numbers_footnote_marks_and_stamps_are_left_out():
    def page(canvas):
        for at, line in enumerate(LINES):
            lines([], (40, 700 - 14 * at, 11, str(at + 1)), (70, 700 - 14 * at, 11, line))(canvas)
            if at == 1:
                lines([], (70 + canvas.stringWidth(line), 690, 7, "12"))(canvas)
                canvas.saveState()
                canvas.rotate(45)
                lines([], (500, 300, 60, "DRAFT"))(canvas)
                canvas.restoreState()

    assert found("a", pages(page)) == {"a": FIRST}


@quick
def test_lines_that_are_drawn_upwards_or_on_a_turned_page_are_read_in_order():
    upwards = lines([], *((70, 700 - 14 * at, 11, line) for at, line in reversed(list(enumerate(LINES)))))
    assert only("a", pages(upwards)).text == FIRST
    for angle, x, y in ((90, 750, 0), (180, 595, 842), (270, -200, 842)):
        turned = pages(
            lambda canvas, at=(x, y), by=angle: (canvas.translate(*at), canvas.rotate(by), lines(LINES)(canvas))
        )
        assert only("a", turned).text == FIRST


@quick
@pytest.mark.parametrize("spacing", [0, 1, 5])
def test_words_with_no_spaces_between_them_are_told_by_their_gaps(spacing):
    def page(canvas):
        x = 20
        for letter in "A morning boat failed to appear":
            canvas.drawString(x, 700, letter.strip())
            x += canvas.stringWidth(letter) + spacing

    assert only("a", pages(page)).text == "A morning boat failed to appear"


@quick
def test_only_the_typesetters_hyphens_are_removed():
    broken = ["the harbour and the time-", "table of the ferry are well-", "known to all in the Anglo-", "Norman isles"]
    assert (
        only("a", pages(lines(broken))).text
        == "the harbour and the timetable of the ferry are well-known to all in the Anglo-Norman isles"
    )


@quick
def test_the_items_of_a_list_keep_their_lines():
    text = f"{FIRST}\n\n1. Bring a cup.\n2. Wait for the boat.\n\n{SECOND}"
    assert only("a", typeset(text)).text == text


@quick
def test_a_reply_that_was_typed_over_several_fields_is_one_text():
    def fields(canvas):
        for at, line in enumerate(SHORT.split("\n")):
            canvas.acroForm.textfield(line, y=100 - 40 * at)

    assert found("a", drawn(COVER, fields))["a#form-fields"].split() == SHORT.split()


@quick
def test_a_field_of_prose_and_an_attached_file_are_texts_of_their_own():
    document = pypdfium2.PdfDocument(savers.form("word " * 25))
    document.new_attachment("entry.txt").set_data(PASSAGE.encode())
    assert found("a", savers.saved(document)) == {"a": COVER, "a#form-field-1": "word " * 25, "a/entry.txt": PASSAGE}


def with_picture(width, height, y=100, pixels=9):
    return lambda canvas: canvas.drawImage(ImageReader(Image.new("L", (pixels, 9), 240)), 50, y, width, height)


def scan_with_its_text(canvas):
    with_picture(450, 200, 600, pixels=900)(canvas)
    layer = canvas.beginText(60, 780)
    layer.setTextRenderMode(3)
    layer.textLines(savers.wrapped(PASSAGE, 70))
    canvas.drawText(layer)


def curves(canvas):
    for at in range(100):
        canvas.circle(100 + at, 100, 4)
        canvas.circle(100 + at, 200, 4)


@quick
@pytest.mark.parametrize(
    ("draw", "is_noted"),
    [
        (with_picture(100, 49), False),
        (with_picture(100, 50), True),
        (with_picture(450, 200, 600, pixels=199), False),
        (with_picture(450, 200, 600, pixels=200), True),
        (curves, True),
    ],
    ids=["logo", "picture", "background", "under the text", "outlines"],
)
def test_a_picture_is_reported_if_it_could_hold_a_passage(draw, is_noted, without_ocr):
    note = "page 1 is partly a picture; to read it, install credid with its `ocr` extra"
    assert only("a", drawn(PASSAGE, draw)).skipped == (note,) * is_noted


@quick
def test_a_scan_that_has_its_text_layer_is_not_reported(without_ocr):
    assert only("a", pages(scan_with_its_text)).skipped == ()


@quick
def test_a_file_that_is_only_pictures_is_unreadable_without_ocr(without_ocr):
    scanned = pages(*[with_picture(500, 700)] * 3)
    assert only("a", scanned).reason.startswith("pages 1-3 are only a picture, as if scanned; to read it, install")
    assert (
        only("a", savers.png(savers.picture(SHORT))).reason
        == "it is an image; to read it, install credid with its `ocr` extra"
    )


def words_read(name, raw):
    return {one.id: (" ".join(one.text.split()), one.skipped) for one in read_bytes(name, raw)}


def test_a_scanned_page_takes_its_place_in_the_text():
    assert words_read("a", savers.scan(savers.picture(SHORT))) == {"a": (" ".join(f"{COVER} {SHORT}".split()), ())}


def test_a_picture_beside_prose_is_read_once_as_a_text_of_its_own():
    image = savers.picture(SHORT)
    raw = drawn(FIRST, lambda canvas: canvas.drawImage(ImageReader(image), 60, 300, image.width / 2, image.height / 2))
    assert words_read("a", raw) == {"a": (FIRST, ()), "a#pictures": (" ".join(SHORT.split()), ())}


@pytest.mark.parametrize(
    "change",
    [
        ImageOps.invert,
        lambda image: image.rotate(3, Image.BICUBIC, True, fillcolor=255),
        lambda image: image.rotate(90, expand=True),
    ],
    ids=["dark", "askew", "on its side"],
)
def test_a_screenshot_is_read_however_it_lies(change):
    assert words_read("a", savers.png(change(savers.picture(SHORT)))) == {"a": (" ".join(SHORT.split()), ())}


def test_pictures_past_the_limit_are_reported(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PICTURES", 1)
    document = savers.word(COVER)
    for words in ("The first picture holds a line of nine words.", "The second"):
        document.add_picture(io.BytesIO(savers.png(savers.picture(words))))
    note = ("picture 2 was not read: the limit is 1 pictures for one document",)
    assert words_read("a", savers.saved(document)) == {
        "a": (COVER, note),
        "a#pictures": ("The first picture holds a line of nine words.", note),
    }


@pytest.mark.parametrize(("pixels", "reason"), [(10_000, "no text was found"), (9_999, "it has 10,000 pixels")])
def test_a_picture_with_too_many_pixels_is_not_decoded(pixels, reason, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PIXELS", pixels)
    assert reason in only("a", savers.png(Image.new("L", (100, 100), 255))).reason


def test_every_page_of_a_tiff_is_read():
    out, (first, second) = io.BytesIO(), map(savers.picture, SHORT.split("\n"))
    first.save(out, "TIFF", save_all=True, append_images=[second])
    assert words_read("a", out.getvalue()) == {"a": (" ".join(SHORT.split()), ())}
