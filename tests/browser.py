"""Fixtures for tests in a real browser."""

import os

import pytest
from playwright.sync_api import expect, sync_playwright

from tests import kit

LAPTOP, TABLET = {"width": 1280, "height": 720}, {"width": 820, "height": 1180}
expect.set_options(timeout=60_000)


@pytest.fixture
def visit(lab):
    """Opens a page of the running daemon. No page may fail, run injected markup, or reach beyond it."""
    problems = []
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        browser = playwright.chromium.launch(executable_path=kit.tool("chromium"), args=flags)

        def visit(path="/", url=None):
            page = browser.new_page(viewport=LAPTOP)
            page.set_default_timeout(120_000)  # On a busy machine, fitting the feedback can take a minute.
            page.on("pageerror", lambda error: problems.append(error))
            page.on(
                "request", lambda r: r.url.startswith(("http://127.0.0.1:", "data:", "file:")) or problems.append(r.url)
            )
            page.goto(url or lab.ctl("url")["url"].replace("/?", f"{path}?"))
            return page

        yield visit
        assert problems == []
        assert not any(page.locator("img[src=x]").count() for context in browser.contexts for page in context.pages)


@pytest.fixture
def picture():
    """Checks that a page fits a laptop and a tablet. With BCID_SCREENSHOTS, it saves both views in that folder."""

    def picture(page, name):
        for device, size in {"tablet": TABLET, "laptop": LAPTOP}.items():
            page.set_viewport_size(size)
            page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
            if folder := os.environ.get("BCID_SCREENSHOTS"):
                page.screenshot(path=f"{folder}/{name}-{device}.png", full_page=True)

    return picture
