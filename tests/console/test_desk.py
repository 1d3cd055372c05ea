"""The page in Chromium, on a console with no stack, where a test decides when and how each text is judged."""

import csv
import io
import json
import zipfile
from functools import partial

import pypdfium2
import pytest
from playwright.sync_api import expect

from credid.reports import write_report
from credid.reports.edition1 import wording
from tests.console.browsing import MARKUP, audit, drop, highlights, opened, save
from tests.reports import notary, samples

FILES = {
    "ann.txt": b"Ann says [acme: a model wrote all of these many words, one after the other].",
    "bob.txt": b"Bob wrote this himself.",
    "broken.docx": b"PK\x03\x04" + bytes(99),
    "cid.html": b"<!doctype html><p>Cid has [borealis: a few] and a chart.</p><img src='chart.png'>",
    "dee.txt": b"Short.",
}
LINES = [f"Sentence {number} goes here." for number in range(90)]
LONG = "\n".join(["[acme: an early passage]", *LINES, "[acme: a late passage] The end."])


@pytest.fixture
def page(browser, bench):
    with opened(browser, f"{bench.url}#token={bench.tokens[0]}") as page:
        yield page


def button(page, name):
    return page.get_by_role("button", name=name)


def ids(page):
    return page.locator("#batch-rows td:first-child > :first-child")


def press(control):
    control.focus()
    control.press("Enter")


def printed(page):
    """Without white space, of which a PDF's reader can only guess."""
    return "".join("".join(one.get_textpage().get_text_range() for one in pypdfium2.PdfDocument(page.pdf())).split())


def test_a_folder_becomes_a_table_that_sorts_filters_and_ends_in_a_csv_and_a_report(page, tmp_path):
    (folder := tmp_path / "class").mkdir()
    for name, content in (FILES | {".DS_Store": b"\0"}).items():
        (folder / name).write_bytes(content)
    with page.expect_file_chooser() as chooser:
        button(page, "Choose a folder").click()
    chooser.value.set_files(folder)
    expect(page.locator("#batch-progress")).to_have_text("4 texts audited, and 1 not read.")
    expect(page.get_by_role("row").filter(has_text="class/broken.docx")).to_contain_text("damaged")

    press(button(page, "Evidence"))
    expect(ids(page)).to_have_text(["ann.txt", "cid.html", "bob.txt", "class/broken.docx", "dee.txt"])
    page.keyboard.press("Enter")
    expect(ids(page).last).to_have_text("ann.txt")
    expect(page.locator("th[aria-sort=ascending]")).to_have_text("Evidence")
    press(button(page, "Attributed 2"))
    expect(ids(page)).to_have_text(["cid.html", "ann.txt"])
    page.get_by_label("Search this batch").fill("BOREALIS")
    expect(ids(page)).to_have_text(["cid.html"])

    table = save(page, button(page, "Download the CSV"), tmp_path).read_text("utf-8-sig")
    assert [row["id"] for row in csv.DictReader(io.StringIO(table))] == ["ann.txt", "bob.txt", "cid.html", "dee.txt"]
    report = save(page, button(page, "Download the report"), tmp_path)
    assert "class/broken.docx" in report.read_text()
    assert notary.run(notary.trusting_home(tmp_path / "own"), "verify", report, "--text", folder).exit_code == 0


def test_the_keyboard_reads_a_batch_that_is_stopped_and_taken_up_again(page, bench):
    bench.hold()
    page.get_by_label("Confidential").check()
    drop(page, FILES)
    expect(button(page, "Waiting 4")).to_be_visible()
    expect(page.get_by_role("heading", name="4 texts from 5 files")).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#batch-progress")).to_have_text("Stopped at 0 of 4 texts audited.")
    page.keyboard.press("Enter")

    press(button(page, "cid.html"))
    expect(page.locator("#passage")).to_have_text("Cid has [borealis: a few] and a chart.")
    expect(page.locator(".caution")).to_contain_text("picture")
    bench.release()
    expect(page.get_by_role("heading", name="This text carries the watermark of borealis")).to_be_focused()
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#verdict-id")).to_have_text("dee.txt")
    page.keyboard.press("Escape")
    expect(button(page, "dee.txt")).to_be_focused()
    assert [item.confidential for item in bench.published] == [True] * 4


def test_an_archive_and_more_files_than_one_request_takes_outlast_a_refusal(page, bench):
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as packed:
        packed.writestr("rows.jsonl", f'{json.dumps({"id": MARKUP, "text": "[acme: inside]"})}\n{{"text": 7}}\n')
    busy = {"status": 429, "headers": {"Retry-After": "0.01"}, "json": {"detail": "busy"}}
    for path in ("bundles", "audits"):
        page.route(f"**/console/{path}", lambda route: route.fulfill(**busy), times=1)
    drop(page, {f"{number}.txt": b"Nothing is marked here." for number in range(60)} | {"z.zip": archive.getvalue()})
    expect(page.locator("#batch-progress")).to_have_text("61 texts audited, and 1 not read.")
    expect(ids(page)).to_have_count(50)
    button(page, "Next page").click()
    expect(ids(page)).to_have_text([*(f"{number}.txt" for number in range(50, 60)), MARKUP, "z.zip/rows.jsonl:2"])
    assert len(bench.published) == 61


def test_what_passes_a_limit_of_the_batch_is_named(page, bench):
    read = """async (limits) => {
        const { Batch } = await import("./static/audit/batch.js");
        const file = (text) => ({ file: new Blob([text]), name: "a", place: "a" });
        const batch = new Batch(["Short.", "Short.", "Longer."].map(file), limits, false);
        while (batch.files.length) await batch.read(new AbortController().signal, () => {});
        return batch.rows.map((row) => row.reason ?? row.state);
    }"""
    limits = bench.callers[0].get("/v1/console").json()["batch"]
    enough = {"texts": 3, "text_bytes": 19, "file_bytes": 7}
    assert page.evaluate(read, limits | enough) == ["queued"] * 3
    for limit, cause in {"texts": "holds 2 texts", "text_bytes": "18 bytes", "file_bytes": "limit is 6"}.items():
        *taken, last = page.evaluate(read, limits | {limit: enough[limit] - 1})
        assert (taken, cause in last) == (["queued"] * 2, True)


def test_each_passage_can_be_jumped_to_and_paper_has_all_of_the_evidence(page):
    audit(page, LONG)
    late = page.locator("mark").last
    expect(late).not_to_be_in_viewport()
    press(button(page, "Go to passage 2"))
    expect(late).to_be_focused()
    expect(late).to_be_in_viewport()
    on_screen = printed(page)

    paper = page.context.browser.new_page()  # the console's policy would forbid the report's styles
    paper.set_content(write_report([notary.entry(LONG)], [], None).decode())
    for words in (on_screen, printed(paper)):
        assert [line for line in (*LINES, "The end.") if line.replace(" ", "") not in words] == []
        assert words.count("Recomputedbythethirdparty") == 2
    paper.close()


def test_the_page_shows_each_kind_of_verdict_in_the_reports_words(page, bench):
    shown = {}
    page.get_by_text("Add an id or metadata").click()
    for name in ("whole", "passage", "unknown", "brought", "public", "three", "disputed", "unmarked", "secret"):
        changes = {"outcome": "attributed"} | samples.CHANGES[name]
        changes.pop("confidential", None)
        bench.decide = partial(notary.decide, **changes)
        drop(page, {name: samples.TEXT.encode()})
        expect(page.locator("#verdict-id")).to_have_text(name)
        verdict = json.loads(bench.decide(bench.published[-1]))
        due = [wording.headline(verdict), *wording.meaning(verdict), *map(wording.likeness, verdict["attributions"])]
        words = page.text_content(".verdict")
        assert [one for one in due if one not in words] == []
        shown[name] = words, highlights(page), "".join(page.locator(".verbatim").all_text_contents())
    assert [name for name, (words, *_) in shown.items() if "word for word" in words] == ["whole", "passage"]
    assert shown["passage"][1:] == ([["acme", samples.TEXT[18:40]]], samples.TEXT[19:44])
    assert [vendors for vendors, _ in shown["disputed"][1]] == ["acme", "acme + borealis", "borealis"]
    assert "The vendor brought this key" in shown["brought"][0]
    assert "page 2 is only a picture" in shown["unmarked"][0]


def test_an_unmarked_verdict_leads_to_the_models_that_can_be_detected(page):
    audit(page, "Nothing is marked here.")
    press(page.get_by_role("link", name="which models can be detected"))
    expect(page.get_by_role("heading", name="Which models can be detected")).to_be_focused()
    expect(page.get_by_role("alert")).to_contain_text("ttp.url")

    model = {"vendor": "acme", "model": MARKUP, "version": "1", "since": samples.TIME, "assurance": "attested"}
    models = [model | {"obstacle": None}, model | {"obstacle": "the model has been withdrawn", "since": None}]
    page.route("**/v1/coverage", lambda route: route.fulfill(json={"at": samples.TIME, "models": models}))
    page.go_back()
    page.get_by_role("link", name="Coverage").click()
    expect(page.locator("#coverage-state")).to_contain_text("1 model of 1 vendor can be detected")
    expect(page.locator("#coverage-rows tbody tr")).to_contain_text(["2026", "has been withdrawn"])


def test_the_history_is_searched_and_gives_highlights_for_the_right_text(page):
    drop(page, FILES)
    expect(page.locator("#batch-progress")).to_contain_text("4 texts audited,")
    page.reload()
    page.get_by_role("link", name="History").click()
    expect(page.locator("#history-state")).to_have_text("4 audits.")
    page.get_by_label("Search your history").fill("acme")
    expect(page.locator("#history-state")).to_have_text("1 audit found.")
    press(button(page, "ann.txt"))
    page.get_by_label("The text of this audit").fill("Another text.")
    button(page, "Show the highlights").click()
    expect(page.locator(".asking")).to_contain_text("not exactly the text")
    page.get_by_label("The text of this audit").fill(FILES["ann.txt"].decode())
    button(page, "Show the highlights").click()
    expect(page.locator("mark")).to_contain_text("a model wrote")
    page.keyboard.press("Escape")
    expect(button(page, "ann.txt")).to_be_focused()

    page.on("dialog", lambda dialog: dialog.accept())
    button(page, "Delete my history").click()
    expect(page.locator("#history-state")).to_have_text("No audit matches.")


def test_the_token_leaves_the_address_and_the_next_caller_sees_nothing_of_the_last(page, bench):
    assert page.url == f"{bench.url}#audit"
    drop(page, FILES)
    expect(page.locator("#batch-progress")).to_contain_text("4 texts audited,")
    page.get_by_role("link", name="History").click()
    expect(page.locator("#history-state")).to_have_text("4 audits.")

    page.goto(f"{bench.url}#token=wrong😀")
    expect(page.get_by_role("alert")).to_have_text("That token is not known here.")
    page.get_by_label("Token").fill(bench.tokens[1])
    page.keyboard.press("Enter")
    expect(page.get_by_label("Text to audit")).to_be_focused()
    assert "ann.txt" not in page.content()
    page.get_by_role("link", name="History").click()
    expect(page.locator("#history-state")).to_contain_text("no audits yet")


def test_a_dropped_folder_and_every_view_fit_a_phone(page, tmp_path):
    def fits():
        return page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    page.set_viewport_size({"width": 320, "height": 640})
    (folder := tmp_path / "class" / ".git").mkdir(parents=True)
    (folder / "HEAD").write_text("Clutter.")
    (folder.parent / "empty.txt").touch()
    (folder.parent / (name := "w" * 200)).write_text(f"{'w' * 300} [acme: marked]")
    # Only a drag that the browser itself makes can hold a folder.
    drag = {"x": 100, "y": 300, "data": {"items": [], "files": [str(folder.parent)], "dragOperationsMask": 1}}
    session = page.context.new_cdp_session(page)
    for step in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", drag | {"type": step})
    expect(page.locator("#batch-progress")).to_have_text("1 text audited, and 1 not read.")
    assert fits()
    button(page, name).click()
    assert fits()
    for view in ("History", "Live verdicts"):
        page.get_by_role("link", name=view).click()
        expect(page.get_by_role("cell", name=name)).to_be_visible()
        assert fits()
