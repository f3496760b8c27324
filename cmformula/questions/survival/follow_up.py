"""An outcome that is a time to an event: how it is read, counted and described."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array, Column, Frame
from cmformula.diagnostics.survival import event_counts
from cmformula.effects.estimators import ESTIMATORS, uses_outcome_model
from cmformula.effects.survival.rows import censoring_of
from cmformula.effects.target import Target
from cmformula.effects.wording import Further, Wording
from cmformula.models.hazards import COX
from cmformula.questions.survival.cautions import about_cox_model
from cmformula.questions.survival.entry import entry_fact, entry_sentences, formula_notes
from cmformula.questions.survival.intervals import interval_notes
from cmformula.questions.survival.strata import assumed_notes
from cmformula.spec.structure import Structure
from cmformula.spec.surv import is_strata
from cmformula.study.held import refuse_hold
from cmformula.study.needs import Need
from cmformula.study.roles import Roles
from cmformula.study.study import Findings, Study
from cmformula.support.errors import Gravity, Note, SpecError, counted, listing, series
from cmformula.tables.analysis import Analysis
from cmformula.tables.cox_model import Timed
from cmformula.tables.fitted import Fitted
from cmformula.tables.variable import Variable


class TimeToEvent:
    needs = frozenset([Need.TIMES])

    def variable(self, structure: Structure, frame: Frame) -> tuple[Frame, Variable]:
        unit = frame.unused_name(".unit")
        censoring = replace(structure.censoring_formula, left=structure.outcome.left)
        variable = Timed(
            structure.y, COX, survival=structure.survival, unit=unit, censoring=censoring
        )
        return frame.with_column(unit, Column(np.arange(len(frame), dtype=float))), variable

    def check(self, structure: Structure, target: Target, roles: Roles) -> None:
        refuse_hold(structure, target)
        if target.per is not None:
            raise SpecError("per= gives rates of a count. For a time to an event, use measure=.")

    def wording(self, study: Study) -> Wording:
        survival = study.structure.survival
        status, event = survival.status, survival.events[0]
        return Wording(
            status if event == "TRUE" else f"{status} = {event}",
            coefficient=f"{'cause-specific ' if survival.competing else ''}log hazard ratio",
            coefficient_header="Cause-specific log HR" if survival.competing else "Log HR",
        )

    def notes(self, study: Study) -> list[Note]:
        notes = (
            _about_unit(study.structure) + interval_notes(study) + formula_notes(study.structure)
        )
        notes += assumed_notes(study)
        if doubt := study.structure.survival.doubt:
            notes.append(Note(doubt, code="ambiguous-status", serious=True, gravity=Gravity.GRAVE))
        return notes

    def cautions(self, found: Findings) -> Iterator[Note]:
        return about_cox_model(found)

    def facts(self, study: Study) -> list[tuple[str, str]]:
        """How each code of the status was read, since a mistake there would be silent."""
        survival, target = study.structure.survival, study.target
        counts, each = np.bincount(survival.causes, minlength=2), ""
        if study.structure.treatments and not study.structure.dose:
            by_arm = event_counts(study)["events"].items()
            each = f" ({'; '.join(f'{arm}: {count:,}' for arm, count in by_arm)})"
        parts = [f"{counts[1]:,}{each} where {survival.status} is {survival.events[0]}"]
        if survival.competing:
            others = series(survival.events[1:], "or")
            parts.append(f"{counts[2:].sum():,} competing where it is {others}")
        where = f" where it is {survival.censored}" if counts[0] else ""
        facts = [("Events", "; ".join([*parts, f"{counts[0]:,} censored{where}"]))]
        if survival.entries is not None:
            facts.append(("Entry", entry_fact(study)))
        if survival.unit:
            facts.append(("Unit", f"times are in {survival.unit}"))
        if target.effects and target.times is None:
            why = "the end of follow-up" if target.measure == "hazard" else "a default"
            text = f"{target.layout.times[0]:g} is {why}; choose your own with times="
            facts.append(("Time", text))
        return facts

    def further_formulas(self, study: Study, targets: Sequence[Target]) -> list[Further]:
        if "augmented" not in _curves(targets):
            return []
        assumed_for = "" if study.structure.censoring else "censoring"
        return [Further.of("Censoring", study.structure.censoring_formula, assumed_for)]

    def further_fits(self, analysis: Analysis) -> dict[str, Fitted]:
        censoring = censoring_of(analysis)
        return {} if censoring is None else {"censoring": censoring}

    def sentences(self, study: Study, targets: Sequence[Target]) -> list[str]:
        structure, curves, given = study.structure, _curves(targets), []
        counts, competing = np.bincount(structure.survival.causes), structure.survival.competing
        ways = [counted(counts[1], "event")]
        if competing:
            ways.append(counted(counts[2:].sum(), "competing event"))
        found = [f"Follow-up ended in {series([*ways, counted(counts[0], 'censoring')])}."]
        found += entry_sentences(study, curves)
        if any(map(uses_outcome_model, targets)):
            kind = "stratified " if any(map(is_strata, structure.outcome.factors)) else ""
            model = f"{kind}cause-specific Cox models" if competing else f"a {kind}Cox model"
            censoring = ", and censoring by another" if "augmented" in curves else ""
            found.append(f"Events were described by {model}{censoring}.")
            given.append("given the covariates")
        if "weighted" in curves:
            weighted = "Aalen-Johansen curves" if competing else "Kaplan-Meier curves"
            weighted = "Cox model of the arm" if study.target.measure == "hazard" else weighted
            if not structure.dose:
                given.append(f"within arms for the weighted {weighted}")
            elif study.target.layout.shifted:
                given.append(f"outright for the weighted {weighted}")
            else:
                given.append("given the dose for the weighted Cox model of it")
        return [*found, f"Censoring was assumed uninformative {', or '.join(given)}."]

    def described(self, study: Study) -> Iterator[tuple[str, str, str, Array]]:
        surv, survival = study.structure.surv, study.structure.survival
        assert surv is not None
        causes = survival.causes
        ways = {"event": causes == 1, "competing event": causes > 1, "censored": causes == 0}
        if surv.entry is not None and surv.entry.text not in study.structure.variables:
            assert survival.entries is not None
            yield surv.entry.text, "", "", survival.entries
        yield surv.time.text, "", "", survival.times
        yield from (("outcome", way, "", 1.0 * rows) for way, rows in ways.items() if rows.any())


def _curves(targets: Sequence[Target]) -> set[str]:
    """The kinds of curve that these estimators read."""
    return {ESTIMATORS[name].survival for target in targets for name in target.effects}


def _about_unit(structure: Structure) -> list[Note]:
    assert structure.surv is not None and structure.frame is not None
    time = structure.surv.time
    names = [name for name in time.variables if structure.frame[name].temporal]
    if not names or structure.survival.unit:  # the summary's heading gives that
        return []
    return [Note(f"In {time.text}, the unit of {listing(names)} is a day.", code="time-unit")]
