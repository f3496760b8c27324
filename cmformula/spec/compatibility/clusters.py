"""What the check says of a specification with a random intercept."""

from __future__ import annotations

from dataclasses import replace

from cmformula.spec.compatibility.report import CheckReport, with_notes
from cmformula.spec.structure import Structure
from cmformula.support.errors import Note, listing


def in_clusters(report: CheckReport, structure: Structure) -> CheckReport:
    name = structure.outcome.grouping
    if name is None:
        return report
    intercepts = "The random intercepts must be normal, and independent of the covariates."
    needs = {
        "SMC": f"{report.requirements['SMC']} {intercepts}",
        "MI1": f"{report.requirements['MI1']} Here it also holds the clusters' means.",
        "CC": "For coefficients, being complete must not depend on the cluster's intercept, or on "
        "the outcome of any row that is left out. For effects, the complete rows must also be "
        "representative of all rows.",
    }
    notes = [Note.routine(text, code="levels-of-variables") for text in _levels(structure)]
    if structure.form != "sequential":
        text = (
            "A confounder formula holds the treatment or the outcome. The check's rules do not "
            f"cover the random intercepts of {name}, so the formulas may agree only roughly. They "
            f"always agree if no confounder formula holds {listing(structure.ends)}."
        )
        notes.append(
            Note(text, code="unchecked-intercepts", serious=structure.form == "conditional")
        )
    return with_notes(replace(report, requirements=needs), notes)


def _levels(structure: Structure) -> list[str]:
    if (nesting := structure.nesting) is None or not structure.incomplete:
        return []
    own = [name for name in structure.incomplete if name in nesting.constant]
    within = [name for name in structure.incomplete if name not in own]
    texts = []
    if within:
        texts.append(
            f"What varies within a cluster of {nesting.name} has a random intercept of its own: "
            f"{listing(within, 12)}."
        )
    if own:
        texts.append(
            f"What belongs to a cluster of {nesting.name} is modelled once for each, on the "
            f"cluster's means of its terms: {listing(own, 12)}."
        )
    return texts
