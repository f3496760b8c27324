"""The arms compared as they are, with no adjustment."""

from __future__ import annotations

from cmformula.methods.machinery.comparators import without
from cmformula.methods.machinery.plan import (
    Method,
    Plan,
)
from cmformula.study.study import Study


class Unadjusted(Method):
    def _plan(self, study: Study) -> Plan:
        dropped = set(study.sample.frame.columns) - {study.structure.a}
        return without(study, dropped, "The unadjusted analysis compared the arms' means.")
