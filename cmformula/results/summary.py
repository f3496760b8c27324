"""A fit's summary, put together from its formulas, tables and notes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmformula.display import grids
from cmformula.display.heading import Fact
from cmformula.display.markup import Grid
from cmformula.display.summary import Summary, merged_notes
from cmformula.estimation import tidy
from cmformula.likelihood.factors import marginal_formulas
from cmformula.results.record import Record, counts_of, question_of
from cmformula.spec.structure import Structure
from cmformula.support.errors import Note


def summary_of(record: Record) -> Summary:
    study, check, question = record.study, record.check, question_of(record.study)
    own = (fact for found in record.estimations.values() for fact in found.plan.facts)
    facts = [
        *_formulas(study.structure),
        *dict.fromkeys(own),
        ("Check", f"{check.verdict}: {check.explanation}"),
        *counts_of(study).facts,
        ("Inference", f"{record.variance.words}; seed {record.options.seed}"),
    ]
    tables = grids.estimate_grids(record.effects(), question, record.options.level)
    notes = [*notes_of(record), *_remarks(record)]
    return Summary(question.title, facts, [*tables, *_tests(record)], notes)


def _formulas(structure: Structure) -> Iterator[Fact]:
    yield "Treatment", str(structure.treatment)
    yield "Outcome", f"{structure.outcome}  [{structure.law_family(structure.y)}]"
    for formula in structure.confounders:
        assumed = ", assumed" if formula.response in structure.assumed else ""
        yield "Confounder", f"{formula}  [{structure.law_family(formula.response)}{assumed}]"
    for formula in marginal_formulas(structure):
        yield "Marginal", f"{formula}  [assumed]"


def _tests(record: Record) -> list[Grid]:
    layout, tests = record.study.target.layout, {}
    if not record.study.target.effects:
        return []
    if layout.several_arms:
        tests["No arm differs"] = grids.overall(tidy.by_method(record.estimations, tidy.equal_arms))
    if layout.by:
        tests[f"Same effect by {layout.by}"] = record.heterogeneity()
    return [grids.tests_grid(tests)] if tests else []


def notes_of(record: Record) -> list[Note]:
    failed = [
        Note(f"{label} could not be fitted. {why}", True) for label, why in record.failures.items()
    ]
    by_method = {label: found.notes for label, found in record.estimations.items()}
    return [*failed, *_check_notes(record), *record.study.notes, *merged_notes(by_method)]


def _check_notes(record: Record) -> list[Note]:
    check, structure = record.check, record.study.structure
    doubtful = check.verdict in ("undecided", "incompatible")
    serious = doubtful and (check.alarming or check.verdict == "incompatible")
    notes = [Note(f"{found.message} {found.fix}", serious) for found in check.findings]
    if doubtful and not notes:
        notes.append(Note(f"The specification is {check.verdict}: {check.explanation}.", serious))
    run = {entry.method.name for entry in record.options.methods.values()}
    idle = tuple(set(check.requirements) - (run if structure.incomplete else set()))
    return notes + [
        Note(text, text == structure.mixed_forms)
        for text in check.notes
        if not text.startswith(idle)
    ]


def _remarks(record: Record) -> Iterator[Note]:
    """What helps in reading the table, but is no reason for doubt."""
    question = question_of(record.study)
    if (
        question.exposure
        and question.estimand
        and question.scale == "difference"
        and not question.per
    ):
        yield Note(f"For rates per unit of {question.exposure}, pass per=1.")
    for label, found in record.estimations.items():
        if found.plan.tables > 1:
            fraction = np.nan_to_num(found.analytic.missing_information[found.reported]).max()
            error = np.nan_to_num(found.analytic.monte_carlo_error[found.reported]).max()
            yield Note(
                f"({label}) {found.plan.tables} imputations; missing information up to "
                f"{fraction:.0%}; Monte Carlo error up to {error:.2g}."
            )
