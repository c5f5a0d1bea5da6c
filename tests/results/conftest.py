"""A browser for the pages."""

import shutil
from pathlib import Path

import pytest
from support import require


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright  # the check of the lowest versions does not install it

    require("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def visit(browser):
    """Opens a copy of a page, alone in its folder. Any message, dialog or request fails the test."""
    # Without the page's own policy, which would hide a fault in the escaping.
    context = browser.new_context(viewport={"width": 1200, "height": 800}, bypass_csp=True)
    events = []

    def open_page(path):
        Path("alone").mkdir(exist_ok=True)
        address = Path(shutil.copy(path, "alone")).absolute().as_uri()
        page = context.new_page()
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, events.append)
        page.on("request", lambda request: request.url == address or events.append(request.url))
        page.goto(address)
        assert page.locator("script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 1200
        return page

    yield open_page
    context.close()
    assert events == []
