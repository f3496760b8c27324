"""Complete rows weighted to stand for all rows, from which IPCW and DR start."""

from __future__ import annotations

from cmformula.methods.machinery.completeness import completeness_of
from cmformula.methods.machinery.plan import Plan, check_rows
from cmformula.study.study import Study
from cmformula.support.errors import Note, listing
from cmformula.tables.fitted import TableFit
from cmformula.tables.table import Run, plain
from cmformula.tables.weighting import InverseWeighted

INDICATORS_LEFT_OUT = Note(
    "is.na() terms are left out: the weights deal with missingness.", code="indicators-left-out"
)


class Reweighted(Plan):
    """`completeness` is the model of the chance of being complete."""

    def __init__(self, study: Study, description: str) -> None:
        structure, rows = study.structure, study.complete_rows
        check_rows(study, rows, "complete row")
        super().__init__(study, description)
        if len(structure.incomplete) > 1:
            text = (
                "The chance of a complete row is taken to depend only on variables that are always "
                f"observed, not on {listing(structure.incomplete)} where they are seen. That is "
                "stronger than missing at random."
            )
            self.notes.append(Note.routine(text, code="stronger-than-mar"))
        self.rows = len(rows)
        self.missingness, self.completeness, notes = completeness_of(study)
        self.notes += notes

    def weighted(self, run: Run) -> tuple[TableFit, list[InverseWeighted]]:
        sample = self.study.sample
        chance = TableFit(self.completeness, plain(sample.blocks(sample.rows)), run)
        complete = plain(sample.blocks(self.study.complete_rows))
        return chance, [InverseWeighted(part, chance) for part in complete]
