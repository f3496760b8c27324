"""A formula's variable, learnt fold by fold from the variables that the formula names."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.formula import term_variables
from cmformula.methods import rules
from cmformula.methods.machinery.learning.boosting import boosted
from cmformula.methods.machinery.learning.supplied import supplied
from cmformula.methods.machinery.learning.task import Learnt, Link, Points, Task, lead
from cmformula.models.family import Family
from cmformula.study.study import Study
from cmformula.support.errors import SpecError
from cmformula.support.parallel import advance, progress_bar
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Block
from cmformula.tables.table import Run, plain

_AT_ONCE = 4_000_000  # feature values: a learner spends much on each call


@dataclass(frozen=True, eq=False)
class Setting:
    """What the learners share. `folds` holds each row's."""

    study: Study
    folds: Array
    count: int
    seed: int

    def features(self, names: Sequence[str], block: Block) -> Array:
        """Numbers and ordered levels as they are, and an indicator for each other level."""
        columns = [np.empty((0, block.copies * len(block.rows)))]
        for name in names:
            column, values = block.sample.frame[name], block.flat(block.values(name))
            coded = column.kind != "number" or self.study.structure.family(name).per_level
            if coded and not column.ordered:
                values = np.equal.outer(column.support[int(column.binary) :], values)
            columns.append(np.atleast_2d(values))
        return np.vstack(columns)

    def learn(self, task: Task, learner: Any = None) -> Learnt:
        """With no variables to see, there is only the formula."""
        default = learner is None or not len(task.points.features)
        steps, study = self.count * (len(rules.BOOSTING_STAGES) if default else 1), self.study
        with progress_bar(f"DML, {task.title}", steps, study.progress):
            return boosted(task, study.n_jobs) if default else supplied(learner, task, study.n_jobs)


class Nuisance:
    """`model`'s variable, learnt on `blocks` of observed rows. `weights` has one for every unit."""

    def __init__(
        self, setting: Setting, model: Model, blocks: Sequence[Block], weights: Array, learner: Any
    ) -> None:
        self.setting, self.model, formula = setting, model, model.design.formula
        link = _link(model.family)
        # An offset is known, so its variables are hidden, unless no learner could be told of it.
        in_terms = {name for term in formula.terms for name in term_variables(term)}
        self.names = [name for name in formula.variables if name in in_terms or link == "logit"]
        table, rows = plain(blocks), np.concatenate([block.rows for block in blocks])
        steady = model if link == "identity" else model.steadied(blocks)
        fits = (
            TableFit(steady, table, Run(weights * (setting.folds != fold)))
            for fold in range(setting.count)
        )
        self._thetas = np.array([fit.theta[: model.linear] for fit in fits])
        self.task = Task(
            title=model.title.removesuffix(" model"),
            link=link,
            points=_joined([self._points(block) for block in blocks]),
            y=np.hstack([np.atleast_2d(model.response(block)) for block in blocks]),
            weights=weights[rows],
            bases=np.concatenate([self._bases(block)[0] for block in blocks], axis=-1),
            seed=setting.seed,
            scale=model.variable.scale,
        )
        self.learnt = setting.learn(self.task, learner)

    def _bases(self, block: Block) -> tuple[Array, Array]:
        """Every fold's predictors, (folds, k, rows), and the offset in them."""
        inputs, model = self.model.raw_predictors_in(block), self.model
        raw = self._thetas.reshape(-1, model.equations, model.rank) @ model.basis.matrix
        offset = np.zeros(inputs.x.shape[1]) if inputs.offset is None else inputs.offset
        return raw @ inputs.x + offset, offset

    def _points(self, block: Block) -> Points:
        fold, (bases, offset) = block.flat(self.setting.folds[block.rows]), self._bases(block)
        base = bases[fold, :, np.arange(len(fold))].T
        return Points(self.setting.features(self.names, block), fold, base, offset)

    def predict(self, blocks: Sequence[Block]) -> Iterator[Array]:
        """For each block, the predictors (k, completed rows) of the fits that never saw them."""
        batch: list[Points] = []
        for number, block in enumerate(blocks, 1):
            batch.append(self._points(block))
            if number == len(blocks) or sum(each.features.size for each in batch) > _AT_ONCE:
                ends = np.cumsum([len(each.fold) for each in batch])[:-1]
                yield from np.split(self.learnt.predict(_joined(batch)), ends, axis=1)
                batch = []
                advance()

    @property
    def gain(self) -> float:
        """The share of the formula's held-out deviance that the learner removes."""
        return self._gain(self.learnt.held_out)

    @property
    def overfit(self) -> float:
        """The share that shrinking the formula removes by itself."""
        return self._gain(self.learnt.rival)

    def _gain(self, predictor: Array) -> float:
        own, formula = map(self.task.losses, (predictor, self.task.points.base))
        return float(1 - own.sum() / formula.sum()) if formula.sum() > 0 else 0.0

    @property
    def lead(self) -> float:
        """Of the learner over the formula, in standard errors. Shrinkage alone does not count."""
        return lead(self.task.losses(self.learnt.held_out), self.task.losses(self.learnt.rival))


def _joined(batch: Sequence[Points]) -> Points:
    return Points(*(np.concatenate(arrays, axis=-1) for arrays in zip(*batch)))


def _link(family: Family) -> Link:
    """A learner's predictions stand on the scale of the model that it replaces."""
    if not family.canonical:
        raise SpecError(
            f"DML's learners do not take the {family} family. Use DR, or leave out family=."
        )
    return "logit" if family.nominal else "log" if family.counts else "identity"
