"""Single imputation of categorical covariates in a trial: the mean, or one regression draw."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.formulas.parsing.syntax import name_node
from cmformula.inference.sandwich import normal_draws
from cmformula.likelihood.patterns import group_by_gaps
from cmformula.likelihood.sampler import open_uniforms
from cmformula.methods.machinery.imputed import Filling, Imputation, Imputing, copies_of
from cmformula.methods.machinery.plan import Method, Plan
from cmformula.methods.trials.data import GROUPINGS, strata, trial_covariates
from cmformula.study.study import Study
from cmformula.support.errors import DataError, Note, counted
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Block
from cmformula.tables.table import Run, plain


@dataclass(frozen=True)
class TrialSingle(Method):
    how: str  # "Mean" or "Reg"
    grouping: str

    @property
    def name(self) -> str:
        return f"{self.how}-{self.grouping}"

    def _plan(self, study: Study) -> Plan:
        names, notes = trial_covariates(study, outcome=self.grouping == "NRY")
        groups = list(strata(study, self.grouping))
        what = "the mean" if self.how == "Mean" else "one draw from a complete-row regression"
        description = (
            f"Single imputation (Kamat and Reiter) filled in {what}, "
            f"for {GROUPINGS[self.grouping]}, and analysed it as if observed."
        )
        plan: Plan
        if self.how == "Mean":
            plan = _Means(study, description, groups)
        else:
            plan = _Regression(study, description, self.name, names, groups)
        plan.notes += notes
        plan.at_random = False
        if self.grouping == "NRY":
            text = "A single imputation that uses the outcome understates its variance. Use MI-NRY."
            plan.notes.append(Note(text, code="single-imputation", serious=True))
        else:
            plan.notes.append(
                Note(
                    "The analytic standard errors treat imputed values as observed. Prefer MI-R.",
                    code="single-imputation",
                )
            )
        return plan


class _Means(Filling):
    def __init__(self, study: Study, description: str, groups: list[tuple[str, Array]]) -> None:
        super().__init__(study, description)
        self.groups = [rows for _, rows in groups]
        for (where, rows), name in product(groups, study.structure.incomplete):
            if study.sample.frame[name].missing[rows].all():
                raise DataError(f"{name!r} is never observed{where}. Use Mean-R, FI or SMC.")

    def analyses(self, run: Run) -> Iterator[Analysis]:
        sample, blocks = self.study.sample, []
        names = list(self.study.structure.incomplete)
        for rows in self.groups:
            shares = {name: self._shares(name, rows, run) for name in names}
            for missing, group in group_by_gaps(sample.frame, names, rows):
                levels = list(product(*(range(len(shares[name])) for name in missing)))
                grid = np.array(levels, dtype=np.intp).T
                values = {
                    n: sample.frame[n].support[codes, None] for n, codes in zip(missing, grid)
                }
                chances = np.prod([shares[n][codes] for n, codes in zip(missing, grid)], axis=0)
                blocks.append(
                    _Averaged(sample, group, levels=values, chances=np.atleast_1d(chances))
                )
        yield self.study.analysis(plain(blocks), run)

    def _shares(self, name: str, rows: Array, run: Run) -> Array:
        column, seen = self.study.sample.frame[name], self.study.sample.split(rows, [name])[0]
        codes = np.searchsorted(column.support, column.values[seen])
        counts = np.bincount(codes, run.weights[seen], len(column.support))
        return counts / max(counts.sum(), 1e-300)


@dataclass(eq=False)
class _Averaged(Block):
    """Rows whose design is averaged over the levels that they lack: each dummy gets its mean."""

    levels: dict[str, Array] = field(default_factory=dict)
    chances: Array = field(default_factory=lambda: np.ones(1))

    def spread(self) -> tuple[Block, Array]:
        block = Block(self.sample, self.rows, {**self.levels, **self.filled}, len(self.chances))
        return block, self.chances[:, None]

    def design(self, design: Design) -> tuple[Array, Array | None]:
        block = self.spread()[0]
        matrix, offset = block.design(design)
        mean = None if offset is None else self.chances @ offset.reshape(block.shape)
        return self.chances @ matrix.reshape(-1, *block.shape), mean


class _Regression(Imputing):
    """Each covariate is drawn given the others that the row shows or has been given already."""

    def __init__(
        self,
        study: Study,
        description: str,
        key: str,
        names: list[str],
        groups: list[tuple[str, Array]],
    ) -> None:
        super().__init__(study, description, key, 1)
        self.steps: list[tuple[Model, Array, Array]] = []
        for where, rows in groups:
            complete = study.sample.split(rows, names)[0]
            for missing, group in group_by_gaps(study.sample.frame, names, rows):
                for position, name in enumerate(missing):
                    known = [other for other in names if other not in missing[position:]]
                    formula = study.structure.main_effects(name_node(name), known)
                    if len(complete) < len(study.model.design(formula).names):
                        raise DataError(
                            f"The pattern with nothing missing has {counted(len(complete), 'row')}"
                            f"{where}, too few for a regression of {name}. Use FI or SMC."
                        )
                    self.steps.append((study.model(formula, complete), complete, group))

    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        sample = self.study.sample
        filled = copies_of(sample, self.study.structure.incomplete)
        for model, complete, rows in self.steps:
            fit = TableFit(model, plain(sample.blocks(complete)), run, steadied=True)
            theta = next(normal_draws(fit.theta, np.linalg.inv(fit.bread), rng))
            for block in sample.blocks(rows, filled):
                drawn = model.predict(theta, block).quantile(open_uniforms(rng, len(block.rows)))
                filled[model.name][block.rows] = model.variable.decode(drawn)
        yield filled, []
