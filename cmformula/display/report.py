"""One self-contained HTML file. It holds no date and no script."""

from __future__ import annotations

import base64
import html
import io
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib.style
import pandas as pd

from cmformula.display import narrative
from cmformula.display.heading import title
from cmformula.display.markup import Grid, escaped_html
from cmformula.support.errors import SpecError
from cmformula.support.files import PathLike, write_atomically
from cmformula.support.parallel import one_thread

if TYPE_CHECKING:
    from cmformula.results.fit import Fit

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
    "missingness": "Patterns of missing values, with each variable's count of gaps.",
    "imputations": "Imputed beside observed values. They may differ under missingness at random.",
    "overlap": "Propensity scores by arm. After weighting, the outlines should mirror each other.",
    "balance": "Differences between the arms. The band marks 0.1 standard deviations either way.",
    "convergence": "Progress of the fit. Each finer integration rule restarts the steps.",
}


def write_report(fit: Fit, path: PathLike) -> Path:
    # The user's own matplotlib settings must not change the file.
    with one_thread(), matplotlib.style.context(["default", {"svg.hashsalt": "cmformula"}]):
        return write_atomically(path, _page(fit))


def _page(fit: Fit) -> str:
    first, heading = escaped_html(fit.methods[0]), escaped_html(title(fit._study))
    facts = {
        "Seed": fit.seed,
        "Versions": narrative.versions(),
        "Data (SHA-256)": narrative.data_hash(fit),
    }
    sections = {
        "Estimates": [fit.summary().as_html(), _figure(fit, "estimates")],
        "Methods": [f"<p>{escaped_html(narrative.methods_paragraph(fit))}</p>"],
        "Specification check": [_preformatted(str(fit.check))],
        "Missing values": [
            _table(fit.missingness(), 2),
            _figure(fit, "missingness"),
            _figure(fit, "imputations"),
        ],
        "Overlap": [_table(fit.overlap(), 2), _figure(fit, "overlap")],
        f"Balance ({first})": [_table(fit.balance(), 1), _figure(fit, "balance")],
        "Missing information and numerical error": [
            _table(fit.information(), 3),
            _figure(fit, "convergence"),
        ],
        "To reproduce this": [
            "<ul>"
            + "".join(f"<li>{name}: {value}</li>" for name, value in facts.items())
            + "</ul>",
            _preformatted(narrative.call(fit)),
        ],
        "References": [
            "<ul>" + "".join(f"<li>{text}</li>" for text in narrative.references(fit)) + "</ul>"
        ],
    }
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


def _table(table: pd.DataFrame, labels: int) -> str:
    if table.empty:
        return ""
    return f'<div class="wide">{Grid.of(table.dropna(axis=1, how="all"), labels).as_html()}</div>'


def _figure(fit: Fit, kind: str) -> str:
    try:
        figure = fit.plot(kind)
    except SpecError:  # this fit has nothing of the kind, such as imputations under CC
        return ""
    stream = io.BytesIO()
    figure.savefig(
        stream, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    source = "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
    caption = _CAPTIONS[kind]
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )
