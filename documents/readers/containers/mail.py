"""Messages and saved web pages in MIME: the body, what it quotes, and the attachments."""

import base64
import email
import mimetypes
import quopri
import re
from collections.abc import Iterator
from contextlib import suppress
from email.errors import MessageError
from email.header import decode_header, make_header
from email.message import Message
from itertools import groupby

from credid.documents import limits
from credid.documents.contents import Contents, Embedded, Part
from credid.documents.prose import PASSAGE_WORDS, PROSE_WORDS, is_prose
from credid.documents.readers.markup.web_pages import page_source, read_html
from credid.pipeline.errors import InputError
from credid.pipeline.wire.encodings import WIDE_ENCODINGS, decode_text, detect_encoding

_ENCRYPTED = "it is encrypted; save it decrypted from the mail program"
_UNSEEN = re.compile(r"text/css|font/.*|.*/(x-)?(font.*|javascript|(pkcs7|pgp)-signature|applefile)")
_QUOTE_SIGNS = re.compile(r"^(> ?)+", re.MULTILINE)
_FORWARDED = re.compile(
    r"^(-+ ?(Original|Forwarded) Message ?-+|Begin forwarded message:|_{20,}(?=\nFrom:))", re.I | re.M
)
_LINK = re.compile(r"(https?://|mailto:|cid:)\S+")
_ENCODING = "content-transfer-encoding"
_PADDING = re.compile(rb"(?<==)[ \t]++(?=\r?\n)")
_APPLE_MAIL = re.compile(rb"(\d{1,9}) *\n")  # the length of the message, which a property list follows


def _decoded(raw: bytes, charset: str | None) -> str:
    # These are ASCII to look at, so that a guess would never find them.
    if charset and re.match(r"iso-2022|utf-7|hz-", charset):
        with suppress(LookupError):
            return raw.decode(charset, "replace")
    return decode_text(raw, charset) if raw.strip() else ""


def _header(value: object) -> str:
    with suppress(LookupError, ValueError, MessageError):
        pieces = decode_header(value)  # type: ignore[arg-type]
        value = make_header([(one, "utf-8" if charset == "unknown-8bit" else charset) for one, charset in pieces])
    return " ".join(str(value).split())


def _unflowed(text: str, deletes_space: bool) -> str:
    """RFC 3676: a line that ends in a space goes on in the next."""
    lines: list[list[str]] = []
    goes_on, last_signs = False, ""
    for line in text.split("\n"):
        words = line.lstrip(">")
        signs, words = line[: len(line) - len(words)], words.removeprefix(" ")
        if not (goes_on and signs == last_signs):
            lines.append([signs and f"{signs} "])
        goes_on, last_signs = words.endswith(" ") and words != "-- ", signs
        lines[-1].append(words[:-1] if goes_on and deletes_space else words)
    return "\n".join(map("".join, lines))


def read_plain_body(text: str) -> Contents:
    """What the sender quotes is someone else's. A single quoted line that nothing introduces may be Markdown."""
    contents, own = Contents(), [""]
    text = text.replace("\r\n", "\n")
    if "-----BEGIN PGP MESSAGE-----" in text:
        contents.unread.append(_ENCRYPTED)
    earlier = _FORWARDED.search(text)
    for is_quoted, run in groupby(text[: earlier.start() if earlier else None].split("\n"), lambda one: one[:1] == ">"):
        lines = "\n".join(run)
        if is_quoted and ("\n" in lines or re.search(r"(wrote|@.*):\s*$", own[-1][-200:])):
            contents.aside("quoted text", _QUOTE_SIGNS.sub("", lines))
        else:
            own.append(lines)
    contents.aside("quoted text", _QUOTE_SIGNS.sub("", text[earlier.end() :]) if earlier else "")
    contents.parts.append(Part("\n".join(own).strip()))
    return contents


def _words(contents: Contents) -> list[str]:
    text = " ".join((contents.body, *(one for texts in contents.asides.values() for one in texts)))
    return re.findall(r"[^\W\d_]+", _LINK.sub(" ", text).casefold())


def _adds_to(one: Contents, other: Contents) -> bool:
    known = set(_words(other))
    new = [word for word in _words(one) if word not in known]
    return len(new) >= PROSE_WORDS or is_prose(" ".join(new))


def best_of(versions: list[Contents]) -> Contents:
    """A body may come as plain text and as HTML. Mail programs show the last, but the two need not agree."""
    versions = [version for version in versions if _words(version) or version.files or version.pictures] or versions
    if not versions:
        return Contents()
    first, shown = versions[0], versions[-1]
    # Plain text keeps a model's Markdown, which is evidence, unless it was wrapped or squeezed, or spells out links.
    is_intact = not re.search(r"[a-z,] ?\n[a-z]", first.body) and not _LINK.search(first.body)
    is_intact &= first.body.count("\n\n") >= shown.body.count("\n\n") / 2
    chosen = first if is_intact and not _adds_to(shown, first) else shown
    for version in versions:
        if version is not chosen:
            differs = _adds_to(version, chosen)
            version.asides = version.asides if differs else {}
            chosen.take_in(version, "other version" * differs)
    return chosen


def in_a_row(pieces: list[Contents]) -> Contents:
    whole = Contents([Part("\n\n".join(piece.body for piece in pieces if piece.body.strip()))])
    for piece in pieces:
        whole.take_in(piece)
    return whole


def with_subject(contents: Contents, subject: str) -> Contents:
    contents.aside("subject", subject if is_prose(subject, PASSAGE_WORDS) else "")
    return contents


def _payload(part: Message) -> bytes:
    # The library compares the header as it stands, and hands back undecoded whatever it does not know.
    encoding = re.split(r"[\s;(]", str(part.get(_ENCODING, "")).strip(' \t\r\n"').lower())[0]
    del part[_ENCODING]
    if encoding == "quoted-printable":
        raw = part.get_payload(decode=True)
        return quopri.decodestring(_PADDING.sub(b"", raw)) if isinstance(raw, bytes) else b""
    part[_ENCODING] = encoding
    raw = part.get_payload(decode=True)
    return raw if isinstance(raw, bytes) else b""


def _inner(part: Message) -> list[Message]:
    payload = part.get_payload()
    return [one for one in payload if isinstance(one, Message)] if isinstance(payload, list) else []


def _attached_messages(part: Message, name: str) -> Iterator[Embedded]:
    for message in _inner(part):
        raw = message.as_bytes(policy=message.policy.clone(max_line_length=None))
        # The standard forbids it, but some programs encode a message like any other attachment.
        is_encoded = str(part.get(_ENCODING)).strip().lower() == "base64" and not message.keys()
        yield Embedded(
            name if name.lower().endswith(".eml") else f"{name}.eml", base64.b64decode(raw) if is_encoded else raw
        )


def _read_text(part: Message, raw: bytes, enclosed: set[str]) -> Contents:
    charset = part.get_content_charset()
    try:
        if part.get_content_subtype() == "html":
            return read_html(_decoded(raw, charset) if charset else page_source(raw), is_mail=True, enclosed=enclosed)
        text = _decoded(raw, charset)
    except InputError as error:
        return Contents(unread=[f"a part of the message was not read: {error}"])
    if str(part.get_param("format")).lower() == "flowed":
        text = _unflowed(text.replace("\r\n", "\n"), str(part.get_param("delsp")).lower() == "yes")
    return read_plain_body(text)


def _read_leaf(part: Message, enclosed: set[str], is_resource: bool) -> Contents:
    kind, name, contents = part.get_content_type(), _header(part.get_filename() or ""), Contents()
    raw = _payload(part)
    is_attached = part.get_content_disposition() == "attachment"
    if kind in ("message/rfc822", "message/global"):
        contents.files += _attached_messages(part, name or "message")
    elif kind.endswith("pkcs7-mime"):
        contents.unread.append("it is encrypted or sealed with S/MIME; save it as plain mail from the mail program")
    elif kind in ("text/plain", "text/html") and not (name or is_attached or is_resource):
        contents = _read_text(part, raw, enclosed)
    elif kind.startswith("image/") and (is_resource or not is_attached):
        contents.picture(raw)
    elif raw.strip() and not _UNSEEN.fullmatch(kind):
        if kind.startswith("text/") and kind != "text/html":
            with suppress(InputError):
                raw = _decoded(raw, part.get_content_charset()).encode()
        contents.files.append(Embedded(name or f"part{mimetypes.guess_extension(kind) or ''}", raw))
    if any("Base64Length" in type(defect).__name__ for defect in part.defects):
        return Contents(unread=["a part of the message is cut short or damaged"])
    return contents


def _read_part(part: Message, enclosed: set[str], depth: int = 0, is_resource: bool = False) -> Contents:
    if part.get_content_maintype() != "multipart":
        return _read_leaf(part, enclosed, is_resource)
    if depth >= 2 * limits.MAX_DEPTH:
        return Contents(unread=[f"its parts are nested deeper than the limit of {2 * limits.MAX_DEPTH}"])
    kind, inner = part.get_content_subtype(), _inner(part)
    if kind == "encrypted":
        return Contents(unread=[_ENCRYPTED])
    if not inner:
        contents = _read_text(part, _payload(part), enclosed)
        contents.unread.append("the message is damaged: its parts cannot be told apart, and were not decoded")
        return contents
    pieces = [_read_part(one, enclosed, depth + 1, kind == "related" and at > 0) for at, one in enumerate(inner)]
    contents = best_of(pieces) if kind == "alternative" else in_a_row(pieces)
    if any("CloseBoundary" in type(defect).__name__ for defect in part.defects):
        contents.unread.append("the message is cut short")
    return contents


def read_mail(raw: bytes) -> Contents:
    if length := _APPLE_MAIL.match(raw):
        raw = raw[length.end() :][: int(length[1])]
    with suppress(InputError):
        if detect_encoding(raw[:4096]) in WIDE_ENCODINGS:  # saved again by an editor
            raw = decode_text(raw).encode()
    raw = raw.removeprefix(b"\xef\xbb\xbf").lstrip()
    message = email.message_from_bytes(raw if b"\n" in raw else raw.replace(b"\r", b"\n"))
    enclosed = {str(part.get("content-location")).strip() for part in message.walk()}
    return with_subject(_read_part(message, enclosed), _header(message.get("subject", "")))
