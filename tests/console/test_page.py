"""The page on a real stack. `test_desk.py` has what needs none."""

import json
import re
import uuid

import psutil
import pytest
from playwright.sync_api import expect

from credid.pipeline import submission
from tests.console.browsing import MARKUP, audit, drop, highlights, opened, save
from tests.reports.notary import run


@pytest.fixture
def page(browser, stack):
    """Opened by the link in the ready line."""
    with opened(browser, stack.status.pages["console"]) as page:
        yield page


@pytest.fixture(scope="module")
def replies(stack):
    return {vendor: stack.marked(vendor)[0] for vendor in ("acme", "borealis")}


def download(page, folder):
    return save(page, page.get_by_role("link", name="Download the signed verdict"), folder)


def test_each_vendors_passage_is_highlighted_amid_markup_and_emoji(page, stack, replies, tmp_path):
    text = f"{MARKUP * 5}\n{replies['acme'].text}\n{MARKUP * 5}{stack.unmarked()[0]}\n{replies['borealis'].text}"
    name, metadata = f"../{MARKUP}{uuid.uuid4().hex}", {MARKUP: [MARKUP]}
    page.get_by_text("Add an id or metadata").click()
    page.get_by_label("Id", exact=True).fill(name)
    page.get_by_label("Metadata").fill(json.dumps(metadata))
    audit(page, text)

    file = download(page, tmp_path)
    verdict = json.loads(file.read_bytes())
    spans = sorted((*span, one["vendor"]) for one in verdict["attributions"] for span in one["spans"])
    assert {vendor for *_, vendor in spans} == {"acme", "borealis"}
    marks = highlights(page)
    assert marks == [[vendor, text[start:end]] for start, end, vendor in spans]
    assert page.text_content("#passage") == text
    assert page.text_content("#verdict-id") == name
    assert json.loads(page.text_content("#verdict-metadata")) == metadata
    assert page.locator("#votes li").all_inner_texts() == ["acme found its mark", "borealis found its mark"]
    powers = [str(int(-one["log10_p"])) for one in sorted(verdict["attributions"], key=lambda one: one["spans"])]
    assert page.locator(".evidence sup").all_inner_texts() == powers
    assert page.locator("main img, main script").count() == 0

    assert file.read_bytes() in {record.value for record in stack.records(stack.topics.verdicts)}
    assert run(stack.home, "verify", file).stdout.startswith("ok")


def test_the_keyboard_alone_gets_a_verdict_and_unmarked_is_not_called_human(page, stack):
    for _ in range(5):
        page.keyboard.press("Tab")
    expect(page.get_by_label("Text to audit")).to_be_focused()
    page.keyboard.insert_text(stack.unmarked()[0])
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")

    expect(page.get_by_role("heading", name="No watermark was found")).to_be_focused()
    limits = page.locator("section", has=page.get_by_role("heading", name="What it does not show")).last
    expect(limits).to_contain_text("That a person wrote it")
    assert page.locator("mark").count() == 0
    for _ in range(3):
        page.keyboard.press("Tab")
    with page.expect_download() as pending:
        page.keyboard.press("Enter")
    assert json.loads(pending.value.path().read_bytes())["outcome"] == "unmarked"


def test_a_dropped_file_is_audited_as_the_command_reads_it(page, stack, replies, tmp_path):
    source = tmp_path / "<b>essay 😀 & more.txt"
    source.write_bytes(f"First line\r\n{replies['acme'].text}\r\n".encode("utf-16"))
    drop(page, {source.name: source.read_bytes()})

    expect(page.locator("#headline")).to_have_text("This text carries the watermark of acme")
    assert page.text_content("#verdict-id") == source.name
    assert run(stack.home, "verify", download(page, tmp_path), "--text", source).stdout.startswith("ok")
    audit(page, "Another text.")
    expect(page.locator("#verdict-id")).not_to_have_text(source.name)


def test_a_batch_ends_in_a_report_that_verifies_and_lists_the_models(page, stack, replies, tmp_path):
    drop(page, {f"{vendor}.txt": one.text.encode() for vendor, one in replies.items()})
    expect(page.locator("#batch-progress")).to_have_text("2 texts audited.")
    report = save(page, page.get_by_role("button", name="Download the report"), tmp_path)
    assert run(stack.home, "verify", report).stdout.startswith(
        "ok      acme.txt: attributed\nok      borealis.txt: attr"
    )
    assert "distilgpt2" in report.read_text().partition('<section id="coverage">')[2].partition("</section>")[0]


def test_bad_input_and_short_texts_are_explained(page):
    audit(page, " ")
    expect(page.get_by_role("alert")).to_have_text("Paste a text, or choose a file.")
    page.get_by_text("Add an id or metadata").click()
    for metadata, cause in {"{case}": "must be a JSON object", "[]": "must be an object"}.items():
        page.get_by_label("Metadata").fill(metadata)
        audit(page, "Too short.")
        expect(page.get_by_role("alert")).to_contain_text(cause)
    page.get_by_label("Metadata").fill('{"n": 12345678901234567890}')
    page.get_by_label("Confidential").check()
    audit(page, "Too short.")
    expect(page.locator("#verdict-metadata")).to_have_text('{"n":"12345678901234567890"}')
    expect(page.locator(".findings")).to_contain_text("no vendor got the text")
    expect(page.locator(".verdict .outcome")).to_have_text("Inconclusive")
    expect(page.locator(".verdict .lead")).to_contain_text("short")


def test_the_live_view_follows_verdicts_from_any_submitter(page, stack, api, replies):
    page.get_by_role("link", name="Live verdicts").click()
    page.get_by_label("Period").select_option("Last day")
    while (before := api.get("/v1/console/activity?minutes=1440").json())["unchecked"]:
        pass
    name, texts = f"{MARKUP}{uuid.uuid4().hex}", [replies["acme"].text, *stack.unmarked(2)]
    list(stack.client.audit_many(submission(text, name) for text in texts))

    rows = page.get_by_role("row").filter(has_text=name)
    expect(rows).to_have_count(3)
    expect(rows.filter(has_text="Attributed")).to_contain_text("acme")
    examined = 3 + sum(count for outcome, count in before["outcomes"].items() if outcome != "rejected")
    rate = 100 * (1 + before["outcomes"].get("attributed", 0)) / examined
    shown_examined, shown_rate, *_ = page.locator("#totals dd").all_inner_texts()
    assert shown_examined == f"{examined:,}"
    assert float(shown_rate.strip("<>%")) == pytest.approx(rate, abs=1)
    expect(page.locator(".column[role=img]").last).to_have_accessible_name(re.compile(r"examined, .*% "))
    assert page.locator(".column .attributed").last.bounding_box()["height"] > 0


def test_one_click_writes_a_sample_that_is_traced_to_its_generation(page, stack):
    with page.expect_response("**/samples", timeout=400_000) as pending:
        page.get_by_role("button", name="Write a marked sample").click()
    sample = pending.value.json()

    expect(page.locator("#headline")).to_have_text(f"This text carries the watermark of {sample['vendor']}")
    expect(page.locator(".evidence")).to_contain_text(sample["generation_id"])
    expect(page.locator(".evidence")).to_contain_text("The whole text is word for word")
    console = psutil.Process(stack.pid("console"))
    assert console.children() == []
    assert console.memory_info().rss < 400e6
