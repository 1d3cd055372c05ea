from types import SimpleNamespace

import pytest
from reportlab.pdfgen.canvas import Canvas

from credid.cli.auditor.audited_files import AuditedFiles
from credid.pipeline.errors import VerificationError
from credid.pipeline.wire.digests import text_sha256

pytestmark = pytest.mark.quick


def verdict(name, text, power=0.9):
    return SimpleNamespace(id=name, text_sha256=text_sha256(text), power=power)


def test_a_file_may_be_renamed_and_two_may_not_be_swapped(tmp_path):
    (tmp_path / "ann.txt").write_text("The first essay.")
    (tmp_path / "bob.txt").write_text("The second essay.")
    files = AuditedFiles(tmp_path)
    for name in ("ann.txt", "ann.txt~0123abcd", "its old name.txt"):
        assert files.text_of(verdict(name, "The first essay.")) == "The first essay."
    for name in ("bob.txt", "bob.txt~0123abcd"):
        with pytest.raises(VerificationError, match=r"audited is in ann\.txt"):
            files.text_of(verdict(name, "The first essay."))


def test_a_verdict_of_the_first_release_finds_the_text_as_that_read_it(tmp_path):
    mail = "From: a@example.org\nSubject: Hello\nMIME-Version: 1.0\n\nThe body of the message, in a few words.\n"
    (tmp_path / "note.eml").write_text(mail)
    page = Canvas(str(tmp_path / "essay.pdf"))
    page.drawString(72, 700, "One line of an essay.")
    page.save()
    files = AuditedFiles(tmp_path)
    files.texts.clear()  # whatever today's readers make of them
    for name, text in (("note.eml", mail), ("essay.pdf", "One line of an essay.")):
        assert files.text_of(verdict(name, text, power=None)) == text
        with pytest.raises(VerificationError, match="another text"):
            files.text_of(verdict(name, text))
