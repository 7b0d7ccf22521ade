import pytest
from playwright.sync_api import expect, sync_playwright

from harness.commands import Operator
from harness.console import Console, launch
from harness.server import REPOSITORY

TIMEOUT_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright, launch(playwright) as browser:
        yield browser


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.set_default_timeout(TIMEOUT_MS)
        yield context.new_page()


@pytest.fixture
def console(page):
    """Fails its test if a script throws, the policy is violated, or a request goes elsewhere."""
    console, faults, requests = Console(page), [], []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    yield console
    # The API's refusals are logged too, and tests provoke those.
    assert [fault for fault in faults if "responded with a status of 4" not in fault] == []
    assert [url for url in requests if not url.startswith(f"{console.url}/")] == []


@pytest.fixture
def weirgate(root):
    return Operator.of(root)


@pytest.fixture(scope="session")
def probe():
    return (REPOSITORY / "tests/fixtures/plugins/1.0.0.wasm").read_bytes()
