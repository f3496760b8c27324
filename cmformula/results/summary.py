"""A fit's summary, put together from its formulas, tables and notes."""

from __future__ import annotations

import pandas as pd

from cmformula.diagnostics.table1 import completeness_rows
from cmformula.display import grids
from cmformula.display.mediation import mediation_facts
from cmformula.display.notes import at_a_glance
from cmformula.display.summary import Summary
from cmformula.display.table1 import cells_key, dose_key, table1_grid, table1_key
from cmformula.estimation import tidy
from cmformula.results import tables
from cmformula.results.formulas import brief_formulas, every_formula
from cmformula.results.notes import notes_of, shown_of
from cmformula.results.record import Record, counts_of
from cmformula.results.regression import Laid, regression_grids
from cmformula.results.variances import variance_grids
from cmformula.support.errors import counted, series

_MOST_TESTS = 6  # rows for one hypothesis, in a short summary


def summary_of(record: Record, full: bool = False) -> Summary:
    study, check, wording = record.study, record.check, record.study.wording
    formulas, abridged = (every_formula(record), False) if full else brief_formulas(record)
    facts = [
        *formulas,
        ("Check", f"{check.verdict}: {check.explanation}"),
        *counts_of(study).facts(full),
        *study.question.response.facts(study),
        *mediation_facts(wording),
        ("Inference", f"{record.variance.words}; seed {record.options.seed}"),
    ]
    every = notes_of(record)
    notes = every if full else at_a_glance(shown_of(every, record))
    table = rows = record.effects()
    if study.structure.treatments:
        rows = table if full else grids.main_rows(_shown(record, table))
        laid = Laid(grids.estimate_grids(rows, wording, record.options.level, notes))
    else:
        laid = regression_grids(record, notes, full)
    tests = _tests(record)
    shown = {
        name: each if full else grids.narrowed(_shown(record, each), _MOST_TESTS)
        for name, each in tests.items()
    }
    hidden = len(table) - len(rows) + sum(len(tests[name]) - len(shown[name]) for name in tests)
    more = ["every formula"] if abridged else []
    if laid.omitted:
        more.append(laid.omitted)
    if hidden:
        more.append(counted(hidden, "more row"))
    if len(notes) < len(every):
        more.append(counted(len(every) - len(notes), "more note"))
    closing = f"The full summary (full=True, or --full) has {series(more)}." if more else ""
    estimates = [*laid.grids, grids.tests_grid(shown)] if shown else laid.grids
    estimates = [*estimates, *variance_grids(record)]
    return Summary(wording.title, facts, estimates, notes, closing, laid.key)


def _shown(record: Record, table: pd.DataFrame) -> pd.DataFrame:
    return table[~table["estimator"].isin(record.hidden)]


def _tests(record: Record) -> dict[str, pd.DataFrame]:
    layout, tests = record.study.target.layout, {}
    if record.study.target.effects and layout.several_arms:
        hypothesis = "Same at these doses" if layout.dose else "No arm differs"
        tests[hypothesis] = grids.overall(tidy.by_method(record.with_effects(), tidy.equal_arms))
    if record.study.target.effects and layout.by:
        tests[f"Same effect by {layout.by}"] = record.heterogeneity()
    return tests


def summary_of_table(record: Record, name: str) -> Summary:
    """One of the tables that the summary of the estimates leaves out."""
    wording, table = record.study.wording, tables.named(record, name)
    if name == "table1" and not wording.treatment:
        rows = completeness_rows(record.study)
        sizes = {which: (which.capitalize(), int(marks.sum())) for which, marks in rows.items()}
        title = "Characteristics" + (" of complete and incomplete rows" if len(rows) > 1 else "")
        return Summary(title, [], [table1_grid(table, sizes)], (), cells_key(record.variance))
    if name == "table1":
        arms = tables.arm_sizes(record)
        about = arms, len(record.study.sample), record.first(None)[0], record.variance
        key = dose_key(wording.treatment, *about) if wording.dose else table1_key(*about)
        grid = table1_grid(table, arms, wording.dose)
        return Summary(f"Characteristics by {wording.treatment}", [], [grid], (), key)
    words, level = name.replace("_", " "), record.options.level
    notes = [line for line in notes_of(record) if line.serious or line.mark]
    title, key = f"{wording.title} ({words})", ""
    if wording.dose and name in ("curves", "joint_test"):
        title = f"Dose-response curve of {wording.outcome} against {wording.treatment}"
    if name == "curves":
        grid = grids.curve_grid(table, wording, level, notes)
        key = "The interval is for one point, and the band for the whole curve is simultaneous."
    elif "estimate" in table:
        grid = grids.by_arms(table, wording, level, notes)
    elif wording.dose and name == "joint_test":
        grid, key = grids.tests_grid({"The curve is flat": table}), grids.tests_key([table])
    else:
        grid = grids.tests_grid({words.capitalize(): table})
    return Summary(title, [("Seed", str(record.options.seed))], [grid], notes, "", key)
