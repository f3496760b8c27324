"""Analysing one imputed table after another, for every method that fills in the gaps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import Estimates
from cmformula.effects.offsets import weighs_exposure
from cmformula.effects.target import Target
from cmformula.formulas.parsing.syntax import Node, call_node, name_node
from cmformula.methods.machinery.plan import SINGLE_TABLES, Imputed, Plan
from cmformula.spec.structure import Structure
from cmformula.study.study import Study
from cmformula.support.errors import Note
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.fitted import Fitted
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample, Stack
from cmformula.tables.table import Part, Run, plain

PATTERN_WORDS = ", with the pattern of missingness in the propensity model"
_STACKED_ROWS = 60_000  # small tables are analysed side by side, up to about this many rows
Imputation = tuple[Mapping[str, Array], Sequence[Fitted]]  # whole columns, and the models used


class Filling(Plan):
    """A plan whose tables hold the imputed values themselves."""

    def imputed(self, names: Sequence[str], draws: int) -> Imputed:
        sample = self.study.sample
        pieces: dict[str, list[Array]] = {name: [] for name in names}
        for analysis in islice(self.analyses(Run(sample.weights)), draws):
            for part in analysis.table:
                block, shares = part.block.spread()
                weights = block.flat(part.weights * shares * sample.weights[block.rows])
                for name in names:
                    both = np.stack([block.flat(block.values(name)), weights])
                    pieces[name].append(both[:, block.flat(block.was_missing(name))])
        return {name: tuple(np.hstack(found)) for name, found in pieces.items()}


class Imputing(Filling):
    """Holds few imputations at a time. Whoever needs them again gets them from the seed."""

    def __init__(
        self,
        study: Study,
        description: str,
        key: str,
        tables: int,
        pattern: bool = False,
        notes: Sequence[Note] = (),
    ) -> None:
        super().__init__(study, description, notes)
        self.key, self.tables = key, tables
        self.models, self.imputes = models_for(study, pattern), study.structure.incomplete

    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        raise NotImplementedError

    def analyses(self, run: Run) -> Iterator[Analysis]:
        return self._analyses(run, 1)

    def estimates(
        self, run: Run, target: Target, variance: bool = True
    ) -> Iterator[tuple[Analysis, Estimates]]:
        return self.estimated(self.batches(run), target, variance)

    def batches(self, run: Run) -> Iterator[Analysis]:
        """As `analyses`, but all after the first `SINGLE_TABLES` may come stacked."""
        study, structure = self.study, self.study.structure
        stack, later = _STACKED_ROWS // len(study.sample), self.tables - SINGLE_TABLES
        rates = structure.treatments and weighs_exposure(self.models[0], self.models[-1])
        special = structure.dose or structure.nesting or structure.mediators or rates
        if special or not study.outcome.family.stacks:
            stack = 1
        elif stack > 1 and later > stack:  # of one size: a small last one costs nearly as much
            stack = math.ceil(later / round(later / stack))
        return self._analyses(run, stack)

    def _analyses(self, run: Run, stack: int) -> Iterator[Analysis]:
        study, sample = self.study, self.study.sample
        complete, incomplete = sample.split(sample.rows, study.structure.incomplete)
        shared, gaps = plain(sample.blocks(complete)), sample.blocks(incomplete)
        imputations = self.imputations(run, study.rng(self.key))
        for filled, fitted in imputations if stack < 2 else islice(imputations, SINGLE_TABLES):
            table = [*shared, *plain(block.refilled(filled) for block in gaps)]
            analysis = analysis_on(table, run, self.models)
            yield analysis.with_others({fit.model.name: fit for fit in fitted})
        while drawn := [
            {n: v[incomplete] for n, v in each.items()} for each, _ in islice(imputations, stack)
        ]:
            stacked = {name: np.array([each[name] for each in drawn]) for name in drawn[0]}
            table = [*shared, Part(Stack(sample, incomplete, stacked, len(drawn)))]
            analysis = analysis_on(table, run, self.models)
            yield replace(analysis, stacked=(len(drawn),))


def models_for(study: Study, pattern: bool) -> list[Model]:
    """With `pattern`, the treatment formula gains an indicator for each incomplete covariate."""
    if not pattern:
        return study.models
    structure = study.structure
    names = [name for name in structure.covariates if name in structure.incomplete]
    indicators = (call_node("is.na", name_node(name)) for name in names)
    return [study.propensity_model(structure.treatment.plus(indicators)), study.outcome]


def pattern_notes(pattern: bool) -> list[Note]:
    text = (
        "The missingness pattern is in the propensity model. That can lessen bias when values are "
        "missing not at random, but causes bias when missingness depends on the outcome."
    )
    return [Note(text, code="pattern-in-propensity")] if pattern else []


def copies_of(sample: Sample, names: Sequence[str]) -> dict[str, Array]:
    return {name: sample.frame.values(name).copy() for name in names}


def predictors_of(structure: Structure, names: list[str], outcome: bool) -> list[Node]:
    """Variables as they join an imputation model.

    Follow-up time comes only with the `outcome`, and a count is then on the same log scale. So is
    one that is imputed itself, which would run away if it were fed back linearly.
    """
    y, follow_up = structure.y, structure.follow_up
    count = y in names and structure.family(y).counts
    count = count and (y in structure.incomplete or bool(follow_up))
    nodes = structure.terms_in(n for n in names if n not in follow_up and (n != y or not count))
    nodes += [node for node in follow_up.values() if outcome and set(node.variables) <= set(names)]
    if count:
        nodes.append(call_node("log1p", name_node(y)))
    return nodes
