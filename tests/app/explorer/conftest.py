import pytest
from playwright.sync_api import expect, sync_playwright

from tests.app.explorer.driver import Explorer
from tests.programs import require

TIMEOUT_MS = 120_000


# For a module only: while Playwright runs, no other event loop can start in this thread.
@pytest.fixture(scope="module")
def browser():
    program = require("chromium")
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=program, args=[offline, "--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    """A blank tab. Its test fails on any script error, breach of the page's policy, or request to another host."""
    faults = []
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        context.set_default_timeout(TIMEOUT_MS)
        tab = context.new_page()
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on(
            "console", lambda line: line.type == "error" and "Failed to load" not in line.text and faults.append(line)
        )
        tab.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request))
        yield tab
    assert faults == []


@pytest.fixture
def explorer(page, service):
    return Explorer(page, service.url)
