import shutil

import pytest

from tests.harness.console import bench_console, caller, link_of


@pytest.fixture(scope="module")
def api(stack):
    with caller(*link_of(stack)) as client:
        yield client


@pytest.fixture
def bench(tmp_path):
    with bench_console(tmp_path / "home") as console:
        yield console


@pytest.fixture(scope="module")
def shared_bench(tmp_path_factory):
    with bench_console(tmp_path_factory.mktemp("home")) as console:
        yield console


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: while Playwright runs, its event loop keeps `asyncio.run` from working."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
