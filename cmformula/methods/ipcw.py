"""Complete rows, weighted by the inverse of their chance of being complete."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from cmformula.formulas.parsing.syntax import name_node
from cmformula.methods.machinery.plan import Method, Plan, check_both_arms, complete_data
from cmformula.study.study import Study, analysis_on
from cmformula.support.errors import Note, listing
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.table import Run, plain
from cmformula.tables.weighting import InverseWeighted


class IPCW(Method):
    def _plan(self, study: Study) -> Plan:
        if not study.structure.incomplete:
            return complete_data(study)
        description = (
            "Inverse probability of censoring weighting used the complete rows, weighted by the "
            f"logistic model {study.structure.completeness} for being complete."
        )
        return Reweighted(study, description)


class Reweighted(Plan):
    reweights = True

    def __init__(self, study: Study, description: str) -> None:
        structure, rows = study.structure, study.complete_rows
        check_both_arms(study, rows, "complete row")
        super().__init__(study, description)
        if len(structure.incomplete) > 1:
            text = (
                "The chance of a complete row is taken to depend only on variables that are always "
                f"observed, not on {listing(structure.incomplete)} where they are seen. That is "
                "stronger than missing at random."
            )
            self.notes.append(Note(text))
        self.rows = len(rows)
        self.completeness = study.model(
            replace(structure.completeness, left=name_node(study.complete))
        )
        self.treatment = study.model(structure.treatment, rows)

    def weighted(self, run: Run) -> tuple[TableFit, list[InverseWeighted]]:
        sample = self.study.sample
        chance = TableFit(self.completeness, plain(sample.blocks(sample.rows)), run)
        complete = plain(sample.blocks(self.study.complete_rows))
        return chance, [InverseWeighted(part, chance) for part in complete]

    @cached_property
    def _outcome(self) -> Model:
        return self.study.model(self.study.structure.outcome, self.study.complete_rows)

    def analyses(self, run: Run) -> Iterator[Analysis]:
        chance, table = self.weighted(run)
        analysis = analysis_on(table, run, self.treatment, self._outcome)
        structure = self.study.structure
        countable = self.study.target.estimand == "ATE" or structure.a not in structure.incomplete
        yield replace(analysis, completeness=chance, census=chance.table if countable else None)
