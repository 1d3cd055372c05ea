"""Each limit, from both sides."""

import gzip
import io
import os
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from reportlab.pdfgen.canvas import Canvas

from credid.documents import limits, read_bytes
from credid.documents.isolation import MAX_RESULT_BYTES
from credid.documents.limits import Budget
from credid.pipeline.errors import InputError
from tests.documents import savers
from tests.documents.savers import PASSAGE, found, only, zipped

quick = pytest.mark.quick


@quick
@pytest.mark.parametrize("pack", [lambda raw: zipped({"a.txt": raw}), gzip.compress], ids=["zip", "gzip"])
def test_unpacked_size(pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    assert only("z", pack(b"a" * 1000)).text == "a" * 1000
    assert "more than the limit of 1,000 bytes" in only("z", pack(b"a" * 1001)).reason


@quick
def test_archives_inside_an_archive_share_its_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 15_000)
    first, second = read_bytes("z", zipped({name: zipped({"a.txt": "a" * 10_000}) for name in "ab"}))
    assert (first.id, second.place) == ("z/a/a.txt", "z/b")


@quick
@pytest.mark.parametrize(
    "pack",
    [zipped, savers.tarred, lambda files: savers.mailbox(*files)],
    ids=["zip", "tar", "mailbox"],
)
def test_the_number_of_files(pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MEMBERS", 3)
    assert "!z" not in found("z", pack(dict.fromkeys("abc", b"one")))
    assert "limit of 3 files" in found("z", pack(dict.fromkeys("abcd", b"one")))["!z"]


@quick
def test_nesting():
    raw = b"deep"
    for _ in range(limits.MAX_DEPTH):
        raw = zipped({"z": raw})
    assert only("z", raw).text == "deep"
    assert "more files than the limit of 8" in only("z", gzip.compress(raw)).reason


@quick
@pytest.mark.parametrize(
    ("depth", "expected"), [(16, "deep"), (17, "its parts are nested deeper than the limit of 16")]
)
def test_the_nesting_of_a_messages_parts(depth, expected):
    raw = "\ndeep"
    for at in range(depth):
        raw = f"Content-Type: multipart/mixed; boundary=b{at}x\n\n--b{at}x\n{raw}\n--b{at}x--"
    assert list(found("a.eml", raw.encode()).values()) == [expected]


@quick
def test_pages_and_slides(monkeypatch):
    def pdf(count):
        canvas = Canvas(None)
        for _ in range(count):
            canvas.drawString(70, 400, "One.")
            canvas.showPage()
        return canvas.getpdfdata()

    monkeypatch.setattr(limits, "MAX_PAGES", 2)
    assert only("a", pdf(2)).origin.last_page == 2
    assert only("a", pdf(3)).reason == "the PDF has 3 pages; the limit is 2"
    monkeypatch.undo()
    slide = f"<draw:page>{savers.odf_paragraphs('One.')}</draw:page>"
    assert only("a", savers.opendocument(slide * 2000, "presentation")).origin.last_page == 2000
    assert (
        only("a", savers.opendocument(slide * 2001, "presentation")).reason
        == "the file has 2,001 slides; the limit is 2,000"
    )


@pytest.mark.parametrize(
    ("corner", "expected"), [("ALL2000", PASSAGE), ("ALL2001", "more than the limit of 2,000,000")]
)
def test_cells(corner, expected):
    book = savers.workbook(S=[(PASSAGE,)])
    book["S"][corner] = 1  # in column 1,000
    (result,) = found("a", savers.saved(book)).values()
    assert expected in result


def test_what_a_reader_hands_back():
    assert len(Budget().run("it", bytes, MAX_RESULT_BYTES - 100)) == MAX_RESULT_BYTES - 100
    with pytest.raises(InputError, match="more than the limit of 134,217,728"):
        Budget().run("it", bytes, MAX_RESULT_BYTES)


@quick
def test_a_files_time_counts_reading_and_not_waiting(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(limits, "time", SimpleNamespace(monotonic=lambda: clock.now))
    raw = zipped({"a.txt": "one", "b.txt": "two"})
    items = read_bytes("z", raw)
    next(items)
    clock.now += 2 * limits.MAX_SECONDS
    assert next(items).text == "two"
    budget = Budget()
    clock.now += limits.MAX_SECONDS - 1
    assert budget.seconds_left() == 1
    clock.now += 1
    with pytest.raises(InputError, match="limit of 900 s"):
        budget.run("it", len, "")


@quick
def test_when_time_is_up_each_file_that_is_left_is_named(monkeypatch):
    items = read_bytes("z", zipped(dict.fromkeys("abc", "one")))
    assert next(items).id == "z/a"
    monkeypatch.setattr(limits, "MAX_SECONDS", 0)
    assert [(one.place, "limit of 0 s" in one.reason) for one in items] == [("z/b", True), ("z/c", True)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ((time.sleep, 600), "it took longer to read than the limit of 1 s"),
        ((bytearray, limits.MAX_MEMORY_BYTES), "it needs more memory than the limit of 2,147,483,648 bytes"),
        ((os.abort,), "it is damaged"),
    ],
    ids=["hangs", "swells", "crashes"],
)
def test_a_reader_that_fails_in_a_worker_thread_costs_only_its_file(call, cause, monkeypatch):
    with monkeypatch.context() as patch, ThreadPoolExecutor() as pool, pytest.raises(InputError, match=cause):  # noqa: PT012
        patch.setattr(limits, "MAX_DOCUMENT_SECONDS", 1 if "longer" in cause else 60)
        pool.submit(Budget().run, "it", *call).result()
    assert Budget().run("it", eval, f"len(bytes({limits.MAX_MEMORY_BYTES // 2}))") == limits.MAX_MEMORY_BYTES // 2


def test_threads_read_at_once_without_mixing_their_files():
    texts = [f"{PASSAGE} {at}" for at in range(8)]
    with ThreadPoolExecutor(2) as pool:
        assert [one.text for one in pool.map(only, "a" * 8, map(savers.typeset, texts))] == texts


def declaring(raw, size):
    """A zip of one file, with a false size."""
    at = raw.rindex(b"PK\1\2") + 24
    return raw[:at] + size.to_bytes(4, "little") + raw[at + 4 :]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_bombs_are_refused_by_a_process_with_little_memory(tmp_path):
    blank = gzip.compress(b" " * 2**24, 1)
    many = io.BytesIO()
    with zipfile.ZipFile(many, "w") as archive:
        for at in range(200):
            archive.writestr(f"{at:050000}", "")
    far_cell = savers.workbook(S=[(PASSAGE,)])
    far_cell["S"]["XFD1048576"] = "x"
    bombs = {
        "declared.zip": (declaring(zipped({"a.txt": "a"}), 2**31), "unpacks to more than the limit"),
        "understated.zip": (declaring(zipped({"a.txt": "a" * 2**24}), 9), "damaged"),
        "index.zip": (many.getvalue(), "list of files is longer than the limit"),
        "text.txt.gz": (blank * 100, "too long"),
        "page.html.gz": (blank * 100, "too large"),
        "part.docx": (declaring(zipped({"word/document.xml": "<a/>"}), 2**31), "unpacks to"),
        "sparse.xlsx": (savers.saved(far_cell), "span more than"),
    }
    for name, (raw, _) in bombs.items():
        (tmp_path / name).write_bytes(raw)
    (tmp_path / "last.txt").write_text("Still read.")
    command = f'ulimit -v 1000000; exec "$0" -P -m credid.cli read {" ".join(bombs)} last.txt'
    done = subprocess.run(["bash", "-c", command, sys.executable], cwd=tmp_path, capture_output=True, text=True)
    assert "Still read." in done.stdout
    for line, (name, (_, cause)) in zip(done.stderr.splitlines()[:-1], bombs.items(), strict=True):
        assert line.startswith(name)
        assert cause in line
