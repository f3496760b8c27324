"""Complete cases."""

from __future__ import annotations

from cmformula.methods.machinery.plan import (
    Method,
    Plan,
    RowsAsTheyAre,
    check_both_arms,
)
from cmformula.study.study import Study


class CC(Method):
    def _plan(self, study: Study) -> Plan:
        structure, sample = study.structure, study.sample
        needed = (*structure.covariates, structure.a, structure.y, study.target.layout.by)
        rows = sample.split(sample.rows, filter(None, needed))[0]
        check_both_arms(study, rows, "complete row")
        treatment = study.model(structure.treatment, rows)
        outcome = study.model(structure.outcome, rows)
        description = (
            f"A complete-case analysis took the {len(rows):,} complete rows as representative."
        )
        return RowsAsTheyAre(study, description, rows, treatment, outcome)
