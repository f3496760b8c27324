"""Adjustment for the complete covariates alone."""

from __future__ import annotations

from cmformula.methods.machinery.comparators import without
from cmformula.methods.machinery.plan import (
    Method,
    Plan,
)
from cmformula.study.study import Study


class Naive(Method):
    def _plan(self, study: Study) -> Plan:
        dropped = set(study.structure.incomplete) - {study.structure.a}
        description = "The naive analysis dropped every term that holds an incomplete variable."
        return without(study, dropped, description)
