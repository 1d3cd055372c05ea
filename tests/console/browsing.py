from contextlib import contextmanager

from playwright.sync_api import expect

MARKUP = '<img src=x onerror="window.injected=1"><script>window.injected=1</script> 😀👩‍👩‍👧 &amp;'
PATIENCE_MS = 90_000


@contextmanager
def opened(browser, link):
    """No script may fail, break the policy, or call another server."""
    url = link.partition("#")[0]
    page, faults = browser.new_page(), []
    expect.set_options(timeout=PATIENCE_MS)
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", faults.append)
    page.on("console", lambda message: "Failed to load resource" in message.text or faults.append(message.text))
    page.on("request", lambda request: request.url.startswith((url, f"blob:{url}")) or faults.append(request.url))
    page.goto(link)
    expect(page.get_by_label("Text to audit")).to_be_visible()
    yield page
    assert page.evaluate("window.injected") is None
    assert page.context.cookies() == []
    page.close()
    assert faults == []


def audit(page, text):
    page.get_by_label("Text to audit").fill(text)
    page.get_by_role("button", name="Audit this text").click()


def save(page, control, folder):
    with page.expect_download() as pending:
        control.click()
    pending.value.save_as(file := folder / pending.value.suggested_filename)
    return file


def drop(page, files):
    make = """files => {
        const dragged = new DataTransfer();
        const raw = (bytes) => Uint8Array.from(bytes, (one) => one.charCodeAt());
        for (const [name, bytes] of files) dragged.items.add(new File([raw(bytes)], name));
        return dragged;
    }"""
    given = [[name, content.decode("latin-1")] for name, content in files.items()]
    page.dispatch_event("#text", "drop", {"dataTransfer": page.evaluate_handle(make, given)})


def highlights(page):
    """Each passage's vendors and words. One that is partly word for word is in several marks."""
    passages = []
    for vendors, text in page.locator("mark").evaluate_all(
        "all => all.map(one => [one.dataset.vendors, one.textContent])"
    ):
        if vendors:
            passages.append([vendors, ""])
        passages[-1][1] += text
    return passages
