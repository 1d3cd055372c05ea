"""A PDF: its text layer, its fields, comments and attachments, and by OCR the pages that are pictures."""

from credid.documents import limits
from credid.documents.contents import Contents, require
from credid.documents.limits import MAX_PAGES as MAX_PAGES
from credid.documents.limits import Budget
from credid.documents.prose import PASSAGE_WORDS, is_prose
from credid.documents.readers.pages.lines import Page
from credid.documents.readers.pages.paragraphs import laid_out
from credid.documents.readers.pages.pdf_pages import Survey, scan_page, survey_pdf
from credid.pipeline.errors import InputError


def _pages_are(numbers: list[int]) -> str:
    runs: list[list[int]] = []
    for number in numbers:
        runs[-1].append(number) if runs and runs[-1][-1] == number - 1 else runs.append([number])
    shown = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:10])
    return f"pages {shown}{' and others' * (len(runs) > 10)} are" if len(numbers) > 1 else f"page {shown} is"


def _scan(raw: bytes, survey: Survey, budget: Budget) -> list[Page]:
    """A scanned page takes its place in the text. Pictures on a page that has prose of its own are returned."""
    pictures, failed = [], dict[str, list[int]]()
    wanted = [(at, page) for at, page in enumerate(survey.pages) if page.number in survey.pictured]
    # If not all can be read, those with no text at all come first.
    for count, (at, page) in enumerate(sorted(wanted, key=lambda one: bool(one[1].lines))):
        try:
            require("ocr")
            if count >= limits.MAX_PICTURES:
                raise InputError(f"the limit is {limits.MAX_PICTURES} pictures for one document")
            scanned, is_doubtful = budget.run("it", scan_page, raw, page, is_ocr=True)
        except InputError as error:
            failed.setdefault(f"{survey.pictured[page.number]}; {error}", []).append(page.number)
            continue
        if is_doubtful:
            failed.setdefault("partly in writing that could not be made out", []).append(page.number)
        own = " ".join(line.text for line in page.lines)
        if is_prose(own, PASSAGE_WORDS) or sum(len(line.text) for line in scanned.lines) <= len(own):
            pictures.append(scanned)
        else:
            survey.contents.aside("text over scans", own)
            survey.pages[at] = scanned
    survey.contents.unread += (f"{_pages_are(sorted(numbers))} {why}" for why, numbers in failed.items())
    return sorted(pictures, key=lambda page: page.number)


def read_pdf(raw: bytes, budget: Budget) -> Contents:
    survey = budget.run("the PDF", survey_pdf, raw, limits.MAX_PAGES)
    pictures = _scan(raw, survey, budget)
    contents = laid_out(survey.pages)
    contents.parts += survey.contents.parts
    contents.take_in(survey.contents)
    if pictures:
        contents.take_in(laid_out(pictures), "pictures")
    if not (contents.texts() or contents.files or contents.unread):
        raise InputError("the PDF has no text, typed or scanned")
    return contents


def pdf_text(raw: bytes) -> str:
    contents = read_pdf(raw, Budget())
    if not contents.body:
        raise InputError("; ".join(contents.unread) or "the PDF's pages have no text")
    return contents.body
