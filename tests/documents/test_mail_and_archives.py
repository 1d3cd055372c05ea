"""Files that hold files."""

import base64
import bz2
import gzip
import io
import re
import zipfile
from types import SimpleNamespace

import compressed_rtf
import msgforge
import pytest

from credid.documents import read_bytes
from credid.documents.readers.containers.outlook import PROPERTIES, read_outlook
from tests.documents import savers
from tests.documents.savers import COVER, FIRST, PASSAGE, SECOND, attached, found, mail, only, page, tarred, zipped

pytestmark = pytest.mark.quick


def both(plain, html):
    message = mail(plain)
    message.add_alternative(html, "html")
    return bytes(message)


@pytest.mark.parametrize(
    ("charset", "text"),
    [
        ("iso-2022-jp", "フェリーは夜明けに出た。"),
        ("koi8-r", "Паром ушёл."),
        ("iso8859-15", "5 € an œuf"),
        ("utf-16", FIRST),
    ],
)
def test_a_body_is_read_in_its_declared_encoding(charset, text):
    head = (
        f"MIME-Version: 1.0\r\nContent-Type: text/plain; charset={charset}\r\nContent-Transfer-Encoding: base64\r\n\r\n"
    )
    assert only("a.eml", head.encode() + base64.encodebytes(text.encode(charset))).text == text


@pytest.mark.parametrize("encoding", ["base64", "quoted-printable"])
def test_spaces_at_the_ends_of_lines_do_not_leave_a_body_encoded(encoding):
    raw = re.sub(rb"(?<=.)\n", b"  \n", bytes(mail(FIRST, cte=encoding)))
    assert only("a.eml", raw).text == FIRST


def test_flowed_lines_are_joined():
    head = b"Subject: x\nContent-Type: text/plain; format=flowed; delsp=%s\n\n"
    assert only("a.eml", head % b"no" + b"one \ntwo\n From three").text == "one two\nFrom three"
    assert only("a.eml", head % b"yes" + b"o \nne  \ntwo").text == "one two"


def test_a_letter_that_a_model_drafted_stays_text():
    letter = "To: the editor\nSubject: The ferry\n\nDear editor,"
    assert found("a.txt", letter.encode()) == {"a.txt": letter}


def test_two_versions_of_a_body_are_one_text_unless_they_differ():
    assert found("a.eml", both(f"**{FIRST}**", f"<p><b>{FIRST}</b></p>")) == {"a.eml": f"**{FIRST}**"}
    assert found("a.eml", both("\n".join(savers.wrapped(PASSAGE, 60)), page(PASSAGE))) == {"a.eml": PASSAGE}
    assert found("a.eml", both("See the HTML.", page(PASSAGE))) == {"a.eml": PASSAGE}
    assert found("a.eml", both(FIRST, page(SECOND))) == {"a.eml": SECOND, "a.eml#other-version": FIRST}


@pytest.mark.parametrize(
    "message",
    [
        mail(f"I disagree:\n> {FIRST}\n>\n> {SECOND}"),
        mail(f"I disagree:\n-----Original Message-----\n{PASSAGE}"),
        mail(f'<p>I disagree:</p><blockquote type="cite">{page(PASSAGE)}</blockquote>', "html"),
    ],
    ids=["signs", "forwarded", "html"],
)
def test_what_the_sender_quotes_is_not_taken_for_the_senders(message):
    assert found("a.eml", bytes(message)) == {"a.eml": "I disagree:", "a.eml#quoted-text": PASSAGE}


def test_a_passage_in_the_subject_is_read():
    message = mail(COVER)
    message.replace_header("Subject", FIRST)
    assert found("a.eml", bytes(message)) == {"a.eml": COVER, "a.eml#subject": FIRST}


def test_the_origin_leads_through_messages_and_archives():
    outer = mail(COVER)
    outer.add_attachment(attached("devoirs é.zip", zipped({"term/a.txt": PASSAGE})))
    *_, last = read_bytes("a.eml", bytes(outer))
    assert (last.id, last.text) == ("a.eml/message.eml/devoirs é.zip/term/a.txt", PASSAGE)
    assert str(last.origin) == "a.eml > message.eml > devoirs é.zip > term/a.txt"


def test_a_body_says_that_its_attachment_was_not_read():
    body, fault = read_bytes("a.eml", bytes(attached("a.pdf", b"%PDF-1.4\n")))
    assert body.metadata == {"unread": ["1 part of the files inside it went unread"]}
    assert str(fault) == "a.eml/a.pdf: the PDF is damaged or incomplete"


@pytest.mark.parametrize("count", [100, 101])
def test_many_texts_in_an_attachment_are_not_held_in_memory(count):
    ids = list(found("a.eml", bytes(attached("t.csv", savers.table([("text",), *[(FIRST,)] * count])))))
    assert (len(ids), ids.index("a.eml")) == (count + 1, 0 if count == 100 else count)


def test_what_a_message_hides_or_has_lost_is_reported():
    assert "encrypted" in only("a.eml", b"Subject: x\nContent-Type: application/pkcs7-mime\n\nMIAG").reason
    assert "outside the file" in only("a.eml", bytes(mail('<p>See</p><img src="a.png">', "html"))).skipped[0]
    body, *_ = read_bytes("a.eml", bytes(attached("a.txt", PASSAGE.encode()))[:-200])
    assert "the message is cut short" in body.skipped


def test_a_mailbox_splits_only_between_messages():
    text = "One\n\nFrom then on it rained."
    raw = savers.mailbox(text, FIRST)
    expected = {"a.mbox/1.eml": text, "a.mbox/2.eml": FIRST}
    assert found("a.mbox", raw) == found("a.mbox", raw.replace(b">From", b"From").replace(b"\n", b"\r\n")) == expected


@pytest.mark.parametrize("name", ["three.mbox", "quoted-printable.eml", "subtitles.ass", "subtitles.srt"])
@pytest.mark.parametrize("end", [b"\r", b"\r\n"])
def test_line_ends_do_not_matter(name, end):
    raw = (savers.WITH_PARAGRAPHS | savers.WITHOUT_PARAGRAPHS)[name](PASSAGE)
    assert found(name, raw.replace(b"\n", end)) == found(name, raw)


def test_an_outlook_message_gives_the_message_inside_it_and_a_body_that_is_only_rtf():
    """No library writes such a file, so its streams stand in for it."""
    folder = "__attach_version1.0_#00000000"
    inner, rich = f"{folder}/__substg1.0_3701000D/", compressed_rtf.compress(rb"{\rtf1 Inner caf\'e9}")
    streams = {
        "__substg1.0_1000001E": b"Outer caf\xe9\0",
        inner + PROPERTIES: b"",
        inner + "__substg1.0_10090102": rich,
    }
    file = SimpleNamespace(
        exists=streams.__contains__,
        openstream=lambda name: io.BytesIO(streams[name]),
        listdir=lambda **_: [[folder], inner.split("/")[:2]],
    )
    message = read_outlook(file)
    assert (message.body, [(name, one.body) for name, one in message.files]) == (
        "Outer café",
        [("message 1", "Inner café")],
    )


def test_an_outlook_message_gives_its_attachments():
    message = msgforge.Message(subject="Entry", text_body=COVER)
    message.attach_bytes("entry.docx", savers.saved(savers.word(PASSAGE)))
    assert found("a.msg", message.as_bytes()) == {"a.msg": COVER, "a.msg/entry.docx": PASSAGE}


@pytest.mark.parametrize(
    "pack",
    [zipped, lambda files: zipped(files, zipfile.ZIP_BZIP2), lambda files: zipped(files, zipfile.ZIP_LZMA), tarred],
    ids=["deflate", "bzip2", "lzma", "tar"],
)
def test_a_bad_member_stops_nothing_and_clutter_is_left_out(pack):
    files = {
        "a.txt": b"one",
        "b.pdf": b"%PDF-1.4\n",
        "__MACOSX/._a.txt": b"\0\5",
        "d/.DS_Store": b"\0",
        "d/é.txt": b"two",
    }
    assert found("z", pack(files)) == {
        "z/a.txt": "one",
        "!z/b.pdf": "the PDF is damaged or incomplete",
        "z/d/é.txt": "two",
    }


def test_members_of_one_name_get_ids_of_their_own():
    assert found("z", zipped({"a.txt": "one", "b.txt": "two"}).replace(b"b.txt", b"a.txt")) == {
        "z/a.txt": "one",
        "z/a.txt~2": "two",
    }


def test_a_damaged_or_encrypted_member_is_named():
    raw = zipped({"a.txt": "one", "b.txt": "two"}, zipfile.ZIP_STORED)
    assert found("z", raw.replace(b"one", b"eno")) == {
        "!z/a.txt": "the archive is damaged or incomplete",
        "z/b.txt": "two",
    }
    flags = raw.index(b"PK\1\2") + 8
    assert "encrypted" in found("z", raw[:flags] + b"\1" + raw[flags + 1 :])["!z/a.txt"]


@pytest.mark.parametrize("length", [1024, 1100])
def test_a_tar_archive_that_was_cut_does_not_pass_for_whole(length):
    raw = tarred({"a.txt": b"one", "b.txt": b"two"})
    assert found("z", raw[:length]) == {"z/a.txt": "one", "!z": "the archive is damaged or incomplete"}


@pytest.mark.parametrize(("name", "compress"), [("a.txt.gz", gzip.compress), ("a.txt.BZ2", bz2.compress)])
def test_a_compressed_file_is_read_whole_or_not_at_all(name, compress):
    raw = compress(PASSAGE.encode())
    assert found(name, raw) == {f"{name}/a.txt": PASSAGE}
    assert found(name, raw[:-20]) == {f"!{name}/a.txt": "the archive is damaged or incomplete"}


def test_apple_mails_count_and_property_list_are_not_part_of_the_message():
    raw = bytes(mail(FIRST))
    assert only("a.emlx", b"%d   \n%s<?xml?><plist/>" % (len(raw), raw)).text == FIRST
