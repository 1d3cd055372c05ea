"""The main text of HTML, .docx and PDF, and the files that are refused."""

import io
import textwrap

import docx
import pytest
from reportlab.lib.pdfencrypt import StandardEncryption
from reportlab.pdfgen.canvas import Canvas

from tests.documents import savers
from tests.documents.savers import only

pytestmark = pytest.mark.quick

PROSE = "Nobody at the café had thought to count the crates before the ferry left, and so it’s anyone’s guess. " * 40
WORD = "http://schemas.openxmlformats.org/wordprocessingml/2006/main"


def archive(name, content):
    return savers.zipped({name: content})


def word_file(body, prologue=""):
    return archive("word/document.xml", f'{prologue}<document xmlns="{WORD}"><body>{body}</body></document>')


def pdf_file(text, **options):
    canvas = Canvas(None, **options)
    canvas.rect(10, 10, 50, 50)
    for number, line in enumerate(textwrap.wrap(text, 80)):
        canvas.drawString(40, 800 - 14 * (number % 30), line)
        if number % 30 == 29:
            canvas.showPage()
    return canvas.getpdfdata()


@pytest.mark.parametrize(
    ("page", "text"),
    [
        ("<title>T</title><style>p{}</style><script>a='<p>x'</script><!-- c --><p>Seen</p>", "Seen"),
        ("<p>un<b>bro</b>ken <i>and</i>\r\n   spaced</p>", "unbroken and spaced"),
        ("<p>a &lt;b&gt; &amp;amp; caf&eacute; &#8217;&#146; 1 < 2</p>", "a <b> &amp; café ’’ 1 < 2"),
        ("<h1>A</h1><p>b<br>c<p>d<ul><li>e<li>f</ul>", "A\n\nb\nc\n\nd\n\ne\nf"),
        ("<table><tr><td>a<td>b<tr><td>c</table>", "a b\nc"),
        ("<pre>a\n  b</pre>", "a\n  b"),
        ("<div>" * 3000 + "deep", "deep"),
        ("<html><body><p>a</p></body></html><p>b</p>", "a\n\nb"),
        ("no <markup> at\n\nall", "no <markup> at\n\nall"),
    ],
    ids=range(9),
)
def test_a_page_gives_the_text_that_a_browser_shows(page, text):
    assert only("a.HTM", page.encode()).text == text


@pytest.mark.parametrize("encoding", ["iso8859_15", "utf-8", "utf-16"])
@pytest.mark.parametrize("name", ["a.html", "a.doc"])
def test_a_declared_charset_is_used_unless_the_page_was_saved_as_unicode(name, encoding):
    page = '<!DOCTYPE html><meta http-equiv="Content-Type" content="text/html; charset=ISO-8859-15"><p>5 € an œuf'
    assert only(name, page.encode(encoding)).text == "5 € an œuf"


@pytest.mark.parametrize("name", ["a.docx", "a.DOC", "a.txt"])
def test_a_word_file_gives_its_paragraphs_and_tables_in_order(name):
    document, out = docx.Document(), io.BytesIO()
    paragraph = document.add_paragraph("One un")
    paragraph.paragraph_format.tab_stops.add_tab_stop(914400)
    paragraph.add_run("broken\tword\nhere").bold = True
    document.add_table(1, 1).cell(0, 0).text = "A <cell>"
    document.add_paragraph("Last")
    document.save(out)
    assert only(name, out.getvalue()).text == "One unbroken\tword\nhere\n\nA <cell>\n\nLast"


def test_text_that_was_pasted_into_word_keeps_its_line_breaks():
    text = "One\n\n- two\n- three"
    body = "".join(f"<p><r><t>{line}</t></r></p>" for line in text.split("\n"))
    assert only("a.docx", word_file(body)).text == text


def test_tracked_changes_are_accepted_and_field_codes_left_out():
    body = (
        "<p><r><t>We </t></r><del><r><tab/><delText>never </delText></r></del><ins><r><t>did </t></r></ins>"
        "<moveFrom><r><t>go</t></r></moveFrom><r><instrText>PAGE</instrText></r><moveTo><r><t>go</t></r></moveTo></p>"
    )
    assert only("a.docx", word_file(body)).text == "We did go"


@pytest.mark.parametrize("options", [{}, {"encrypt": StandardEncryption("", "owner", canModify=0, strength=128)}])
def test_a_pdf_gives_its_text_without_the_line_and_page_breaks(options):
    assert only("a.bin", pdf_file(PROSE, **options)).text == PROSE.strip()


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("a.pdf", lambda: pdf_file(""), "scanned"),
        ("a.pdf", lambda: pdf_file(PROSE, encrypt="password"), "encrypted"),
        ("a.pdf", lambda: pdf_file(PROSE)[:900], "damaged"),
        ("a.docx", lambda: word_file("<p><r><t>ferry</t></r></p>")[:-30], "damaged"),
        ("a.docx", lambda: word_file("<p><r><t>ferry"), "damaged"),
        ("a.docx", lambda: word_file("<p/>"), "empty"),
        ("a.docx", lambda: word_file(" " * 2**26), "unpacks to"),
        ("a.docx", lambda: word_file(f"<p><r><t>{PROSE * 200}</t></r></p>"), "limit is 512,000"),
        ("a.docx", lambda: word_file("<t>&a;</t>", '<!DOCTYPE document [<!ENTITY a "ferry">]>'), "entities"),
        ("a.xlsx", lambda: archive("xl/workbook.xml", "ferry"), "the workbook is damaged"),
        ("a.odt", lambda: savers.opendocument("<text:p>ferry"), "the OpenDocument file is damaged"),
        ("a.odt", lambda: savers.zipped({"content.xml": "", "META-INF/manifest.xml": "encryption-data"}), "encrypted"),
        ("a.pages", lambda: archive("Index/Document.iwa", PROSE), "Pages, Numbers and Keynote"),
        ("a.xps", lambda: archive("[Content_Types].xml", PROSE), ".xps"),
        ("a.ps", lambda: b"%!PS-Adobe-3.0\n(ferry) show", "PostScript"),
        ("a.7z", lambda: b"7z\xbc\xaf ferry", "unpack it"),
        ("a.ipynb", lambda: b'{"cells": ["ferry', "the notebook is damaged"),
        ("a.doc", lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), ".doc"),
        ("a.csv", lambda: b"\x89PNG\r\n\x1a\n", "the image was not read: it is damaged"),
        ("a.html", lambda: f"<p>{PROSE}".encode() * 200, "too long"),
        ("a.html", lambda: b"<script>ferry()</script>", "empty"),
    ],
)
def test_a_refusal_names_its_cause_and_nothing_is_quoted_or_logged(name, make, cause, caplog):
    reason = only(name, make()).reason
    assert cause in reason
    assert "ferry" not in reason
    # Another test's Kafka client may still be winding down.
    assert [record for record in caplog.records if not record.name.startswith("kafka.")] == []
