"""What goes into a fit's report."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cmformula.diagnostics.balance import balance_table
from cmformula.diagnostics.missingness import missingness_table
from cmformula.diagnostics.rules import LIKELY_DOSES
from cmformula.diagnostics.survival import proportionality_table
from cmformula.display import grids, narrative
from cmformula.display import report as html
from cmformula.display.finding import finding, regression_finding
from cmformula.display.heading import Fact
from cmformula.display.mediation import mediation_facts
from cmformula.display.notes import at_a_glance
from cmformula.display.paragraph import methods_paragraph
from cmformula.display.plots import imputation, weighting
from cmformula.display.plots.predictions import observed_against_predicted
from cmformula.display.summary import Summary
from cmformula.estimation.readable import reading_of
from cmformula.results import plots, tables
from cmformula.results.account import account_of
from cmformula.results.doses.shapes import dose_tests
from cmformula.results.formulas import brief_formulas, every_formula
from cmformula.results.mediation import MediatorSensitivity
from cmformula.results.notes import notes_of, shown_of
from cmformula.results.record import Record, counts_of
from cmformula.results.regression import regression_table
from cmformula.results.summary import summary_of, summary_of_table
from cmformula.results.terms import anova_summary
from cmformula.results.wording import leading_wording
from cmformula.study.study import Study
from cmformula.support.errors import ConvergenceError, SpecError
from cmformula.support.files import PathLike, write_atomically
from cmformula.support.parallel import one_thread

# So that each table and figure fits a printed page.
_MOST_PANELS, _MOST_COVARIATES, _MOST_PATTERNS, _MOST_ROWS = 12, 36, 10, 20
_OF_EFFECTS = ("estimators", "estimand", "scale")
Sections = dict[str, Iterable[str]]  # of HTML, by their titles


class Report:
    """The outline, and the sections that a fit in shards has too. Those that need the rows are
    functions below."""

    def __init__(self, record: Record) -> None:
        self.record, self.wording = record, leading_wording(record)
        self.notes = notes_of(record)
        self.shown = shown_of(self.notes, record)

    @cached_property
    def short(self) -> Summary:
        return self.summary(full=False)

    def write(self, path: PathLike) -> Path:
        with one_thread(), html.plain_style():
            page = html.page(self.wording.title, self._finding(), self._sections())
        return write_atomically(path, page)

    def summary(self, full: bool) -> Summary:
        return summary_of(self.record, full)

    def curves(self) -> Iterable[str]:
        return () if self.wording.dose else _figure(self.record, "curves")

    def dose_curve(self) -> Iterable[str]:
        return _dose_curve(self.record) if self.wording.dose else ()

    def about_rows(self) -> Sections:
        """What was done with the rows, and the checks of it."""
        record, study = self.record, self.record.study
        facts = [
            *brief_formulas(record).facts,
            *counts_of(study).facts(False),
            *study.question.response.facts(study),
        ]
        return {
            "Methods": [html.paragraph(methods_paragraph(account_of(record))), html.facts(facts)],
            "Table 1": table1_section(summary_of_table(record, "table1")),
            "Missing values": _missing(record),
            "Fit of the models": _fit(record),
            "Overlap and balance": _weighting(record) if self.wording.treatment else (),
            "Missing information and numerical error": _information(record),
        }

    def fingerprints(self) -> list[Fact]:
        return [("Data (SHA-256)", _data_hash(self.record.study))]

    def arguments(self) -> dict[str, Any]:
        """Those of the call that gives the fit again."""
        arguments = self.record.options.arguments()
        if self.record.study.structure.treatments:
            return arguments
        return {name: value for name, value in arguments.items() if name not in _OF_EFFECTS}

    def _finding(self) -> list[str]:
        record, level = self.record, self.record.options.level
        if self.wording.treatment:
            table = record.effects()
            rows = table[~table["estimator"].isin(record.hidden)]
            return finding(rows, self.wording, level, self.shown)
        reading = reading_of(record.study)
        return regression_finding(regression_table(record), reading, level, self.shown)

    def _sections(self) -> Sections:
        record, wording, full = self.record, self.wording, self.summary(full=True)
        setting, glance = "dose" if wording.dose else "arm", at_a_glance(self.shown)
        return {
            "Estimates": self._estimates(),
            "Confounding of mediator and outcome": _confounding(record)
            if wording.mediators
            else (),
            "The dose-response curve": self.dose_curve(),
            "Tests of whole terms": _whole_terms(record),
            f"Outcomes by {setting}": self._by_arms("means"),
            f"Every pair of {setting}s": self._by_arms("contrasts") if wording.several_arms else (),
            **self.about_rows(),
            "Every estimate": _tables(full) if full._tables != self.short._tables else (),
            "The specification in full": [
                html.facts(every_formula(record)),
                html.preformatted(str(record.check)),
                html.notes([line for line in self.notes if line not in glance]),
            ],
            "To reproduce this": self._provenance(),
        }

    def _estimates(self) -> Iterator[str]:
        record, wording = self.record, self.record.study.wording
        yield from _tables(self.short)
        yield html.notes(at_a_glance(self.shown))
        if wording.mediators and wording.estimand:
            yield from _figure(record, "effects")
        else:
            yield from _figure(record, "estimates" if wording.treatment else "coefficients")
        yield from _figure(record, "groups")
        yield from self.curves()

    def _by_arms(self, name: str) -> Iterator[str]:
        record = self.record
        if record.study.target.effects:
            table, wording = tables.named(record, name), record.study.wording
            rows = grids.narrowed(table, _MOST_ROWS)
            yield html.table(grids.by_arms(rows, wording, record.options.level, self.notes))
            if len(rows) < len(table):
                yield html.paragraph(f"fit.{name}() has all {len(table):,} rows.")

    def _provenance(self) -> Iterator[str]:
        options, spec, found = self.record.options, self.record.spec, self.record.estimations
        versions = narrative.versions(any(each.plan.learned for each in found.values()))
        yield html.facts(
            [("Seed", str(options.seed)), ("Versions", versions), *self.fingerprints()]
        )
        yield html.preformatted(narrative.call(repr(spec), list(spec.context), self.arguments()))
        papers = [options.methods[label].paper for label in found]
        papers += narrative.OF_MEDIATION if spec.mediators else ()
        yield html.references(narrative.references(papers))


def table1_section(summary: Summary) -> list[str]:
    return [html.paragraph(f"{summary._title}. {summary._closing}"), html.table(summary._tables[0])]


def missingness_section(record: Record, table: pd.DataFrame) -> Iterator[str]:
    patterns = table.index[table["by"] == "pattern"]
    yield html.table(grids.named_grid(table.drop(patterns[_MOST_PATTERNS:])))
    if record.study.wording.dose:
        yield html.paragraph("Low, middle and high are the groups of the dose in Table 1.")
    if len(patterns) > _MOST_PATTERNS:
        yield html.paragraph(f"These are the commonest of {len(patterns):,} patterns.")


def balance_section(record: Record, balance: pd.DataFrame) -> Iterator[str]:
    if len(balance):
        drawn = weighting.love(balance, record.first(None)[0], None, _MOST_COVARIATES)
        yield html.figure(drawn, _caption(record, "balance"))


def _figure(record: Record, kind: str) -> Iterator[str]:
    """Nothing, if this fit has nothing of the kind, such as imputations under CC."""
    with suppress(SpecError):
        yield html.figure(plots.draw(record, kind, None, None, None), _caption(record, kind))


def _caption(record: Record, kind: str) -> str:
    layout = record.study.target.layout
    if layout.dose and kind in ("curves", "overlap", "balance"):
        return f"dose {kind}"
    return "arms" if kind == "overlap" and layout.several_arms else kind


def _confounding(record: Record) -> Iterator[str]:
    yield html.facts(mediation_facts(leading_wording(record)))
    try:
        found = MediatorSensitivity(record)
    except SpecError as error:
        yield html.paragraph(str(error))
        return
    yield html.facts(found._facts())
    yield html.figure(found.plot(), "confounding")


def _dose_curve(record: Record) -> Iterator[str]:
    try:
        yield from _figure(record, "curves")
    except ConvergenceError as error:
        yield html.paragraph(str(error))
    if record.study.target.effects:
        shapes = {"The curve is flat": "flat", "The curve is straight": "linear"}
        tests = {words: grids.overall(dose_tests(record, each)) for words, each in shapes.items()}
        yield html.table(grids.tests_grid(tests))
        if key := grids.tests_key(tests.values()):
            yield html.paragraph(key)


def _whole_terms(record: Record) -> Iterator[str]:
    """Nothing, if there are no coefficients or no terms."""
    with suppress(SpecError):
        summary = anova_summary(record)
        yield html.paragraph(f"{summary._title}. {summary._closing}".strip())
        yield from map(html.table, summary._tables)


def _tables(summary: Summary) -> Iterator[str]:
    yield from map(html.table, summary._tables)
    if summary._key:
        yield html.paragraph(summary._key)


def _missing(record: Record) -> Iterator[str]:
    if not record.study.structure.incomplete:
        return
    yield from missingness_section(record, missingness_table(record.study))
    yield from _figure(record, "missingness")
    with suppress(SpecError):
        values, label = plots.imputed_values(record)
        for start in range(0, len(values), _MOST_PANELS):
            some = dict(list(values.items())[start : start + _MOST_PANELS])
            drawn = imputation.imputed_against_observed(some, label, None)
            yield html.figure(drawn, "imputations")


def _fit(record: Record) -> Iterator[str]:
    if record.study.outcome.family.timed:
        label, first = record.first(None)
        yield html.paragraph(f"Tests that the Cox model's hazards are proportional, under {label}:")
        yield html.table(grids.drift_grid(proportionality_table(first)))
    if record.study.structure.nesting is not None:
        yield html.figure(plots.draw(record, "fit", None, None, None), "intercepts")
        return
    try:
        panels = plots.fit_panels(record)
    except SpecError as error:
        yield html.paragraph(str(error))
        return
    for start in range(0, len(panels), _MOST_PANELS):
        drawn = observed_against_predicted(panels[start : start + _MOST_PANELS], None)
        yield html.figure(drawn, "fit")


def _information(record: Record) -> Iterator[str]:
    table = tables.information_of(record)
    if not record.study.structure.treatments:
        numbers = ["fmi", "monte_carlo_error", "integration_error"]
        table = table.drop(columns="estimator").dropna(subset=numbers, how="all")
    if len(table):
        yield html.table(grids.named_grid(table))
    yield from _figure(record, "convergence")


def _weighting(record: Record) -> Iterator[str]:
    yield html.table(grids.overlap_grid(tables.overlap_of(record)))
    if record.study.wording.dose:
        yield html.paragraph(
            "Beyond range is the share of rows that are set to a dose outside the observed range. "
            f"Unlikely adds those set outside the central {LIKELY_DOSES:.0%} of the doses that "
            "rows like them had, by the dose model."
        )
    yield from _figure(record, "overlap")
    yield from balance_section(record, balance_table(record.first(None)[1]))


def _data_hash(study: Study) -> str:
    """SHA-256 of the columns in use, their levels and the sampling design, in row order."""
    sample, digest = study.sample, hashlib.sha256()
    for name in sorted(set(sample.frame.columns) - {study.complete}):
        column = sample.frame[name]
        digest.update(repr((name, column.levels)).encode())
        digest.update(np.where(column.missing, np.inf, column.values + 0.0).astype("<f8").tobytes())
    for design in (sample.weights, sample.clusters, sample.strata):
        digest.update(b"" if design is None else design.astype("<f8").tobytes())
    return digest.hexdigest()
