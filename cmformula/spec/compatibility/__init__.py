"""The check that one joint law lets all the formulas hold. docs/compatibility.md has the rules."""

from __future__ import annotations

from cmformula.spec.compatibility import advice
from cmformula.spec.compatibility.clusters import in_clusters
from cmformula.spec.compatibility.findings import explanation, findings
from cmformula.spec.compatibility.judge import judge
from cmformula.spec.compatibility.report import CheckReport, Finding, with_notes
from cmformula.spec.compatibility.scope import Scope
from cmformula.spec.compatibility.shapes import under_families
from cmformula.spec.compatibility.survival import beyond_the_rules, censoring_notes
from cmformula.spec.structure import Structure
from cmformula.support.errors import Note, listing

__all__ = ["CheckReport", "Finding", "check", "with_notes"]


def check(structure: Structure) -> CheckReport:
    report = beyond_the_rules(structure) or _by_the_rules(structure)
    return in_clusters(with_notes(report, censoring_notes(structure)), structure)


def _by_the_rules(structure: Structure) -> CheckReport:
    scope = Scope(structure)
    judgement = judge(scope)
    notes = [
        *advice.indicator_notes(structure),
        *advice.imputation_notes(structure),
        *advice.form_notes(structure),
        *advice.mediator_notes(structure),
    ]
    if judgement.binary:
        text = (
            f"The verdict assumes just two values for {listing(judgement.binary)}; with more, the "
            "formulas may be incompatible. Pass the data, or set family=, to settle it."
        )
        notes.append(Note(text, code="assumed-binary"))
    report = CheckReport(
        verdict=judgement.verdict,
        explanation=explanation(scope, judgement),
        findings=findings(scope, judgement),
        requirements=advice.requirements(structure),
        notes=(),
    )
    return with_notes(under_families(report, scope), notes)
