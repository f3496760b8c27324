"""What a summary says before its table: the contrast, the formulas and the rows."""

from __future__ import annotations

from cmformula.diagnostics.missingness import arm_rows
from cmformula.likelihood.factors import marginal_formulas
from cmformula.study.study import Study
from cmformula.support.errors import counted


def scale_words(study: Study) -> str:
    binary = study.structure.family(study.structure.y) == "binomial"
    return {
        "difference": "risk difference" if binary else "difference in means",
        "ratio": "risk ratio" if binary else "ratio of means",
        "odds_ratio": "odds ratio",
    }[study.target.scale]


def estimate_headers(study: Study) -> tuple[str, str]:
    if study.target.scale == "difference":
        return "Estimate", "Std. Error"
    return scale_words(study).capitalize(), "SE of log"


def title(study: Study) -> str:
    structure, frame, variables = study.structure, study.sample.frame, study.sample.variables
    arms, events = variables[structure.a].support, variables[structure.y].support
    assert arms is not None
    control, treated = map(frame[structure.a].spell, arms)
    outcome = str(structure.outcome.left) if variables[structure.y].transform else structure.y
    if events is not None:
        outcome = f"{structure.y} = {frame[structure.y].spell(events[1])}"
    measure = f": {study.target.estimand}, {scale_words(study)}" if study.target.effects else ""
    return f"Effect of {structure.a} ({treated} vs {control}) on {outcome}{measure}"


def formula_facts(study: Study) -> list[tuple[str, str]]:
    structure = study.structure
    facts = [
        ("Treatment", str(structure.treatment)),
        ("Outcome", f"{structure.outcome}  [{structure.law_family(structure.y)}]"),
    ]
    for formula in structure.confounders:
        assumed = ", assumed" if formula.response in structure.assumed else ""
        facts.append(
            ("Confounder", f"{formula}  [{structure.law_family(formula.response)}{assumed}]")
        )
    facts += [("Marginal", f"{formula}  [assumed]") for formula in marginal_formulas(structure)]
    return facts


def row_facts(study: Study) -> list[tuple[str, str]]:
    size, frame = len(study.sample), study.sample.frame
    treated, control = (int(rows.sum()) for rows in arm_rows(study))
    gaps = {name: int(frame[name].missing.sum()) for name in study.structure.incomplete}
    missing = ", ".join(f"{name} {count:,} ({count / size:.1%})" for name, count in gaps.items())
    rows = f"{size:,} ({treated:,} treated, {counted(control, 'control')})"
    return [
        ("Rows", f"{rows}; {len(study.complete_rows):,} complete"),
        ("Missing", missing or "nothing"),
    ]
