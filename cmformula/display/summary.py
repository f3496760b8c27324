"""A summary: a title, some facts, tables and notes, in any of four formats."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from cmformula.display import markup
from cmformula.display.latex import floats
from cmformula.display.markup import Grid
from cmformula.display.notes import spoken
from cmformula.support.errors import Note


@dataclass(frozen=True, repr=False)
class Summary:
    """A result laid out for reading. It prints in a console and renders in a notebook.

    Examples
    --------
    >>> import cmformula as cm
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
    >>> print(fit.summary())
    Effect of A (1 vs 0) on Y: ATE, difference in means
    ...
    """

    _title: str
    _facts: Sequence[tuple[str, str]]
    _tables: Sequence[Grid]
    _notes: Sequence[Note] = ()
    _closing: str = ""
    _key: str = ""  # what the cells of the tables hold

    @property
    def _remarks(self) -> list[str]:
        ordered = sorted(self._notes, key=lambda note: not note.serious)
        return [spoken(note) for note in ordered]

    def as_text(self) -> str:
        """Give it as plain text, 100 columns wide.

        Returns
        -------
        str

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.summary().as_text()[:11]
        'Effect of A'
        """
        named = [(markup.plain(name), text) for name, text in self._facts]
        width = max((len(name) for name, _ in named), default=0) + 2
        facts = [markup.wrapped(text, f"{name}:".ljust(width)) for name, text in named]
        notes = [markup.wrapped(text, "- ") for text in self._remarks]
        parts = [markup.wrapped(self._title), "\n".join(facts)]
        parts += [*(table.as_text() for table in self._tables), markup.wrapped(self._key)]
        last = ["Notes:" if notes else "", *notes, markup.wrapped(self._closing)]
        return "\n\n".join(filter(None, [*parts, "\n".join(filter(None, last))]))

    def as_markdown(self) -> str:
        """Give it as Markdown.

        Returns
        -------
        str

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.summary().as_markdown()[:13]
        '**Effect of A'
        """
        escape = markup.markdown
        facts = "\n".join(f"- **{escape(name)}:** {escape(text)}" for name, text in self._facts)
        notes = "\n".join(f"- {escape(text)}" for text in self._remarks)
        tables = [*(table.as_markdown() for table in self._tables), escape(self._key)]
        parts = [f"**{escape(self._title)}**", facts, *tables, notes and f"Notes:\n\n{notes}"]
        return "\n\n".join(filter(None, [*parts, escape(self._closing)]))

    def as_latex(self) -> str:
        """Give it as a LaTeX table that needs no package. A long one is continued in others.

        Returns
        -------
        str

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.summary().as_latex().endswith("end{table}")
        True
        """
        lines = [f"{name}: {text}" for name, text in self._facts] + self._remarks
        return floats(
            self._title, self._tables, list(filter(None, [self._key, *lines, self._closing]))
        )

    def as_html(self) -> str:
        """Give it as a fragment of HTML.

        Returns
        -------
        str

        Examples
        --------
        >>> import cmformula as cm
        >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
        >>> fit = cm.fit(spec, cm.datasets.corder_yang(300, seed=1), methods="FI")
        >>> fit.summary().as_html()[:4]
        '<div'
        """
        escape, left = markup.escaped_html, ' style="text-align: left"'
        facts = "".join(
            f"<tr><th{left}>{escape(n)}</th><td{left}>{escape(t)}</td></tr>" for n, t in self._facts
        )
        notes = "".join(f"<li>{escape(text)}</li>" for text in self._remarks)
        return "\n".join(
            [
                '<div class="cmformula tex2jax_ignore mathjax_ignore">',
                f"<p><strong>{escape(self._title)}</strong></p>",
                f'<table class="facts">{facts}</table>' if facts else "",
                *(table.as_html() for table in self._tables),
                *([f"<p><small>{escape(self._key)}</small></p>"] if self._key else []),
                f"<ul>{notes}</ul>" if notes else "",
                f"<p><small>{escape(self._closing)}</small></p>" if self._closing else "",
                "</div>",
            ]
        )

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


class Summarised:
    """A result that shows its summary wherever it is displayed."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def estimates_grid(
    table: pd.DataFrame,
    labels: Mapping[str, str],
    level: float,
    extra: Mapping[str, Sequence[str]] | None = None,
    headers: tuple[str, str] = ("Estimate", "Std. Error"),
    tested: bool = True,
) -> Grid:
    """A tidy table as a reader wants it. `labels` maps its naming columns to their headers."""
    shared = markup.number_format(table["std_error"])
    rows = []
    for position, row in enumerate(table.to_dict("records")):
        number = markup.number_format([row["std_error"]]) if "term" in labels else shared
        rows.append(
            [
                *(markup.name_of(row[column]) for column in labels),
                number(row["estimate"]),
                number(row["std_error"]),
                f"[{number(row['conf_low'])}, {number(row['conf_high'])}]",
                *([markup.p_value(row["p_value"])] if tested else []),
                *(cells[position] for cells in (extra or {}).values()),
            ]
        )
    names = [
        *labels.values(),
        *headers,
        f"{100 * level:g}% CI",
        *(["p-value"] if tested else []),
        *(extra or {}),
    ]
    return Grid(names, rows, len(labels))
