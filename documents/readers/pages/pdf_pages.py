"""What PDFium finds in a PDF. It is not safe in threads, so this runs only in a child process."""

import ctypes
import html
import math
import re
import statistics
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import pypdfium2
import pypdfium2.raw as pdfium

from credid.documents.contents import Contents, Embedded, Part
from credid.documents.prose import PASSAGE_WORDS, is_prose, well_formed
from credid.documents.readers.pages.lines import Line, Page, in_reading_order
from credid.documents.readers.pages.pictures import LONGEST_SIDE, recognise
from credid.documents.sources import TEXT_TOO_LONG
from credid.pipeline.errors import InputError
from credid.pipeline.wire.limits import MAX_TEXT_BYTES

_LIGATURES = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB00, 0xFB07)}
_HYPHENS = (0x02, 0xFFFE)  # what PDFium makes of one at the end of a line
_WORD_GAP, _WIDE_GAP = 0.15, 0.8  # in font sizes, beyond the usual gap between letters
_SMALLEST_PICTURE = 5000  # square points: three short lines of text
_LEGIBLE_PIXELS = 200  # along the longer side; fewer hold no sentence
_OUTLINED_SEGMENTS = 1500  # a sentence that is drawn as curves has as many
_UNSEEN_NOTES = (pdfium.FPDF_ANNOT_LINK, pdfium.FPDF_ANNOT_POPUP)
_DRAWN_NOTES = (pdfium.FPDF_ANNOT_STAMP, pdfium.FPDF_ANNOT_INK, pdfium.FPDF_ANNOT_FREETEXT)


@dataclass
class Survey:
    pages: list[Page] = field(default_factory=list)
    contents: Contents = field(default_factory=Contents)  # all but the pages' own text
    pictured: dict[int, str] = field(default_factory=dict)  # the pages that need OCR, and why


def _opened(raw: bytes) -> Any:
    try:
        document = pypdfium2.PdfDocument(raw[max(0, raw.find(b"%PDF-", 0, 1024)) :])
    except pypdfium2.PdfiumError as error:
        if error.err_code in (pdfium.FPDF_ERR_PASSWORD, pdfium.FPDF_ERR_SECURITY):
            raise InputError("the PDF is encrypted; save a copy without the password") from None
        raise
    document.init_forms()
    return document


def _letters(page: Any) -> tuple[dict[int, list[Line]], int]:
    """By the angle of their line, each turned upright; and how many have no known meaning."""
    text, height = page.get_textpage(), page.get_cropbox()[3]
    box, matrix, found, unknown = pdfium.FS_RECTF(), pdfium.FS_MATRIX(), dict[int, list[Line]](), 0
    for at in range(text.count_chars()):
        if pdfium.FPDFText_IsGenerated(text, at) == 1 or not pdfium.FPDFText_GetLooseCharBox(text, at, box):
            continue
        code = pdfium.FPDFText_GetUnicode(text, at)
        letter = "-" if code in _HYPHENS else chr(code) if 0 < code <= 0x10FFFF else "\ufffd"
        is_unknown = unicodedata.category(letter) in ("Cc", "Co") or letter == "\ufffd"
        unknown += not letter.isspace() and (is_unknown or pdfium.FPDFText_HasUnicodeMapError(text, at) == 1)
        pdfium.FPDFText_GetMatrix(text, at, matrix)
        angle = round(math.degrees(math.atan2(matrix.b, matrix.a)) / 15) * 15 % 360
        size = abs(pdfium.FPDFText_GetFontSize(text, at)) * math.hypot(matrix.c, matrix.d)
        left, right, top, bottom = box.left, box.right, height - box.top, height - box.bottom
        for _ in range(round(angle / 90)):
            left, right, top, bottom = -bottom, -top, left, right
        if not 0.4 * size < bottom - top < 2.5 * size:  # a bitmap font gives no true size
            size = bottom - top
        found.setdefault(angle, []).append(Line(letter, left, right, top, bottom, max(size, 0.1)))
    return found, unknown


def _gap(one: Line, other: Line) -> float:
    return max(other.left - one.right, one.left - other.right) / max(one.size, other.size)


def _rows(letters: list[Line]) -> Iterator[list[Line]]:
    row: list[Line] = []
    for letter in letters:
        if letter.text.isspace():
            row += [row[-1]._replace(text=" ")] if row else []
            continue
        if row and (not row[-1].is_level_with(letter) or (row[-1].size > 1.8 * letter.size > 0 and len(row) == 1)):
            yield row
            row = []
        row.append(letter)
    yield from [row] if row else []


def _piece(letters: list[Line]) -> Line:
    size = statistics.median_low(one.size for one in letters)
    usual = next(one for one in letters if one.size == size)
    # The number of a footnote is no part of the sentence.
    marked = "".join(
        "\0" if one.text.isdecimal() and one.size < 0.8 * size and one.bottom < usual.bottom - 0.2 * size else one.text
        for one in letters
    )
    shown = "".join(one.text for one in letters)
    for marker in reversed(list(re.finditer(r"(?:(?<=[.,;:!?\"\u201d])|(?<=[^\W\d]{3}))\0+", marked))):
        shown = shown[: marker.start()] + shown[marker.end() :]
    text = " ".join(well_formed(shown).translate(_LIGATURES).split())
    return usual._replace(text=text, left=min(one.left for one in letters), right=max(one.right for one in letters))


def _pieces(letters: list[Line]) -> Iterator[Line]:
    """PDFium takes spaced letters for words, so the spaces are judged here, against the line's own spacing."""
    for row in _rows(letters):
        gaps = sorted(_gap(one, other) for one, other in pairwise(row) if (one.text + other.text).isalnum())
        is_telling = len(gaps) >= 5 or (gaps and gaps[-1] - gaps[0] < 0.05 and gaps[0] < _WIDE_GAP)
        usual = max(0, gaps[len(gaps) // 3]) if is_telling else 0
        piece = row[:1]
        for before, letter in pairwise(row):
            gap = _gap(before, letter) - usual
            if gap > _WIDE_GAP + 2 * usual and letter.text != " ":
                yield _piece(piece)
                piece = []
            elif gap > _WORD_GAP:
                piece.append(before._replace(text=" "))
            piece.append(letter)
        yield _piece(piece)


def _string(getter: Any, *arguments: Any) -> str:
    buffer = ctypes.create_string_buffer(getter(*arguments, None, 0))
    getter(*arguments, ctypes.cast(buffer, ctypes.POINTER(pdfium.FPDF_WCHAR)), len(buffer))
    return re.sub(r"\r\n?", "\n", buffer.raw.decode("utf-16-le", "replace").rstrip("\0"))


def _attached(attachment: Any, contents: Contents) -> None:
    try:
        contents.files.append(Embedded(attachment.get_name() or "attachment", bytes(attachment.get_data())))
    except pypdfium2.PdfiumError:
        contents.unread.append("a file that is attached to it could not be taken out")


def _read_annotations(document: Any, page: Any, number: int, contents: Contents) -> bool:
    """Whether one of them is only drawn, as a stamp or handwriting is."""
    is_drawn = False
    for at in range(pdfium.FPDFPage_GetAnnotCount(page)):
        note = pdfium.FPDFPage_GetAnnot(page, at)
        kind = pdfium.FPDFAnnot_GetSubtype(note)
        if kind == pdfium.FPDF_ANNOT_WIDGET:
            value = _string(pdfium.FPDFAnnot_GetFormFieldValue, document.formenv, note) if document.formenv else ""
            value = value or _string(pdfium.FPDFAnnot_GetStringValue, note, b"V")
            if not is_prose(value, PASSAGE_WORDS):
                contents.aside("form fields", value if value not in ("Off", "Yes") else "")
            elif all(part.text != value for part in contents.parts):
                contents.parts.append(Part(value, f"form field {len(contents.parts) + 1}", number))
        elif kind not in _UNSEEN_NOTES:
            rich = re.sub(r"</p>|<br ?/?>", "\n", _string(pdfium.FPDFAnnot_GetStringValue, note, b"RC"))
            text = _string(pdfium.FPDFAnnot_GetStringValue, note, b"Contents") or html.unescape(
                re.sub("<[^<>]*>", "", rich)
            )
            contents.aside("comments", text)
            is_drawn |= kind in _DRAWN_NOTES and not (text.strip() and kind == pdfium.FPDF_ANNOT_FREETEXT)
        if kind == pdfium.FPDF_ANNOT_FILEATTACHMENT and (handle := pdfium.FPDFAnnot_GetFileAttachment(note)):
            _attached(pypdfium2.PdfAttachment(handle, document), contents)
        pdfium.FPDFPage_CloseAnnot(note)
    return is_drawn


def _bounds(thing: Any) -> tuple[float, float, float, float]:
    bounds: tuple[float, float, float, float] = thing.get_bounds()
    while thing := thing.container:
        bounds = thing.get_matrix().on_rect(*bounds)
    return bounds


def _has_text_layer(page: Any) -> bool:
    """OCR programs lay what they read over the scan, in letters that are not drawn."""
    modes = [pdfium.FPDFTextObj_GetTextRenderMode(one) for one in page.get_objects(filter=(pdfium.FPDF_PAGEOBJ_TEXT,))]
    return 2 * modes.count(pdfium.FPDF_TEXTRENDERMODE_INVISIBLE) > len(modes)


def _has_picture(page: Any, pieces: list[Line]) -> bool:
    """One that text lies over is passed over only if it is a scan with its text layer, or too coarse for writing."""
    height, area, segments = page.get_cropbox()[3], 0.0, 0
    for thing in page.get_objects(filter=(pdfium.FPDF_PAGEOBJ_IMAGE, pdfium.FPDF_PAGEOBJ_PATH)):
        if thing.type == pdfium.FPDF_PAGEOBJ_PATH:
            count = pdfium.FPDFPath_CountSegments(thing)
            segments += count if count > 8 else 0  # rules and boxes have fewer
            continue
        left, low, right, high = _bounds(thing)
        over = (one for one in pieces if left < (one.left + one.right) / 2 < right and low < height - one.bottom < high)
        size = (right - left) * (high - low)
        is_covered = sum((one.right - one.left) * one.size for one in over) >= 0.1 * size
        area += size * (not (is_covered and (max(thing.get_px_size()) < _LEGIBLE_PIXELS or _has_text_layer(page))))
    return area >= _SMALLEST_PICTURE or segments >= _OUTLINED_SEGMENTS


def _survey_page(document: Any, number: int, survey: Survey) -> None:
    page = document[number - 1]
    by_angle, unknown = _letters(page)
    counts = Counter({angle: len(letters) for angle, letters in by_angle.items()})
    if is_garbled := unknown > max(8, 0.3 * counts.total()):
        counts.clear()
    angles = [angle for angle, _ in counts.most_common()]
    pieces = list(_pieces(by_angle[angles[0]])) if angles else []
    for angle in angles[1:]:  # stamps, and labels up the margin
        turned = (
            "".join(one.text for one in by_angle[angle])
            if angle % 90
            else " ".join(one.text for one in _pieces(by_angle[angle]))
        )
        survey.contents.aside("turned text", turned)
    pieces = [piece for piece in pieces if piece.text]
    survey.pages.append(Page(number, page.get_height(), in_reading_order(pieces)))
    is_drawn = _read_annotations(document, page, number, survey.contents)
    if is_garbled:
        survey.pictured[number] = "set in a font that does not name its letters"
    elif is_drawn or _has_picture(page, pieces):
        survey.pictured[number] = "partly a picture" if pieces else "only a picture, as if scanned"
    page.close()


def survey_pdf(raw: bytes, most_pages: int) -> Survey:
    with _opened(raw) as document:
        if len(document) > most_pages:
            raise InputError(f"the PDF has {len(document):,} pages; the limit is {most_pages:,}")
        survey, length = Survey(), 0
        for number in range(1, len(document) + 1):
            try:
                _survey_page(document, number, survey)
                length += sum(len(line.text) for line in survey.pages[-1].lines)
            except pypdfium2.PdfiumError:
                survey.contents.unread.append(f"page {number} is damaged")
            if length > MAX_TEXT_BYTES:
                raise InputError(TEXT_TOO_LONG)
        for at in range(document.count_attachments()):
            _attached(document.get_attachment(at), survey.contents)
        if document.get_formtype() == pdfium.FORMTYPE_XFA_FULL:
            survey.contents.unread.append("it is an XFA form, whose fields were not read; print it to PDF")
    return survey


def scan_page(raw: bytes, known: Page) -> tuple[Page, bool]:
    """What OCR finds on a page beside its text layer, and whether some of that could not be made out."""
    with _opened(raw) as document:
        page = document[known.number - 1]
        if known.lines:
            for text in list(page.get_objects(filter=(pdfium.FPDF_PAGEOBJ_TEXT,))):
                pdfium.FPDFTextObj_SetTextRenderMode(text, pdfium.FPDF_TEXTRENDERMODE_INVISIBLE)
        scale = LONGEST_SIDE / max(page.get_size())
        pieces, is_doubtful = recognise(page.render(scale=scale, may_draw_forms=False).to_pil().convert("RGB"))
        pieces = [Line(text, *(measure / scale for measure in measures)) for text, *measures in pieces]
        return Page(known.number, page.get_height(), in_reading_order(pieces, is_scanned=True), True), is_doubtful
