"""Complete cases."""

from __future__ import annotations

from cmformula.methods.machinery.plan import (
    Method,
    Plan,
    RowsAsTheyAre,
    check_rows,
)
from cmformula.study.study import Study


class CC(Method):
    def _plan(self, study: Study) -> Plan:
        structure, sample = study.structure, study.sample
        analysed = (*structure.covariates, *structure.mediator_names, *structure.ends)
        needed = (*analysed, study.target.layout.by)
        rows = sample.split(sample.rows, filter(None, needed))[0]
        check_rows(study, rows, "complete row")
        description = (
            f"A complete-case analysis took the {len(rows):,} complete rows as representative."
        )
        return RowsAsTheyAre(study, description, rows, study.models_on(rows))
