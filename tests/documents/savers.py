"""A text, saved as programs save it. Each function takes the text and gives the file's bytes."""

import csv
import gzip
import html
import io
import json
import tarfile
import textwrap
import zipfile
from email.message import EmailMessage
from itertools import zip_longest
from pathlib import Path

import docx
import msgforge
import openpyxl
import pptx
import pysubs2
import reportlab
from PIL import Image, ImageDraw, ImageFont
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import BaseDocTemplate, Frame, PageTemplate, Paragraph

from credid.documents import Unreadable, read_bytes

FIRST = (
    "The ferry’s timetable changed in March, after the harbour wall was found to be leaning, and nobody on the "
    "island was told until the morning boat failed to appear. A well-known café opened early for those who waited."
)
SECOND = (
    "By summer the arrangement had become a habit. Passengers brought their own cups, argued about “the old days” "
    "and watched the engineers measure the same stretch of stone again, with instruments that grew larger each week."
)
PASSAGE = f"{FIRST}\n\n{SECOND}"
COVER = "My entry for the island newsletter is enclosed with this note."
_FONT = Path(reportlab.__file__).parent / "fonts" / "Vera.ttf"
ODF = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "text", "table", "draw")
)


def found(name, raw, **options):
    """Each text by its id, and each fault by "!" and its place."""
    items = list(read_bytes(name, raw, **options))
    pairs = [(f"!{one.place}", one.reason) if isinstance(one, Unreadable) else (one.id, one.text) for one in items]
    assert len(dict(pairs)) == len(pairs)
    return dict(pairs)


def only(name, raw):
    (item,) = read_bytes(name, raw)
    return item


def saved(document):
    out = io.BytesIO()
    document.save(out)
    return out.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", method, compresslevel=1) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def tarred(files, mode="w"):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode=mode) as archive:
        for name, raw in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(raw)
            archive.addfile(entry, io.BytesIO(raw))
    return out.getvalue()


def table(rows):
    out = io.StringIO()
    csv.writer(out).writerows(rows)
    return out.getvalue().encode()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def page(text):
    return "".join(f"<p>{html.escape(one)}</p>".replace("\n", "<br>") for one in text.split("\n\n"))


def mail(text, subtype="plain", **options):
    message = EmailMessage()
    message["From"], message["Subject"] = "writer@example.org", "Entry"
    message.set_content(text, subtype, **options)
    return message


def attached(name, raw):
    message = mail(COVER)
    message.add_attachment(raw, "application", "octet-stream", filename=name)
    return message


def mailbox(*texts):
    line = b"From writer@example.org Tue Mar  3 09:10:00 2026\n"
    return b"".join(line + bytes(mail(text)).replace(b"\nFrom ", b"\n>From ") + b"\n" for text in texts)


def word(text):
    document = docx.Document()
    for line in text.split("\n"):
        document.add_paragraph(line)
    return document


def commented(text):
    document = word(COVER)
    document.add_comment(document.paragraphs[0].runs, text)
    return saved(document)


def slides(text):
    deck = pptx.Presentation()
    for paragraph in text.split("\n\n"):
        deck.slides.add_slide(deck.slide_layouts[1]).placeholders[1].text = paragraph
    return deck


def odf_paragraphs(text):
    return "".join(f"<text:p>{html.escape(line)}</text:p>" for line in text.split("\n"))


def opendocument(body, kind="text", **parts):
    content = f"<office:document-content {ODF}><office:body><office:{kind}>{body}</office:{kind}></office:body>"
    mimetype = f"application/vnd.oasis.opendocument.{kind}"
    manifest = {"META-INF/manifest.xml": "<manifest/>"}
    return zipped({"mimetype": mimetype, "content.xml": f"{content}</office:document-content>"} | manifest | parts)


def ods(text, over=""):
    cell = f'<table:table-cell office:value-type="string">{over}{odf_paragraphs(text)}</table:table-cell>'
    return opendocument(
        f'<table:table table:name="S"><table:table-row>{cell}</table:table-row></table:table>', "spreadsheet"
    )


def rtf_words(text):
    return "".join(one if one.isascii() else rf"\u{ord(one)}?" for one in text).replace("\n", "\\par\n")


def book(*chapters, **parts):
    items = "".join(
        f'<item id="c{at}" href="c%20{at}.xhtml" media-type="application/xhtml+xml"/>' for at in range(len(chapters))
    )
    spine = "".join(f'<itemref idref="c{at}"/>' for at in range(len(chapters)))
    files = {
        f"OPS/c {at}.xhtml": f"<html><head><title/></head><body>{one}</body></html>" for at, one in enumerate(chapters)
    }
    container = '<container><rootfile full-path="OPS/a.opf"/></container>'
    return zipped(
        {"META-INF/container.xml": container, "OPS/a.opf": f"<package>{items}{spine}</package>"} | files | parts
    )


def subtitles(text, kind):
    file = pysubs2.SSAFile()
    for at, cue in enumerate(textwrap.wrap(text, 70, break_on_hyphens=False)):
        lines = textwrap.wrap(cue, 40, break_on_hyphens=False)
        file.append(pysubs2.SSAEvent(start=3000 * at, end=3000 * at + 2900, text=r"\N".join(lines)))
    return file.to_string(kind).encode()


def rolling_captions(text):
    cues, before = ["WEBVTT\nKind: captions"], " "
    for at, line in enumerate(textwrap.wrap(text, 40, break_on_hyphens=False)):
        timed = "".join(f"<00:{at:02}.500><c> {html.escape(one)}</c>" for one in line.split())
        cues.append(f"00:{at:02}.000 --> 00:{at:02}.990 align:start\n{before}\n{timed}")
        cues.append(f"00:{at:02}.990 --> 00:{at:02}.999 align:start\n{html.escape(line)}\n ")
        before = html.escape(line)
    return "\n\n".join(cues).encode()


def notebook(text):
    cells = [{"cell_type": "markdown", "source": one.splitlines(keepends=True)} for one in text.split("\n\n")]
    return json.dumps({"cells": cells, "nbformat": 4}, indent=1).encode()


def chat_export(text):
    turns = [{"role": "user", "content": COVER}, {"role": "assistant", "content": [{"type": "text", "text": text}]}]
    return json.dumps({"conversations": [{"id": "c1", "messages": turns}]}).encode()


def typeset(text, columns=1, height=700, furniture=lambda canvas, number: None, **style):
    out, width = io.BytesIO(), 480 / columns
    frames = [Frame(60 + at * width, 70, width, height) for at in range(columns)]
    template = PageTemplate(frames=frames, onPage=lambda canvas, document: furniture(canvas, document.page))
    look = ParagraphStyle("body", **{"fontSize": 11, "leading": 14, "spaceAfter": 8} | style)
    paragraphs = [Paragraph(html.escape(one).replace("\n", "<br/>"), look) for one in text.split("\n\n")]
    BaseDocTemplate(out, pagesize=(600, height + 140), pageTemplates=[template]).build(paragraphs)
    return out.getvalue()


def running_heads(canvas, number):
    canvas.setFont("Helvetica", 11)
    canvas.drawString(66, canvas._pagesize[1] - 45, "Island Newsletter")
    canvas.drawCentredString(300, 40, f"Page {number}")


def wrapped(text, width):
    return [one for line in text.split("\n") for one in textwrap.wrap(line, width, break_on_hyphens=False) or [""]]


def drawn(text, draw=lambda canvas: None, **spacing):
    canvas = Canvas(None, pagesize=(800, 842))
    for at, line in enumerate(wrapped(text, 70)):
        canvas.drawString(60, 780 - 15 * at, line, **spacing)
    draw(canvas)
    canvas.showPage()
    return canvas.getpdfdata()


def columns_row_by_row(text):
    canvas, lines = Canvas(None), wrapped(text, 42)
    half = (len(lines) + 1) // 2
    for at, row in enumerate(zip_longest(lines[:half], lines[half:], fillvalue="")):
        for left, line in zip((40, 310), row, strict=True):
            canvas.drawString(left, 780 - 15 * at, line)
    return canvas.getpdfdata()


def form(text):
    return drawn(
        COVER,
        lambda canvas: canvas.acroForm.textfield(
            text.encode("ascii", "ignore").decode(), maxlen=None, fieldFlags="multiline"
        ),
    )


def annotated(text):
    return drawn(COVER, lambda canvas: canvas.textAnnotation(text, Rect=(60, 600, 90, 630)))


def picture(text, width=70, size=20):
    lines, font = wrapped(text, width), ImageFont.truetype(_FONT, size)
    image = Image.new("L", (int(max(map(font.getlength, lines))) + 40, int(1.4 * size * len(lines)) + 40), "white")
    for at, line in enumerate(lines):
        ImageDraw.Draw(image).text((20, 20 + 1.4 * size * at), line, "black", font)
    return image


def png(image):
    out = io.BytesIO()
    image.save(out, "PNG")
    return out.getvalue()


def scan(image):
    """A typed cover, and then the picture as a page."""

    def second_page(canvas):
        canvas.showPage()
        canvas.drawImage(ImageReader(image), 60, 780 - image.height / 2, image.width / 2, image.height / 2)

    return drawn(COVER, second_page)


# Those that can hold paragraphs, by the name of the file.
WITH_PARAGRAPHS = {
    "base64.eml": lambda text: bytes(mail(text, cte="base64")),
    "quoted-printable.eml": lambda text: bytes(mail(text, charset="cp1252", cte="quoted-printable")),
    "html.eml": lambda text: bytes(mail(page(text), "html")),
    "attachment.eml": lambda text: bytes(attached("a.docx", saved(word(text)))),
    "three.mbox": lambda text: mailbox(COVER, text, COVER),
    "outlook.msg": lambda text: msgforge.Message(subject="Entry", html_body=page(text)).as_bytes(),
    "saved.mhtml": lambda text: bytes(mail(page(text), "html", cte="quoted-printable")),
    "files.zip": lambda text: zipped({"note.txt": COVER, "a.txt": text}),
    "files.tar.xz": lambda text: tarred({"a.txt": text.encode()}, "w:xz"),
    "batch.jsonl.gz": lambda text: gzip.compress(json.dumps({"text": text}).encode()),
    "body.docx": lambda text: saved(word(text)),
    "comment.docx": commented,
    "entry.odt": lambda text: opendocument(odf_paragraphs(text)),
    "entry.rtf": lambda text: (r"{\rtf1\ansi " + rtf_words(text) + "}").encode(),
    "sheet.xlsx": lambda text: saved(workbook(Entries=[("name", "essay"), ("A", text)])),
    "sheet.ods": ods,
    "survey.csv": lambda text: table([("Text", "What changed?"), ("Yes", text)]),
    "html-cell.csv": lambda text: table([("id", "body"), (1, page(text))]),
    "slides.pptx": lambda text: saved(slides(text)),
    "book.epub": lambda text: book(page(COVER), page(text)),
    "notebook.ipynb": notebook,
    "chat.json": chat_export,
    "typeset.pdf": typeset,
    "justified.pdf": lambda text: typeset(text, alignment=4, spaceAfter=0, firstLineIndent=20),
    "three-columns.pdf": lambda text: typeset(text, columns=3, height=100),
    "row-by-row.pdf": columns_row_by_row,
    "running-heads.pdf": lambda text: typeset(text, height=45, furniture=running_heads),
    "letter-spaced.pdf": lambda text: drawn(text, charSpace=3),
    "annotation.pdf": annotated,
}
WITHOUT_PARAGRAPHS = {
    "subtitles.srt": lambda text: subtitles(text, "srt"),
    "subtitles.ass": lambda text: subtitles(text, "ass"),
    "subtitles.ttml": lambda text: subtitles(text, "ttml"),
    "rolling.vtt": rolling_captions,
}
