"""One self-contained HTML file. It holds no date and no script."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from cmformula.display.grids import by_arms, named_grid
from cmformula.display.heading import Question
from cmformula.display.markup import Grid, escaped_html
from cmformula.display.summary import Summary

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 56rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
table { border-collapse: collapse; margin: 1rem 0; font-size: 0.9rem;
        font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th { text-align: left; }
th, td { padding: 0.2rem 0.55rem; vertical-align: top; }
thead th { border-top: 2px solid #222; border-bottom: 1px solid #222; vertical-align: bottom; }
thead + tbody tr:last-child td { border-bottom: 2px solid #222; }
.facts td { overflow-wrap: anywhere; }
.cmformula > p { display: none; }
.wide, .cmformula { overflow-x: auto; }
pre { background: #f5f5f5; padding: 0.8rem; white-space: pre-wrap; font-size: 0.85rem; }
figure { margin: 1rem 0; break-inside: avoid; }
figcaption { color: #555; font-size: 0.9rem; }
img { max-width: 100%; }
"""
_CAPTIONS = {
    "estimates": "The estimates with their intervals.",
    "groups": "The effects within each group, and overall.",
    "missingness": "Patterns of missing values, with each variable's count of gaps.",
    "imputations": "Imputed beside observed values. They may differ under missingness at random.",
    "overlap": "Propensity scores by arm. After weighting, the outlines should mirror each other.",
    "balance": "Differences between the arms. The band marks 0.1 standard deviations either way.",
    "convergence": "Progress of the fit. Each finer integration rule restarts the steps.",
}
_SEVERAL_ARMS = "Everyone's chance of each arm. Overlap is poor where these pile up at zero."


@dataclass(frozen=True, eq=False)
class Contents:
    """The tables are those that a fit gives its user. `balance` is that of the method `first`.
    `figure` draws a kind of plot, or gives None if there is nothing of that kind."""

    question: Question
    level: float
    summary: Summary
    means: pd.DataFrame | None
    pairs: pd.DataFrame | None
    methods: str
    check: str
    missingness: pd.DataFrame
    overlap: pd.DataFrame
    first: str
    balance: pd.DataFrame
    information: pd.DataFrame
    provenance: Mapping[str, str]
    call: str
    references: Sequence[str]
    figure: Callable[[str], Figure | None]


def page(contents: Contents) -> str:
    # The user's own matplotlib settings must not change the file.
    with matplotlib.style.context(["default", {"svg.hashsalt": "cmformula"}]):
        return _document(escaped_html(contents.question.title), _sections(contents))


def _sections(contents: Contents) -> dict[str, list[str]]:
    figure = partial(_figure, contents)
    provenance = (f"{name}: {value}" for name, value in contents.provenance.items())
    return {
        "Estimates": [contents.summary.as_html(), figure("estimates"), figure("groups")],
        "Mean outcomes": [_by_arms(contents, contents.means)],
        "Every pair of arms": [_by_arms(contents, contents.pairs)],
        "Methods": [f"<p>{escaped_html(contents.methods)}</p>"],
        "Specification check": [_preformatted(contents.check)],
        "Missing values": [
            _table(contents.missingness),
            figure("missingness"),
            figure("imputations"),
        ],
        "Overlap": [_table(contents.overlap), figure("overlap")],
        f"Balance ({escaped_html(contents.first)})": [_table(contents.balance), figure("balance")],
        "Missing information and numerical error": [
            _table(contents.information),
            figure("convergence"),
        ],
        "To reproduce this": [_items(provenance), _preformatted(contents.call)],
        "References": [_items(contents.references)],
    }


def _document(heading: str, sections: Mapping[str, list[str]]) -> str:
    body = "\n".join(
        f"<h2>{name}</h2>\n" + "\n".join(parts) for name, parts in sections.items() if any(parts)
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{heading}</h1>\n{body}\n</body>\n</html>\n"
    )


def _preformatted(text: str) -> str:
    return f"<pre>{html.escape(text)}</pre>"


def _items(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escaped_html(text)}</li>" for text in texts) + "</ul>"


def _wide(grid: Grid) -> str:
    return f'<div class="wide">{grid.as_html()}</div>'


def _by_arms(contents: Contents, table: pd.DataFrame | None) -> str:
    return "" if table is None else _wide(by_arms(table, contents.question, contents.level))


def _table(table: pd.DataFrame) -> str:
    return "" if table.empty else _wide(named_grid(table))


def _figure(contents: Contents, kind: str) -> str:
    if (figure := contents.figure(kind)) is None:
        return ""
    stream = io.BytesIO()
    figure.savefig(
        stream, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    source = "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
    several = kind == "overlap" and contents.question.several_arms
    caption = escaped_html(_SEVERAL_ARMS if several else _CAPTIONS[kind])
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )
