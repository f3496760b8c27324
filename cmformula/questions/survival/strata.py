"""What a user should know of a Cox model with many strata."""

from __future__ import annotations

from cmformula.effects.estimators import ESTIMATORS
from cmformula.study.study import Study
from cmformula.support.errors import Note, series


def assumed_notes(study: Study) -> list[Note]:
    structure, ways = study.structure, []
    if structure.incomplete:
        ways.append("stratum_mean(), a shrunken mean of the stratum's other rows")
    augmented = any(ESTIMATORS[name].survival == "augmented" for name in study.target.effects)
    if augmented and structure.censoring is None and not structure.survival.causes.all():
        ways.append("for censoring, a baseline in each stratum")
    if not structure.many_strata or not ways:
        return []
    text = (
        f"There are many strata in {series(each.node.text for each in structure.many_strata)}, so "
        f"assumed formulas may replace their indicators by {', or '.join(ways)}. To keep the "
        "indicators, write those formulas with factor()."
    )
    return [Note.routine(text, code="many-strata")]
