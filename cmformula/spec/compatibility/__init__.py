"""The check that one joint law lets all the formulas hold. docs/compatibility.md has the rules."""

from __future__ import annotations

from cmformula.spec.compatibility import advice
from cmformula.spec.compatibility.findings import explanation, findings
from cmformula.spec.compatibility.judge import judge
from cmformula.spec.compatibility.report import CheckReport, Finding
from cmformula.spec.compatibility.scope import Scope
from cmformula.spec.compatibility.shapes import under_families
from cmformula.spec.compatibility.survival import beyond_the_rules, with_censoring
from cmformula.spec.structure import Structure
from cmformula.support.errors import listing

__all__ = ["CheckReport", "Finding", "check"]


def check(structure: Structure) -> CheckReport:
    if (undecided := beyond_the_rules(structure)) is not None:
        return undecided
    scope = Scope(structure)
    judgement = judge(scope)
    notes = [*advice.indicator_notes(structure), *advice.imputation_notes(structure)]
    if structure.mixed_forms:
        notes.append(structure.mixed_forms)
    if judgement.binary:
        notes.append(
            f"The verdict assumes just two values for {listing(judgement.binary)}; with more, the "
            "formulas may be incompatible. Pass the data, or set family=, to settle it."
        )
    report = CheckReport(
        judgement.verdict,
        explanation(scope, judgement),
        findings(scope, judgement),
        advice.requirements(structure),
        tuple(notes),
    )
    return with_censoring(under_families(report, scope), structure)
