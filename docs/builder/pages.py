"""Changes to the Markdown on its way to the site, which keep the files readable on GitHub."""

from __future__ import annotations

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
LINK = re.compile(r"\[([^\]]*)\]\(([\w./-]+\.md)(#[\w-]+)?\)")
NOTE = re.compile(r"^\| `([^`]+)` \| (.*) \| (.*) \|$", re.M)
NOTES_HEADER = "| Code | What it means | What to do |\n|---|---|---|\n"


def toctree(entries: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", *options, "", *entries, "```", ""])


def navigation(index: str) -> str:
    """A group for each section of index.md, of the pages that begin its tables' rows."""
    trees = []
    for section in re.split(r"^## ", index, flags=re.M)[1:]:
        links = re.findall(rf"^\| {LINK.pattern}", section, re.M)
        entries = [f"{title} <{target.removesuffix('.md')}>" for title, target, _ in links]
        if entries:
            trees.append(toctree(entries, f":caption: {section.splitlines()[0]}"))
    return "".join(trees)


def notes_as_sections(text: str) -> str:
    """Each row of notes.md under a heading of its own, for links and for the search."""
    return NOTE.sub(r"## \1\n\n\2\n\n**What to do:** \3\n", text.replace(NOTES_HEADER, ""))
