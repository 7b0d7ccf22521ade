"""Reading the audit log."""

from dataclasses import replace

from harness.caller import Caller


def last_audited(root: Caller) -> list[str]:
    """The lines of the newest entry."""
    page = replace(root, signature="v4").send("GET", "/_weirgate/audit?newest-first&limit=1")
    lines: list[str] = page.json()["entries"][0]["changes"]
    return lines
