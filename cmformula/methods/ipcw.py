"""Complete rows, weighted by the inverse of their chance of being complete."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from cmformula.effects.offsets import offset_variables
from cmformula.methods.machinery.plan import Method, Plan
from cmformula.methods.machinery.reweighted import Reweighted
from cmformula.study.outcome import exposure_of
from cmformula.study.study import Study
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.model import Model
from cmformula.tables.table import Run


class IPCW(Method):
    def _plan(self, study: Study) -> Plan:
        description = (
            "Complete rows were weighted by the inverse of their chance of being complete, from a "
            "logistic model in fully observed variables."
        )
        return _Weighted(study, description)


class _Weighted(Reweighted):
    @cached_property
    def _models(self) -> list[Model]:
        return self.study.models_on(self.study.complete_rows)

    def analyses(self, run: Run) -> Iterator[Analysis]:
        chance, table = self.weighted(run)
        analysis = analysis_on(table, run, self._models)
        yield replace(
            analysis, completeness=chance, census=chance.table if self._countable else None
        )

    @property
    def _countable(self) -> bool:
        """Does every row show how much of it is in the target population, and in which group?"""
        structure, target = self.study.structure, self.study.target
        if not target.effects:
            return False
        needed = {target.layout.by, None if target.focal is None else structure.a}
        if exposure_of(structure):
            needed.update(offset_variables(structure.outcome, structure.a))
        return target.estimand != "ATO" and needed.isdisjoint(structure.incomplete)
