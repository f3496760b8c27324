"""A regression on complete rows, weighted by a model whose own predictors are incomplete.

As in section 6 of Seaman and White, those predictors are imputed separately in the complete rows,
where the analysis variables help, and in the rest.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.parsing.syntax import Node, name_node
from cmformula.likelihood.integration import Integrated, integrate
from cmformula.likelihood.law import Law
from cmformula.methods.machinery.draws import proper_draws, stacked_draws
from cmformula.methods.machinery.plan import Plan
from cmformula.study.study import Study
from cmformula.support.errors import DataError
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.fitted import TableFit
from cmformula.tables.table import Part, Run, plain
from cmformula.tables.weighting import InverseWeighted


class WeightedRegression(Plan):
    """The study's confounder formulas are those of the predictors, in order. `helpers` are the
    analysis variables as terms, by name."""

    def __init__(self, study: Study, helpers: dict[str, Node], proper: bool, m: int) -> None:
        super().__init__(study, "")
        sample, structure = study.sample, study.structure
        self.helpers, self.proper, self.m = helpers, proper, m
        self.missingness = structure.completeness
        self.groups = sample.split(sample.rows, helpers)
        self.regression = study.model(structure.outcome, self.groups[0])
        self.chance = study.model(replace(self.missingness, left=name_node(study.complete)))
        self.laws: list[Integrated | None] = [None, None]
        if len(self.groups[1]):
            self.laws = [self._law(rows, own) for rows, own in zip(self.groups, (True, False))]
        self.notes += [note for law in self.laws if law for note in law.notes]
        if proper and any(self.laws):
            self.tables, self.imputes = m, [f.response for f in structure.confounders]

    def _law(self, rows: Array, complete: bool) -> Integrated | None:
        sample, where = self.study.sample, "complete rows" if complete else "incomplete rows"
        known = {
            n: term
            for n, term in self.helpers.items()
            if complete or not sample.frame[n].incomplete
        }
        gaps = {
            f.response
            for f in self.study.structure.confounders
            if sample.frame[f.response].missing[rows].any()
        }
        models = []
        for formula in self.study.structure.confounders:
            name = formula.response
            if sample.frame[name].missing[rows].all():
                raise DataError(
                    f"{name!r} is never observed in the {where}, so it cannot predict which rows "
                    "are complete. Remove it from the missingness formula."
                )
            if name not in known and gaps.intersection((name, *formula.variables)):
                fuller = formula.plus(
                    term for n, term in known.items() if n not in formula.variables
                )
                models.append(
                    self.study.model(fuller, rows, f"the model for {name} in the {where}")
                )
        return integrate(Law(sample, tuple(models), (self.chance.design,)), rows) if gaps else None

    def analyses(self, run: Run) -> Iterator[Analysis]:
        rng = np.random.default_rng(self.study.seed)
        streams = [self._tables(rows, law, rng) for rows, law in zip(self.groups, self.laws)]
        factors = [fit for law in self.laws if law for fit in law.fit.factors.values()]
        for _, complete, rest in zip(range(self.tables), *streams):
            chance = TableFit(self.chance, [*complete, *rest], run)
            weighted = [InverseWeighted(part, chance) for part in complete] if rest else complete
            yield replace(
                analysis_on(weighted, run, [self.regression]),
                others={fit.model.title: fit for fit in factors},
                completeness=chance if rest else None,
            )

    def _tables(
        self, rows: Array, law: Integrated | None, rng: np.random.Generator
    ) -> Iterator[list[Part]]:
        sample = self.study.sample
        if law is None:
            yield from [plain(sample.blocks(rows))] * self.m
        elif self.proper:
            yield from (
                plain(sample.blocks(rows, filled)) for filled in proper_draws(law.fit, self.m, rng)
            )
        else:
            yield stacked_draws(law.fit, self.m, rng)
