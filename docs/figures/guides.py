"""Remakes the guides' pictures and printed output: python docs/figures/guides.py [PAGE ...]

It runs each guide's own examples. A text block right after an example gets what the example prints.
A picture right after an example gets the figure that the example's last line makes.
"""

import contextlib
import io
import re
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
GUIDES = [
    "choosing",
    "clusters",
    "compatibility",
    "delayed-entry",
    "diagnostics",
    "doses",
    "effects",
    "large-data",
    "mediators",
    "outcomes",
    "regression",
    "robust",
    "sensitivity",
    "surveys",
    "survival",
]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>figures/guide-[\w-]+\.png)\)\n)?",
    re.S | re.M,
)


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file about a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=130, facecolor="white")
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def run(example: re.Match[str], scope: dict[str, object]) -> str:
    """Runs an example, saves its picture, and returns its text with the output renewed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if example["picture"]:
            before, _, last = example["code"].rstrip().rpartition("\n")
            exec(before, scope)
            save(eval(last, scope), DOCS / example["picture"])
        else:
            exec(example["code"], scope)
    if example["output"] is None:
        return example[0]
    page, (start, end) = example.string, example.span("output")
    return page[example.start() : start] + printed.getvalue() + page[end : example.end()]


def remake(page: Path) -> None:
    scope: dict[str, object] = {}
    text = EXAMPLE.sub(lambda example: run(example, scope), page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or GUIDES:
        remake(DOCS / f"{Path(name).stem}.md")
