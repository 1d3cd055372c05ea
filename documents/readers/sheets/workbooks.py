"""Excel and OpenDocument workbooks: the cells, and the comments, text boxes and pictures that lie over them."""

import io
import re
import struct

import python_calamine

from credid.documents.contents import Contents, Sheet
from credid.documents.limits import MAX_CELLS
from credid.documents.readers.office.drawings import read_comments, read_linked
from credid.documents.readers.office.packages import Package
from credid.pipeline.errors import InputError

_SHEET = re.compile(r"xl/(work|chart)sheets/[^/]+\.(xml|bin)")
_TEXT_OBJECT, _CONTINUATION, _PICTURES = 0x01B6, 0x003C, 0x00EB  # kinds of record in an .xls file
_PICTURE_START = re.compile(rb"\x89PNG\r\n|\xff\xd8\xff[\xdb\xe0\xe1]")


def _shown(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _sheet(book: python_calamine.CalamineWorkbook, name: str, room: int) -> python_calamine.CalamineSheet:
    try:
        sheet = book.get_sheet_by_name(name)
        if sheet.height * sheet.width <= room:
            return sheet
    except python_calamine.CalamineError as error:
        if "limit" not in str(error):  # its own, which is higher
            raise
    raise InputError(f"its sheets span more than the limit of {MAX_CELLS:,} cells; save those of prose as CSV")


def read_cells(raw: bytes) -> list[Sheet]:
    """Of hidden sheets too. A formula counts as its last result."""
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except python_calamine.PasswordError:
        raise InputError("the workbook is encrypted; save a copy without the password") from None
    sheets, room = [], MAX_CELLS
    for about in book.sheets_metadata:
        if about.typ == python_calamine.SheetTypeEnum.WorkSheet:
            sheet = _sheet(book, about.name, room)
            room -= sheet.height * sheet.width
            top, left = sheet.start or (0, 0)
            rows = enumerate(([_shown(cell) for cell in row] for row in sheet.to_python()), top + 1)
            sheets.append(Sheet(about.name, [(number, row) for number, row in rows if "".join(row).strip()], left))
    return sheets


def read_xlsx(raw: bytes) -> Contents:
    package, seen = Package(raw), set[str]()
    contents = Contents(sheets=read_cells(raw))
    for name in filter(_SHEET.fullmatch, package.names):
        read_linked(package, name, contents, seen)
        links = package.links(name).values()
        for target in (link.target for link in links if link.kind in ("comments", "threadedComment") and link.target):
            if target.endswith(".xml"):
                read_comments(package.xml(target), contents)
            else:
                contents.unread.append("its comments were not read; save it as .xlsx")
    # Pictures that are placed in a cell belong to no drawing.
    for name in package.names:
        if name.startswith("xl/richData/") and name.endswith(".xml"):
            read_linked(package, name, contents, seen)
    return contents


def read_xls(raw: bytes, records: bytes) -> Contents:
    contents = Contents(sheets=read_cells(raw))
    at, before, left, text, pictures = 0, 0, 0, "", bytearray()
    while at + 4 <= len(records):
        kind, size = struct.unpack_from("<HH", records, at)
        data, at = records[at + 4 : at + 4 + size], at + 4 + size
        before = before if kind == _CONTINUATION else kind
        if kind == _TEXT_OBJECT:  # of a comment or a text box
            left, text = struct.unpack_from("<H", data, 10)[0], ""
        elif before == _TEXT_OBJECT and left > 0:
            is_wide = data[0] & 1
            text += data[1:].decode("utf-16-le" if is_wide else "latin-1", "replace")
            left -= (size - 1) // (1 + is_wide)
            contents.aside("comments", text if left <= 0 else "")
        elif before == _PICTURES:
            pictures += data
    starts = [found.start() for found in _PICTURE_START.finditer(pictures)]
    for start, end in zip(starts, [*starts[1:], None], strict=False):
        contents.picture(bytes(pictures[start:end]))
    return contents
