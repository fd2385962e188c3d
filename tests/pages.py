"""Fixtures that open a report's results, and its page in Chromium."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest
from playwright.sync_api import Page, sync_playwright

from erpflow.report.results import Results

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def results(folder):
    """Those in the `folder` that the test's own module defines."""
    return Results(folder)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@dataclass
class Visit:
    page: Page
    requests: list[str] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)


@contextmanager
def visiting(browser):
    """Opens a report offline. It is a failure if the page asks for anything or complains."""
    context = browser.new_context(offline=True, viewport={"width": 1366, "height": 900})
    seen = Visit(context.new_page())
    seen.page.on("request", lambda request: seen.requests.append(request.url))
    seen.page.on("pageerror", lambda error: seen.complaints.append(str(error)))
    seen.page.on(
        "console",
        lambda line: line.type in ("warning", "error") and seen.complaints.append(line.text),
    )

    def open_report(folder, width=1366):
        seen.page.set_viewport_size({"width": width, "height": 900})
        seen.page.goto((folder / "report.html").as_uri())
        seen.page.locator(".ef-pending").last.wait_for(state="detached")
        return seen.page

    yield open_report
    context.close()
    assert seen.complaints == []
    assert [url for url in seen.requests if not url.startswith(("data:", "blob:"))][1:] == []


@pytest.fixture
def visit(browser):
    with visiting(browser) as open_report:
        yield open_report
