"""A regression on complete rows, weighted by a model whose own predictors are incomplete.

As in section 6 of Seaman and White, those predictors are imputed separately in the complete rows,
where the analysis variables help, and in the rest.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node
from cmformula.likelihood.integration import Integrated, integrate
from cmformula.likelihood.law import Law
from cmformula.methods.machinery.draws import proper_draws, stacked_draws
from cmformula.study.models import Models
from cmformula.support.errors import DataError
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.table import Part, Run, plain
from cmformula.tables.weighting import InverseWeighted


@dataclass(eq=False)
class WeightedRegression:
    """`imputation` holds the predictors' formulas in order; `helpers` are the analysis variables
    as terms, by name."""

    models: Models
    analysis: Formula
    completeness: Formula
    imputation: Sequence[Formula]
    helpers: dict[str, Node]

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        return self.models.sample.split(self.models.sample.rows, self.helpers)

    @cached_property
    def regression(self) -> Model:
        return self.models(self.analysis, self.groups[0], "the regression")

    @cached_property
    def chance(self) -> Model:
        return self.models(self.completeness, title="the missingness model")

    @cached_property
    def laws(self) -> list[Integrated | None]:
        if not len(self.groups[1]):
            return [None, None]
        return [self._law(rows, complete) for rows, complete in zip(self.groups, (True, False))]

    def _law(self, rows: Array, complete: bool) -> Integrated | None:
        sample, where = self.models.sample, "complete rows" if complete else "incomplete rows"
        known = {
            n: term
            for n, term in self.helpers.items()
            if complete or not sample.frame[n].incomplete
        }
        gaps = {f.response for f in self.imputation if sample.frame[f.response].missing[rows].any()}
        models = []
        for formula in self.imputation:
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
                models.append(self.models(fuller, rows, f"the model for {name} in the {where}"))
        return integrate(Law(sample, tuple(models), (self.chance.design,)), rows) if gaps else None

    def fits(
        self, proper: bool, m: int, rng: np.random.Generator
    ) -> Iterator[tuple[TableFit, TableFit]]:
        """The missingness model and the regression: once for each proper imputation, or once."""
        run = Run(self.models.sample.weights)
        count = m if proper and any(self.laws) else 1
        streams = [
            self._tables(rows, law, proper, m, rng) for rows, law in zip(self.groups, self.laws)
        ]
        for _, complete, rest in zip(range(count), *streams):
            chance = TableFit(self.chance, [*complete, *rest], run)
            weighted = [InverseWeighted(part, chance) for part in complete] if rest else complete
            yield chance, TableFit(self.regression, weighted, run)

    def _tables(
        self, rows: Array, law: Integrated | None, proper: bool, m: int, rng: np.random.Generator
    ) -> Iterator[list[Part]]:
        sample = self.models.sample
        if law is None:
            yield from [plain(sample.blocks(rows))] * m
        elif proper:
            yield from (
                plain(sample.blocks(rows, filled)) for filled in proper_draws(law.fit, m, rng)
            )
        else:
            yield stacked_draws(law.fit, m, rng)
