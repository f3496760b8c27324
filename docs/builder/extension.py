"""The Sphinx extension that adds what the Markdown files leave to the build."""

from __future__ import annotations

from pathlib import Path

from sphinx.application import Sphinx

from builder import api, commands, pages, thresholds, vignettes


def _write_api(app: Sphinx) -> None:
    api.write_pages(pages.DOCS / "api")


def _complete(app: Sphinx, name: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(name))
    if path.suffix != ".md":
        return
    text = vignettes.page(path) if path.parent.name == "vignettes" else source[0]
    if name == "docs/index":
        text += pages.navigation(text)
    elif name == "docs/notes":
        text = pages.notes_as_sections(text)
    elif name == "docs/rules":
        text += "\n" + thresholds.tables()
    elif name == "docs/command-line":
        text += "\n" + commands.options()
    elif name == "docs/api":
        text += "\n" + api.index()
    if path.with_suffix("").is_dir():  # such as evidence/, whose pages stand under evidence.md
        text += pages.toctree([f"{path.stem}/*"], ":glob:")
    source[0] = text


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_api)
    app.connect("source-read", _complete)
