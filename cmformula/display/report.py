"""One self-contained HTML file, and its pieces. It holds no date and no script."""

from __future__ import annotations

import base64
import html
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager

import matplotlib.style
from matplotlib.figure import Figure

from cmformula.display.heading import Fact
from cmformula.display.markup import Grid, escaped_html
from cmformula.display.notes import spoken
from cmformula.support.errors import Note

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 52rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; break-after: avoid; }
h3 { font-size: 1rem; break-after: avoid; }
.finding { border-left: 4px solid #0072B2; padding: 0.1rem 1rem; background: #f2f7fb; }
.finding p:first-child { font-size: 1.1rem; font-weight: 600; }
nav ol { columns: 2; font-size: 0.9rem; }
a { color: #005a8c; text-decoration: none; }
table { border-collapse: collapse; margin: 1rem 0; font-size: 0.9rem;
        font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th { text-align: left; }
th, td { padding: 0.15rem 0.55rem; vertical-align: top; }
td[style*="right"] { white-space: nowrap; }
thead th { border-top: 2px solid #222; border-bottom: 1px solid #222; vertical-align: bottom; }
thead + tbody tr:last-child td { border-bottom: 2px solid #222; }
tfoot tr:last-child td { border-bottom: 2px solid #222; }
thead + tbody:has(+ tfoot) tr:last-child td { border-bottom-width: 1px; }
tfoot { display: table-row-group; }
.facts { border-top: 2px solid #222; border-bottom: 2px solid #222; width: 100%; }
.facts th { white-space: nowrap; width: 1%; }
.facts td { overflow-wrap: anywhere; }
#the-specification-in-full .facts { font-size: 0.75rem; }
.wide { overflow-x: auto; }
.notes { font-size: 0.9rem; padding-left: 1.2rem; }
.warning::marker { color: #D55E00; }
pre { background: #f5f5f5; padding: 0.8rem; white-space: pre-wrap; font-size: 0.78rem; }
figure { margin: 1rem 0; }
figcaption { color: #555; font-size: 0.9rem; }
img { max-width: 100%; }
figure, tr, li, .short { break-inside: avoid; }
@page { margin: 18mm; @bottom-center { content: counter(page); font: 9pt system-ui, sans-serif; } }
@media print {
  html { font-size: 13px; }
  body { font-size: 1rem; max-width: none; margin: 0; padding: 0; }
  .wide { overflow: visible; }
  img { max-height: 215mm; }
  p:has(+ .wide) { break-after: avoid; }
}
"""
_CAPTIONS = {
    "estimates": "The estimates with their intervals.",
    "coefficients": "Each method's estimates with their intervals.",
    "effects": "The total effect and its parts, with their intervals.",
    "confounding": "The indirect effect if something unmeasured confounds the mediator and the "
    "outcome. The analysis assumes a correlation of zero.",
    "groups": "The effects within each group, and overall.",
    "curves": "Adjusted risk by arm, with pointwise and simultaneous bands and numbers at risk.",
    "dose curves": "The adjusted outcome if everyone had each dose, with pointwise and "
    "simultaneous bands, over the doses that were observed.",
    "dose overlap": "The doses, and the share of rows for which the dose model finds each one "
    "likely. Under a shift, the outline after weighting should follow the shifted one.",
    "dose balance": "Each covariate's correlation with the dose, before and after stabilised "
    "weighting. The band marks 0.1 either way.",
    "missingness": "Patterns of missing values, with each variable's count of them.",
    "imputations": "Imputed beside observed values. They may differ under missingness at random.",
    "fit": "Each variable where it was observed, beside what the models predict for it from the "
    "rest of those rows. The outline should follow the bars, and the departures stay in the grey.",
    "intercepts": "The clusters' predicted intercepts against a normal distribution, and the "
    "outcome's residuals against its prediction. Both should stay in the grey. In small clusters "
    "a binary outcome's intercepts form steps, even if the model is right.",
    "overlap": "Propensity scores by arm. After weighting, the outlines should mirror each other.",
    "arms": "Everyone's chance of each arm. Overlap is poor where these pile up at zero.",
    "balance": "Differences between the arms. The band marks 0.1 standard deviations either way.",
    "convergence": "Progress of the fit. Each finer integration rule restarts the steps.",
}
_SHORT = 20  # rows of a table that is kept on one page


def plain_style() -> AbstractContextManager[None]:
    """The user's own matplotlib settings must not change the file."""
    return matplotlib.style.context(["default", {"svg.hashsalt": "cmformula"}])


def page(title: str, finding: Sequence[str], sections: Mapping[str, Iterable[str]]) -> str:
    """Sections are made of this module's pieces. Those that have none are left out."""
    heading, links, body = escaped_html(title), [], []
    for name, parts in sections.items():
        if text := "\n".join(filter(None, parts)):
            anchor = re.sub(r"\W+", "-", name.lower())
            links.append(f'<li><a href="#{anchor}">{escaped_html(name)}</a></li>')
            body.append(
                f'<section id="{anchor}">\n<h2>{escaped_html(name)}</h2>\n{text}\n</section>\n'
            )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{heading}</h1>\n"
        f'<div class="finding">{"".join(map(paragraph, finding))}</div>\n'
        f'<nav aria-label="Contents"><h3>Contents</h3><ol>{"".join(links)}</ol></nav>\n'
        f"{''.join(body)}</body>\n</html>\n"
    )


def paragraph(text: str) -> str:
    return f"<p>{escaped_html(text)}</p>"


def preformatted(text: str) -> str:
    return f"<pre>{html.escape(text)}</pre>"


def references(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escaped_html(text)}</li>" for text in texts)
    return f"<h3>References</h3><ul>{items}</ul>"


def notes(lines: Sequence[Note]) -> str:
    kinds = "<li>", '<li class="warning">'
    items = "".join(
        f"{kinds[bool(line.serious)]}{escaped_html(spoken(line))}</li>" for line in lines
    )
    return items and f'<ul class="notes">{items}</ul>'


def facts(pairs: Iterable[Fact]) -> str:
    rows = "".join(
        f"<tr><th>{escaped_html(name)}</th><td>{escaped_html(text)}</td></tr>"
        for name, text in pairs
    )
    return f'<table class="facts">{rows}</table>'


def table(grid: Grid) -> str:
    kind = "wide short" if len(grid.rows) <= _SHORT else "wide"
    return f'<div class="{kind}">{grid.as_html()}</div>' if grid.rows else ""


def figure(drawn: Figure, kind: str) -> str:
    stream = io.BytesIO()
    drawn.savefig(
        stream, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    source = "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
    caption = escaped_html(_CAPTIONS[kind])
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )
