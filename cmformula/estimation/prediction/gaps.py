"""The law of a new row's missing covariates, given its other covariates and never its outcome.

The fit's law is a product of regressions, given the variables that were complete. Leaving out the
outcome's factor, and any after it, leaves the law of the covariates. A new row may also lack a
variable that was complete. That gets a regression on the other complete ones, which is fitted apart
because the likelihood factorises.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.estimation.prediction import rules
from cmformula.estimation.prediction.rows import check_defined
from cmformula.formulas.designs.design import Design
from cmformula.formulas.parsing.syntax import name_node
from cmformula.likelihood.candidates import quadrature
from cmformula.likelihood.law import Law, normalised
from cmformula.likelihood.nodes import LEVELS
from cmformula.likelihood.patterns import patterns_of
from cmformula.methods.machinery.plan import Plan
from cmformula.models.ordinal import ORDINAL
from cmformula.spec.choice import Choice, Chooser
from cmformula.study.variables import shaped, variable_of
from cmformula.support.errors import DataError
from cmformula.tables.fitted import Fitted, TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Sample, in_chunks
from cmformula.tables.table import Run, plain

_COARSEST = 2


class Completions(NamedTuple):
    """Completed versions of some `rows`, with their `weights` (copies, rows) and those weights'
    `scores` (the factors' parameters, copies, rows)."""

    rows: Array
    block: Block
    weights: Array
    scores: Array


class CovariateLaw:
    """`obstacle` says why a method has none, or is empty. `names` are its variables."""

    def __init__(self, plan: Plan, design: Design) -> None:
        self._study, self._design = plan.study, design
        structure, needed = plan.study.structure, design.formula.variables
        later, self._factors = set(structure.outcomes), []
        for model, factor in plan.law.factors.items() if plan.law else ():
            if later.intersection((model.name, *model.predictors)):
                later.add(model.name)
            else:
                self._factors.append(factor)
        self.obstacle = ""
        if structure.nesting is not None:
            self.obstacle = "has a random intercept. Remove it, and use FI"
        elif plan.law is None and structure.incomplete:
            self.obstacle = "has no model of the covariates. Use FI, SMC or DR"
        elif later.intersection(needed):
            self.obstacle = (
                f"models the covariates given the outcome. Leave {structure.y} out of their "
                "formulas, and use FI"
            )
        models = [] if self.obstacle else [factor.model for factor in self._factors]
        held = (name for model in models for name in (*model.predictors, model.name))
        self.names = list(dict.fromkeys((*needed, *held)))
        self._roots = [n for n in self.names if all(n != model.name for model in models)]
        self._further: dict[tuple[str, ...], Fitted] = {}

    def factors(self, missing: Sequence[str]) -> list[Fitted]:
        """Those that bear on a row which lacks these variables, each after its predictors'."""
        given = [name for name in self._roots if name not in missing]
        lacking = [name for name in self._roots if name in missing]
        needed = set(self._design.formula.variables)
        kept: list[Fitted] = []
        for factor in reversed(self._factors):
            name, predictors = factor.model.name, factor.model.predictors
            informs = name not in missing and not set(predictors).isdisjoint(missing)
            if informs or (name in missing and name in needed):
                kept.insert(0, factor)
                needed.update(predictors)
        lacking = [name for name in lacking if name in needed]
        return [self._regression(n, *given, *lacking[:j]) for j, n in enumerate(lacking)] + kept

    def _regression(self, name: str, *given: str) -> Fitted:
        """A number is normal only if the data agree, and if no term could then be undefined."""
        if (name, *given) in self._further:
            return self._further[name, *given]
        study, structure, sample = self._study, self._study.structure, self._study.sample
        formula = structure.assumed_formula(name_node(name), given)
        variable = variable_of(formula, structure.family(name), sample.frame)
        if not variable.family.levelled:
            always = partial(structure.assumed_formula, None, given)
            chooser = Chooser(structure.terms, structure.designs, always, structure.choose_families)
            designs = (self._design, *(factor.model.design for factor in self._factors))
            computed = any(design.computed_from({name}) for design in designs)
            if computed or not chooser.choice(formula).family.normal:
                variable = shaped(variable, Choice(ORDINAL), sample)
        model = study.model(formula, title=f"the model for {name}", variable=variable)
        table, run = plain(sample.blocks(sample.rows)), Run(sample.weights)
        fit = TableFit(model, table, run)
        if fit.separated or not fit.converged:
            fit = TableFit(model, table, run, steadied=True)
        self._further[name, *given] = fit
        return fit

    def completions(
        self, frame: Frame, rows: Array, factors: Sequence[Fitted], everyone: int
    ) -> Iterator[Completions]:
        """For `rows` that lack the same variables. `everyone` counts all the rows with gaps."""
        models = tuple(factor.model for factor in factors)
        for model in models:
            check_defined(model.design, frame, rows)
            _check_possible(model, frame.take(rows))
        variables = {model.name: model.variable for model in models}
        sample = Sample(frame.take(rows), variables, np.ones(len(rows)))
        law, theta = Law(sample, models, (self._design,)), np.hstack([f.theta for f in factors])
        (pattern,) = patterns_of(law, sample.rows)
        level = LEVELS - 1
        while level > _COARSEST and everyone * pattern.scheme(level).copies > rules.MOST_CANDIDATES:
            level -= 1
        scheme = pattern.scheme(level)
        for part in in_chunks(sample.rows, scheme.copies):
            schemes = [(replace(pattern, rows=part), scheme)]
            for block, offset, _ in quadrature(schemes, theta, level, keep=False):
                densities = law.at(theta, block)
                weights = normalised((at.log_density for at in densities), offset)[0]
                scores = np.vstack([at.scores() for at in densities]).reshape(-1, *block.shape)
                scores = np.where(weights > 0, scores, 0)
                scores -= (scores * weights).sum(axis=1, keepdims=True)
                yield Completions(rows[block.rows], block, weights, scores)


def _check_possible(model: Model, frame: Frame) -> None:
    """A value that its own model rules out cannot weigh the row's missing ones."""
    variable, column = model.variable, frame[model.name]
    possible = np.ones(len(frame), dtype=bool)
    if variable.support is not None and variable.cuts is None:
        possible = np.isin(column.values, variable.support)
    elif variable.transform and variable.support is None:
        with np.errstate(all="ignore"):
            possible = np.isfinite(variable.transform.forward(column.values))
    if (bad := ~possible & ~column.missing).any():
        raise DataError(
            f"{model.name!r} is {column.spell(column.values[bad][0])} in {frame.name_rows(bad)} of "
            "newdata, which its own model rules out, so the row's missing values cannot be "
            "integrated over. Give a value such as the fit had, or fill them in."
        )
