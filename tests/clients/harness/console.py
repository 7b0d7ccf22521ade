"""The web console, in Chromium."""

import re
import shutil

from playwright.sync_api import Browser, Locator, Page, Playwright, expect

from harness.caller import Keys
from harness.server import Server

# Chromium would otherwise call its maker's servers.
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def launch(playwright: Playwright) -> Browser:
    program = shutil.which("chromium")
    assert program, "chromium is not on PATH"
    return playwright.chromium.launch(executable_path=program, args=QUIET)


def console_url(server: Server) -> str:
    return re.search(r"/metrics are at (http://127\.0\.0\.1:\d+)", server.log.read_text())[1]


class Console:
    """Finds things as a person or a screen reader would: by their role and their name."""

    def __init__(self, page: Page) -> None:
        self.page = page
        self.dialog = page.get_by_role("dialog")
        self.notice = page.locator("#notice")
        self.title = page.get_by_role("heading", level=1)
        self.rows = page.locator("main tbody tr")

    def open(self, server: Server) -> None:
        self.url = console_url(server)
        self.page.goto(self.url)

    def submit(self, keys: Keys) -> None:
        self.page.get_by_label("Access key").fill(keys.access)
        self.page.get_by_label("Secret key").fill(keys.secret)
        self.press("Sign in")

    def sign_in(self, server: Server, keys: Keys | None = None) -> "Console":
        self.open(server)
        self.submit(keys or server.root.keys)
        expect(self.page.get_by_role("button", name="Sign out")).to_be_visible()
        expect(self.title).to_be_visible()
        return self

    def visit(self, path: str, title: str) -> None:
        self.page.goto(f"{self.url}/#/{path}")
        expect(self.title).to_have_text(title)

    def follow(self, link: str) -> None:
        self.page.get_by_role("link", name=link, exact=True).click()
        expect(self.title).to_have_text(link)

    def press(self, button: str) -> None:
        self.page.get_by_role("button", name=button, exact=True).click()

    def answer(self, button: str, fields: dict[str, str] | None = None) -> None:
        """Fills the dialog that is open, and presses one of its buttons."""
        for label, text in (fields or {}).items():
            self.dialog.get_by_label(label, exact=True).fill(text)
        self.dialog.get_by_role("button", name=button, exact=True).click()

    def card(self, title: str) -> Locator:
        return self.page.get_by_role("region", name=title, exact=True)

    def tile(self, label: str) -> Locator:
        return self.page.get_by_role("group", name=label, exact=True).locator("strong")

    def chart(self, title: str) -> Locator:
        plot = self.page.get_by_role("slider", name=title, exact=True)
        return self.page.locator("figure").filter(has=plot)

    def shown_keys(self) -> Keys:
        labels = ("Access key", "Secret key")
        keys = Keys(*(self.dialog.get_by_label(label).input_value() for label in labels))
        self.answer("Done")
        return keys

    def install(self, component: bytes) -> None:
        """Goes as far as the review."""
        self.press("Install a plugin")
        file = {"name": "plugin.wasm", "mimeType": "application/wasm", "buffer": component}
        self.dialog.get_by_label("Plugin file").set_input_files(file)
        self.answer("Review")
