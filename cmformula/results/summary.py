"""A fit's summary, put together from its formulas, tables and notes."""

from __future__ import annotations

from cmformula.display import grids
from cmformula.display.markup import Grid
from cmformula.display.notes import at_a_glance
from cmformula.display.summary import Summary
from cmformula.display.table1 import table1_grid, table1_key
from cmformula.estimation import tidy
from cmformula.results import tables
from cmformula.results.formulas import brief_formulas, every_formula
from cmformula.results.notes import notes_of
from cmformula.results.record import Record, counts_of, question_of
from cmformula.support.errors import counted


def summary_of(record: Record, full: bool = False) -> Summary:
    study, check, question = record.study, record.check, question_of(record.study)
    formulas = every_formula(record) if full else brief_formulas(record)
    facts = [
        *formulas,
        ("Check", f"{check.verdict}: {check.explanation}"),
        *counts_of(study).facts(full),
        ("Inference", f"{record.variance.words}; seed {record.options.seed}"),
    ]
    every = notes_of(record)
    notes = every if full else at_a_glance(every)
    estimates = grids.estimate_grids(record.effects(), question, record.options.level, notes)
    more = ["every formula"] * ("Assumed" in dict(formulas))
    more += [counted(len(every) - len(notes), "more note")] * (len(notes) < len(every))
    closing = f"The full summary (full=True, or --full) has {' and '.join(more)}." if more else ""
    return Summary(question.title, facts, [*estimates, *_tests(record)], notes, closing)


def _tests(record: Record) -> list[Grid]:
    layout, tests = record.study.target.layout, {}
    if not record.study.target.effects:
        return []
    if layout.several_arms:
        tests["No arm differs"] = grids.overall(tidy.by_method(record.estimations, tidy.equal_arms))
    if layout.by:
        tests[f"Same effect by {layout.by}"] = record.heterogeneity()
    return [grids.tests_grid(tests)] if tests else []


def summary_of_table(record: Record, name: str) -> Summary:
    """One of the tables that the summary of the estimates leaves out."""
    question, table = question_of(record.study), tables.named(record, name)
    if name == "table1":
        arms = tables.arm_sizes(record)
        key = table1_key(arms, counts_of(record.study).rows, record.first(None)[0], record.variance)
        return Summary(
            f"Characteristics by {question.treatment}", [], [table1_grid(table, arms)], (), key
        )
    words, level = name.replace("_", " "), record.options.level
    notes = [line for line in notes_of(record) if line.serious or line.mark]
    grid = (
        grids.by_arms(table, question, level, notes)
        if "estimate" in table
        else grids.tests_grid({words.capitalize(): table})
    )
    facts = [("Seed", str(record.options.seed))]
    return Summary(f"{question.title} ({words})", facts, [grid], notes)
