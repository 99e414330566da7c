"""Pages in a real headless Chromium, and what every page owes its reader."""

import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

DESKTOP, PHONE = 1280, 375
HTML_NAME = '<img src=x onerror=alert(1)></h2>"&amp;'
_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
# Abbreviations, units and names may stand in Chinese text, but not three English words in a row.
_ENGLISH = re.compile(r"\b[A-Za-z][a-z]*(?:[ ,]+[a-z]{2,}\b){2,}")
_PROSE = """() => {
    const copy = document.body.cloneNode(true);
    copy.querySelectorAll("code, .name").forEach(each => each.remove());
    const texts = [document.title], walker = document.createTreeWalker(copy, NodeFilter.SHOW_TEXT);
    while (walker.nextNode()) texts.push(walker.currentNode.data);
    for (const name of ["title", "aria-label", "data-label"])
        copy.querySelectorAll(`[${name}]`).forEach(each => texts.push(each.getAttribute(name)));
    return texts.join("\\n");
}"""


@contextmanager
def chromium():
    """Playwright holds an event loop while it runs, so keep this to one module's tests."""
    program = next(filter(None, map(shutil.which, _PROGRAMS)), None)
    if program is None:
        if os.environ.get("PACKWATCH_REQUIRE_BROWSER"):
            pytest.fail("there is no chromium on the PATH, and this run allows no skip")
        pytest.skip("needs chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@contextmanager
def opened(browser, target, width=DESKTOP, **context_options):
    """A file or a URL. It must raise no error, need nothing else, and fit the width."""
    url = target.resolve().as_uri() if isinstance(target, Path) else target
    with browser.new_context(viewport={"width": width, "height": 900}, **context_options) as tab:
        page, faults = tab.new_page(), []
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))
        page.goto(url, timeout=120_000)
        yield page
        assert not faults, faults
        assert page.locator("script, img, iframe").count() == 0, "text has become markup"
        assert page.evaluate("document.documentElement.scrollWidth") <= width, "it is too wide"


def english_in(page):
    """English phrases, also in tooltips and folded parts, but not in `code` or class `name`."""
    return sorted(set(_ENGLISH.findall(page.evaluate(_PROSE))))
