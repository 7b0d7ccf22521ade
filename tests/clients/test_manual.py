"""The manual's links lead somewhere, and its index leaves out no page."""

import re
import subprocess

from harness.server import REPOSITORY


def pages():
    names = subprocess.check_output(["git", "ls-files", "*.md"], cwd=REPOSITORY, text=True)
    return [REPOSITORY / name for name in names.splitlines()]


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def links(page):
    return re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in pages():
        for path, anchor in links(page):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(REPOSITORY)}: {path}#{anchor}")
    assert broken == []


def test_the_index_names_every_page():
    index = REPOSITORY / "docs/README.md"
    others = {page.name for page in index.parent.glob("*.md")} - {index.name}
    assert others - {path for path, _ in links(index)} == set()
