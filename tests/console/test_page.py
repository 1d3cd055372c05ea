import json
import re
import shutil
import uuid

import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from credid.pipeline import submission
from tests.harness.console import caller, link_of

MARKUP = '<img src=x onerror="window.injected=1"><script>window.injected=1</script> 😀👩‍👩‍👧 &amp;'
PHONE = {"width": 320, "height": 640}
PATIENCE_MS = 90_000


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser, stack):
    """Opened by the link in the ready line. No script may fail, break the policy, or call another server."""
    url, _ = link_of(stack)
    page, faults = browser.new_page(), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", faults.append)
    page.on("console", lambda message: "Failed to load resource" in message.text or faults.append(message.text))
    page.on("request", lambda request: request.url.startswith((url, f"blob:{url}")) or faults.append(request.url))
    page.goto(stack.status.pages["console"])
    expect(page.get_by_label("Text to audit")).to_be_visible()
    yield page
    assert page.evaluate("window.injected") is None
    assert page.context.cookies() == []
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def replies(stack):
    return {vendor: stack.marked(vendor)[0] for vendor in ("acme", "borealis")}


@pytest.fixture(scope="module")
def verdict(stack, replies):
    return stack.audit(replies["acme"].text).model_dump(mode="json")


def audit(page, text):
    page.get_by_label("Text to audit").fill(text)
    page.get_by_role("button", name="Audit this text").click()


def audit_as(page, verdict, text):
    """Hand the page a verdict that the stack's honest `trellis` vendors would never cause."""
    page.route("**/v1/audits/*", lambda route: route.fulfill(json=verdict))
    audit(page, text)


def download(page, folder):
    with page.expect_download() as pending:
        page.get_by_role("link", name="Download the signed verdict").click()
    pending.value.save_as(file := folder / pending.value.suggested_filename)
    return file


def drop(page, name, content):
    make = """([name, bytes]) => {
        const dragged = new DataTransfer();
        dragged.items.add(new File([new Uint8Array(bytes)], name));
        return dragged;
    }"""
    page.dispatch_event("#text", "drop", {"dataTransfer": page.evaluate_handle(make, [name, list(content)])})


def fits_its_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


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
    marks = page.locator("mark").evaluate_all("marks => marks.map(one => [one.dataset.vendors, one.textContent])")
    assert marks == [[vendor, text[start:end]] for start, end, vendor in spans]
    assert page.text_content("#passage") == text
    assert page.text_content("#verdict-id") == name
    assert json.loads(page.text_content("#verdict-metadata")) == metadata
    assert page.locator("#votes li").all_inner_texts() == ["acme found its mark", "borealis found its mark"]
    powers = [str(int(-one["log10_p"])) for one in sorted(verdict["attributions"], key=lambda one: one["spans"])]
    assert page.locator(".evidence sup").all_inner_texts() == powers
    assert page.locator("main img, main script").count() == 0

    assert file.read_bytes() in {record.value for record in stack.records(stack.topics.verdicts)}
    assert stack.run("verify", file).stdout.startswith("ok")


def test_the_keyboard_alone_gets_a_verdict_and_unmarked_is_not_called_human(page, stack):
    for _ in range(3):
        page.keyboard.press("Tab")
    expect(page.get_by_label("Text to audit")).to_be_focused()
    page.keyboard.insert_text(stack.unmarked()[0])
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")

    expect(page.get_by_role("heading", name="No watermark was found")).to_be_focused()
    limits = page.locator("section", has=page.get_by_role("heading", name="What it does not show")).last
    expect(limits).to_contain_text("That a person wrote it")
    assert page.locator("mark").count() == 0
    for _ in range(2):
        page.keyboard.press("Tab")
    with page.expect_download() as pending:
        page.keyboard.press("Enter")
    assert json.loads(pending.value.path().read_bytes())["outcome"] == "unmarked"


def test_a_dropped_file_is_audited_as_the_command_reads_it(page, stack, replies, tmp_path):
    source = tmp_path / "<b>essay 😀 & more.txt"
    source.write_bytes(f"First line\r\n{replies['acme'].text}\r\n".encode("utf-16"))
    drop(page, source.name, source.read_bytes())

    expect(page.locator("#headline")).to_have_text("This text carries the watermark of acme")
    assert page.text_content("#verdict-id") == source.name
    assert stack.run("verify", download(page, tmp_path), "--text", source).stdout.startswith("ok")
    audit(page, "Another text.")
    expect(page.locator("#verdict-id")).not_to_have_text(source.name)


def test_a_file_of_several_texts_offers_a_choice_and_names_its_bad_lines(page, replies):
    rows = [*({"id": f"{vendor}{MARKUP}", "text": one.text} for vendor, one in replies.items()), {"text": 7}]
    lines = "\n".join(map(json.dumps, rows)).encode()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a file").click()
    chooser.value.set_files({"name": "rows.jsonl", "mimeType": "text/plain", "buffer": lines})

    expect(page.get_by_role("alert")).to_contain_text("rows.jsonl:3")
    page.get_by_role("button", name=f"borealis{MARKUP}").click()
    expect(page.locator("#headline")).to_have_text("This text carries the watermark of borealis")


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


def test_a_dispute_shows_both_claims_on_one_passage(page, verdict):
    (found,) = verdict["attributions"]
    claims = [found | {"spans": [[0, 8]]}, found | {"vendor": "borealis", "spans": [[4, 12]]}]
    disputed = verdict | {"outcome": "disputed", "reason": "both hold it", "attributions": claims}
    audit_as(page, disputed, "😀😀😀😀bothmore rest")

    expect(page.locator("mark")).to_have_text(["😀😀😀😀", "both", "more"])
    assert page.locator("mark").nth(1).get_attribute("data-vendors") == "acme + borealis"


@pytest.mark.parametrize(
    ("weakness", "warning"),
    [({"assurance": "attested"}, "could not confirm"), ({"key_known": True}, "others could have made that mark")],
)
def test_a_weaker_attribution_is_not_stated_as_proof(page, verdict, weakness, warning):
    audit_as(page, verdict | {"attributions": [verdict["attributions"][0] | weakness]}, "Any text.")
    expect(page.locator(".verdict")).to_contain_text(warning)
    expect(page.locator(".verdict")).not_to_contain_text("secret key")


def test_the_live_view_follows_verdicts_from_any_submitter(page, stack, replies):
    page.get_by_role("link", name="Live verdicts").click()
    page.get_by_label("Period").select_option("Last day")
    with caller(*link_of(stack)) as api:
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


def test_both_views_fit_a_phone(page, replies):
    page.set_viewport_size(PHONE)
    page.get_by_text("Add an id or metadata").click()
    page.get_by_label("Id", exact=True).fill(name := uuid.uuid4().hex * 8)
    audit(page, f"{'w' * 300} {replies['acme'].text}")
    expect(page.locator("mark").first).to_be_visible()
    assert fits_its_width(page)
    page.get_by_role("link", name="Live verdicts").click()
    expect(page.get_by_role("cell", name=name)).to_be_visible()
    assert fits_its_width(page)


def test_the_token_leaves_the_address_and_a_wrong_one_can_be_put_right(page, stack):
    url, token = link_of(stack)
    assert page.url == f"{url}#audit"
    page.reload()
    expect(page.get_by_label("Text to audit")).to_be_visible()

    page.goto(f"{url}#token=wrong😀")
    expect(page.get_by_role("alert")).to_have_text("That token is not known here.")
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    expect(page.get_by_label("Text to audit")).to_be_focused()


def test_one_click_writes_a_sample_that_is_traced_to_its_generation(page, stack):
    with page.expect_response("**/samples", timeout=400_000) as pending:
        page.get_by_role("button", name="Write a marked sample").click()
    sample = pending.value.json()

    expect(page.locator("#headline")).to_have_text(f"This text carries the watermark of {sample['vendor']}")
    expect(page.locator(".evidence")).to_contain_text(sample["generation_id"])
    expect(page.locator(".evidence")).to_contain_text("Word for word")
    console = psutil.Process(stack.pid("console"))
    assert console.children() == []
    assert console.memory_info().rss < 400e6
