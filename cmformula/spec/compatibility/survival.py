"""The verdict where a confounder formula holds a time to an event.

Under proportional hazards a confounder's association with the time runs through the baseline, which
no formula can spell. The rules for odds ratios therefore prove nothing either way.
"""

from __future__ import annotations

from cmformula.spec.compatibility import advice
from cmformula.spec.compatibility.report import CheckReport, Finding, with_notes
from cmformula.spec.structure import Structure
from cmformula.support.errors import Note, listing


def censoring_notes(structure: Structure) -> list[Note]:
    if structure.surv is None:
        return []
    with_arms = structure.treatments and not structure.dose
    text = "Censoring must be unrelated to the event given the outcome formula's terms"
    if structure.surv.entry is not None:
        text = (
            "Entry and censoring must be unrelated to the event given the outcome formula's terms"
        )
        if with_arms:
            text += ", or for IPW and Hajek given the arm alone"
    elif with_arms:
        text += (
            ", or for AIPW given those and the censoring formula's, or for IPW and Hajek given "
            "the arm alone"
        )
    return [Note.routine(f"{text}.", code="independent-censoring")]


def beyond_the_rules(structure: Structure) -> CheckReport | None:
    ends, outcomes = {*structure.ends, *structure.outcomes}, set(structure.outcomes)
    if structure.surv is None or structure.form != "conditional":
        return None
    names = [f.response for f in structure.confounders if outcomes.intersection(f.variables)]
    sharing = [f for f in structure.confounders if ends.intersection(f.variables)]
    edit = [str(f.without(lambda node: ends.intersection(node.variables))) for f in sharing]
    message = (
        f"The association of {listing(names)} with the time to the event is described by both the "
        "Cox model and a confounder formula. Such formulas hold together only roughly."
    )
    fix = f"Move to the sequential form: {'; '.join(edit)}"
    finding = Finding(
        verdict="undecided",
        models=("outcome", names[0]),
        odds_ratio=f"{structure.y}-{names[0]}",
        terms=(),
        message=message,
        fix=fix,
        edit={"confounders": edit},
    )
    report = CheckReport(
        verdict="undecided",
        explanation="the rules do not reach a confounder formula that holds a time to an event",
        findings=(finding,),
        requirements=advice.requirements(structure),
        notes=(),
    )
    return with_notes(report, advice.form_notes(structure))
