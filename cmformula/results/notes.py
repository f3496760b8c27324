"""Every note of a fit, in the order in which they are printed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmformula.display.notes import Line, merged_notes, ranked
from cmformula.estimation import unused
from cmformula.estimation.estimation import Estimation
from cmformula.results import rules
from cmformula.results.record import Record
from cmformula.results.wording import wording_of_effects
from cmformula.support.errors import Gravity, Note, series


def notes_of(record: Record) -> list[Line]:
    shared = [*_failures(record), *_check_notes(record), *record.study.notes, *_hints(record)]
    shared += unused.in_fit(record.study, record.options, record.estimations)
    own = {label: [*e.notes, *_imputations(e)] for label, e in record.estimations.items()}
    return ranked(merged_notes({"": shared, **own}), list(own), record.hidden)


def shown_notes(record: Record) -> list[Line]:
    return shown_of(notes_of(record), record)


def shown_of(notes: list[Line], record: Record) -> list[Line]:
    """Without those that only concern rows which the short summary leaves out."""
    return [line for line in notes if not line.only_about(record.hidden)]


def _failures(record: Record) -> Iterator[Note]:
    labels: dict[str, list[str]] = {}
    for label, why in record.failures.items():
        labels.setdefault(why, []).append(label)
    for why, failed in labels.items():
        yield Note(
            f"{', '.join(failed)} could not be fitted. {why}",
            code="method-failed",
            serious=True,
            gravity=Gravity.FATAL,
        )


def _check_notes(record: Record) -> list[Note]:
    check, structure = record.check, record.study.structure
    doubtful = check.verdict in ("undecided", "incompatible")
    serious = doubtful and (check.alarming or check.verdict == "incompatible")
    texts = [f"{found.message} {found.fix}" for found in check.findings]
    if doubtful and not texts:
        texts.append(f"The specification is {check.verdict}: {check.explanation}.")
    gravity = Gravity.GRAVE if check.verdict == "incompatible" else Gravity.USUAL
    run = {entry.method.name for entry in record.options.methods.values()}
    needed = run if structure.incomplete else set()
    notes = [
        Note(text, code="incompatible-formulas", serious=serious, gravity=gravity) for text in texts
    ]
    return notes + [
        note
        for note in check._remarks
        if note.code != "method-requirement" or note.subject in needed
    ]


def _hints(record: Record) -> Iterator[Note]:
    """What helps in reading the table, but is no reason for doubt."""
    wording = record.study.wording
    unasked = [label for label, found in record.estimations.items() if found.target.effects]
    if unasked and not wording.estimand:
        yield Note(
            f"There are no coefficients by {series(unasked, 'or')}. AIPW stands in their place, "
            f"on another scale: {wording_of_effects(record).measure}.",
            code="no-coefficients",
        )


def _imputations(found: Estimation) -> Iterator[Note]:
    if found.plan.tables == 1:
        return
    analytic = found.analytic
    fractions, errors, whole = (
        np.nan_to_num(values[found.reported])
        for values in (analytic.missing_information, analytic.monte_carlo_error, analytic.std_error)
    )
    yield Note.routine(
        f"{found.plan.tables} imputations; missing information up to {fractions.max():.0%}; "
        f"Monte Carlo error up to {errors.max():.2g}.",
        code="imputations",
    )
    if fractions.max() > rules.MUCH_MISSING_INFORMATION:
        yield Note(
            "Over half of the information is missing, so the imputation model matters most.",
            code="much-missing-information",
        )
    if (errors > rules.LARGE_MONTE_CARLO_ERROR * whole).any():
        yield Note(
            "Another seed could move the estimate by a tenth of its error or more. Raise m.",
            code="monte-carlo-error",
        )
