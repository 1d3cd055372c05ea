"""Every format gives the attribution of the clean text, through `credid audit`."""

import csv
import hashlib
import html
import json
import textwrap

import docx
import pytest
from reportlab.lib.styles import getSampleStyleSheet
from reportlab.platypus import Paragraph, SimpleDocTemplate

from tests.harness.stacks import json_lines


@pytest.fixture(scope="module")
def reply(stack):
    return stack.marked("acme")[0]


def attributed_to(verdict):
    return [(one["vendor"], one["generation_id"]) for one in verdict["attributions"]]


def save_in_every_format(folder, text):
    words = text.split()
    wrapped = textwrap.fill(text.strip(), 72)
    decorated = " ".join(f"**{word}**" if at % 12 == 5 else word for at, word in enumerate(words))
    spans = " ".join(f"<span>{word[:1]}</span>{word[1:]}" for word in words)
    files = {
        "clean.txt": text.encode(),
        "clean.md": text.encode(),
        "bom.txt": text.encode("utf-8-sig"),
        "wide.TXT": text.encode("utf-16-be"),
        "windows.txt": f"“{wrapped}” – café".replace("\n", "\r\n").encode("cp1252"),
        "formatted.md": ("# Notes\n\n" + textwrap.indent(textwrap.fill(decorated, 72), "> ")).encode(),
        "page.html": f"<!DOCTYPE html><script>let a = 1</script><p>{spans}</p>".encode(),
        "lines.jsonl": json.dumps({"id": "lines", "text": text}).encode(),
        "array.json": json.dumps([{"id": "array", "text": text}], indent=2).encode("utf-16"),
    }
    for name, raw in files.items():
        (folder / name).write_bytes(raw)
    with (folder / "sheet.csv").open("w", encoding="utf-8-sig", newline="") as sheet:
        csv.writer(sheet, delimiter=";").writerows([("ID", "Essay"), ("sheet", text)])
    document = docx.Document()
    paragraph = document.add_paragraph()
    for at in range(0, len(text), 7):
        paragraph.add_run(text[at : at + 7])
    document.save(folder / "word.docx")
    SimpleDocTemplate(str(folder / "print.pdf")).build([Paragraph(html.escape(text), getSampleStyleSheet()["Normal"])])


def test_every_format_gives_the_same_attribution(stack, reply, tmp_path):
    save_in_every_format(tmp_path, reply.text)
    verdicts = {one["id"]: one for one in json_lines(stack.run("audit", tmp_path, "--json").stdout)}
    exact = ["array", "bom.txt", "clean.md", "clean.txt", "lines", "sheet", "wide.TXT", "word.docx"]
    laid_out = ["formatted.md", "page.html", "print.pdf", "windows.txt"]
    assert list(verdicts) == sorted(exact + laid_out)
    found = {name: attributed_to(verdict) for name, verdict in verdicts.items()}
    assert found == {name: [("acme", reply.generation_id)] for name in verdicts}
    assert {verdicts[name]["text_sha256"] for name in exact} == {hashlib.sha256(reply.text.encode()).hexdigest()}


def test_bad_input_stops_nothing_and_shows_in_the_exit_status(stack, reply, tmp_path):
    (tmp_path / "photo.txt").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    line = json.dumps({"text": reply.text})
    files = (tmp_path / "photo.txt", tmp_path / "missing.txt", "-")
    done = stack.run("audit", *files, "--json", stdin=f"{line}\n{line[:200]}\n{line}\n", check=False)
    assert done.returncode == 1
    found = [(one["id"], attributed_to(one)) for one in json_lines(done.stdout)]
    assert found == [(name, [("acme", reply.generation_id)]) for name in ("stdin:1", "stdin:3")]
    for message in ("photo.txt: the image was not read", "missing.txt: no such file", "stdin:2: not JSON"):
        assert message in done.stderr
    assert reply.text[:30] not in done.stderr


def test_verify_reads_pretty_verdicts_and_fails_only_the_damaged_one(stack, reply, tmp_path):
    (verdict,) = json_lines(stack.run("audit", "-", "--json", stdin=reply.text).stdout)
    pretty = json.dumps(verdict, indent=2)
    doubled = pretty.replace("{", '{"outcome": "unmarked",', 1)
    (tmp_path / "verdicts.json").write_text(f"{pretty}\n{doubled}\n{pretty}\n", encoding="utf-16")
    done = stack.run("verify", tmp_path / "verdicts.json", check=False)
    assert done.returncode == 1
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["ok", "FAILED", "ok"]
