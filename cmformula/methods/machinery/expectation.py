"""Each row's expectation given what is always observed, as DR, Raking and DML need it."""

from __future__ import annotations

from cmformula.likelihood.candidates import quadrature
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.law import Candidates
from cmformula.likelihood.patterns import Pattern, Scheme, all_missing
from cmformula.methods import rules
from cmformula.study.study import Study
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.model import Model

# Candidates in the whole table.
_LISTED_ROWS, _SCATTERED_ROWS = 200_000, 60_000


def candidates_for_everyone(study: Study) -> list[Candidates]:
    """From the fitted law, as if no row showed any incomplete variable."""
    fit = study.joint.fit
    everyone = all_missing(fit.law, study.sample.rows)
    scheme, level = _scheme(everyone, study.joint.level)
    return quadrature([(everyone, scheme)], fit.theta, level, keep=False)


def fractional_analysis(study: Study, fit: LawFit, outcome: Model) -> Analysis:
    """FI's analysis under a fit of the study's law, with this outcome model."""
    if study.joint.found and fit is study.joint.fit and outcome is study.outcome:
        return study.joint.found[0]
    return analysis_on(
        fit.table, fit.run, [*study.models[:-1], outcome], list(fit.factors.values())
    )


def _scheme(everyone: Pattern, finest: int) -> tuple[Scheme, int]:
    """FI's own quadrature if it is small, or a coarser one; otherwise a few scattered candidates.

    An error in the expectation is multiplied by 1 - R / pi, so it averages out if the weights are
    right, and its noise is part of the sandwich.
    """
    rows = len(everyone.rows)
    most = max(rules.FEWEST_CANDIDATES, _SCATTERED_ROWS // rows)
    for level in range(finest, -1, -1):
        scheme = everyone.scheme(level)
        if scheme.copies <= max(rules.FEWEST_CANDIDATES, _LISTED_ROWS / rows):
            if scheme.kind != "scattered":
                return scheme, level
            most = scheme.copies
            break
    count = 1 << (min(most, rules.MOST_CANDIDATES).bit_length() - 1)
    scheme = everyone.scattered(count, count // 2)
    if scheme.nodes < rules.FEWEST_CANDIDATES:  # too few to repay centring them for each level
        scheme = everyone.scattered(count, 0)
    return scheme._replace(staggered=True), 0
