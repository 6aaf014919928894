"""Every relative link in the README and under docs/ leads to a file, and to a heading in it."""

import re
from functools import cache
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def anchors(page):
    """The names that GitHub gives the page's headings."""
    found = set()
    for opening, heading in pairwise(tokens(page)):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children)
            found.add(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-"))
    return found


def links(page):
    """Each relative link as it is written, with its file and its anchor."""
    for child in (child for token in tokens(page) for child in token.children or ()):
        address = child.attrs.get("href") or child.attrs.get("src")
        if address and not (parts := urlsplit(address)).scheme:
            target = page.parent / unquote(parts.path) if parts.path else page
            yield address, target.resolve(), unquote(parts.fragment)


def broken_links(page):
    return [
        address
        for address, target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


def test_no_link_is_broken():
    assert not [f"{page.name}: {address}" for page in PAGES for address in broken_links(page)]


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) <= {target for _, target, _ in links(PAGES[0])}
    shown = {target for page in PAGES for _, target, _ in links(page)}
    assert set((ROOT / "docs/images").iterdir()) <= shown


def test_missing_files_and_headings_are_found_but_code_is_not_read(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "# What `auto` does: 1, 2\n[a](#what-auto-does-1-2) [b](page.md#comment) `[c](code.md)`\n\n"
        "| ![d](gone.png) |\n|---|\n\n```\n# comment\n```\n"
    )
    assert broken_links(page) == ["page.md#comment", "gone.png"]
