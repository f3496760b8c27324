"""The chain itself: its steps, cycle after cycle."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.likelihood.law import exact_function
from cmformula.likelihood.support import refuse, undefined_terms
from cmformula.likelihood.work import Work
from cmformula.methods import rules
from cmformula.methods.machinery.chain.matching import Matching
from cmformula.methods.machinery.chain.mixing import Mixing
from cmformula.methods.machinery.chain.posteriors import Iterated, Linear, Posterior
from cmformula.methods.machinery.chain.saturated import Saturated, is_saturated
from cmformula.methods.machinery.chain.sheet import Sheet
from cmformula.methods.machinery.imputed import Imputation, copies_of
from cmformula.support.parallel import advance
from cmformula.tables.columns import Columns
from cmformula.tables.equations import Equations
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample
from cmformula.tables.table import Run, Table, plain

# Copies branch from the chain after its burn-in. These bound the memory that they take.
_MOST_COPIES, _MOST_NUMBERS = 25, 4_000_000
# The bound on the work, for each cycle. It is spent on refits, and on passes over the sheet.
_PER_CYCLE, _PER_CYCLE_AND_ROW = 3e9, 3e5


class Step(NamedTuple):
    """`model` imputes its variable in `rows`, by matching if `matched`.

    It is fitted to the rows that show that variable. If it is `reduced`, so that it leaves out
    others, those rows may have been selected on them. It is then fitted to all rows but its own, as
    they stand completed.
    """

    model: Model
    rows: Array
    matched: bool
    reduced: bool

    def withheld(self, sample: Sample) -> Array:
        """Marks the rows that the model is not fitted to."""
        missing = sample.frame[self.model.name].missing
        return np.isin(sample.rows, self.rows) if self.reduced else missing


@dataclass(eq=False)
class Chain:
    """`groups` hold the steps in order. `integrands` are the designs of the analysis. A variable
    among `distinct` may not be an exact function of the others."""

    sample: Sample
    groups: Sequence[Sequence[Step]]
    integrands: Sequence[Design]
    distinct: Sequence[str]
    count: int
    spacing: int
    mixing: Mixing | None = field(default=None, init=False)

    @cached_property
    def _steps(self) -> list[Step]:
        return [step for group in self.groups for step in group]

    @cached_property
    def models(self) -> dict[str, Model]:
        """Each variable's fullest."""
        return {s.model.name: s.model for s in sorted(self._steps, key=lambda s: s.model.rank)}

    @cached_property
    def _refitted(self) -> set[Model]:
        """The models in whose own rows something is imputed."""
        frame = self.sample.frame
        return {
            step.model
            for step in self._steps
            if not (
                frame.observed_in((step.model.name, *step.model.predictors))
                | step.withheld(self.sample)
            ).all()
        }

    @cached_property
    def linked(self) -> bool:
        """Does a cycle depend on the one before? If not, each is an independent imputation."""
        stale = {name: self.sample.frame[name].missing.copy() for name in self.models}
        for model, rows, *_ in self._steps:
            if any(stale[name][rows].any() for name in model.predictors if name in stale):
                return True
            stale[model.name][rows] = False
        return bool(self._refitted)

    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        sample, filled = self.sample, copies_of(self.sample, list(self.models))
        for name, column in filled.items():
            gaps = sample.frame[name].missing
            column[gaps] = rng.choice(sample.frame[name].observed, gaps.sum())
        sheet = Sheet(sample, Columns(step.model.design for step in self._steps), filled, run)
        room = _MOST_NUMBERS // (len(sheet.incomplete) * sheet.columns.width)
        copies = max(min(self.count // rules.LEAST_ROUNDS, room, _MOST_COPIES), 1)
        rounds = -(-self.count // copies)
        burn_in, spacing = (rules.BURN_IN, self.spacing) if self.linked else (0, 1)
        work = self._work(burn_in + rounds * spacing, sheet.columns.width)
        groups = [[_Turn(self, step, sheet, work, run) for step in group] for group in self.groups]
        burnt = [self._cycle(groups, sheet, rng)[0] for _ in range(burn_in)]
        sheet.branch(copies)
        kept, shown = [], {name: column.copy() for name, column in filled.items()}
        for number in range(rounds):
            kept += [self._cycle(groups, sheet, rng) for _ in range(spacing)]
            if number == rounds - 1 and self.linked and run.is_first(sample):
                self.mixing = Mixing.of(
                    list(filled), np.array(burnt[rules.SETTLING_CYCLES :]), np.array(kept), spacing
                )
            for copy in range(min(copies, self.count - number * copies)):
                for name, column in shown.items():
                    column[sheet.incomplete] = sheet.values[name][copy]
                yield shown, [_Reported(m, sample, shown, run) for m in self.models.values()]

    def _cycle(self, groups: list[list[_Turn]], sheet: Sheet, rng: np.random.Generator) -> Array:
        """Gives the sum of each variable's values: (copies, variables)."""
        for group in groups:
            for turn in group:
                if not turn.fitted or turn.model in self._refitted:
                    turn.refit()
            for turn in group:
                turn.impute(rng, bool(self._refitted))
        advance()
        return np.array([values.sum(axis=1) for values in sheet.values.values()]).T

    def _work(self, cycles: int, width: int) -> Work:
        rows, models = len(self.sample), [step.model for step in self._steps]
        bound = max(cycles, rules.BURN_IN) * (_PER_CYCLE + _PER_CYCLE_AND_ROW * rows)
        work = Work(bound, list(self.models.values()), "use CC or IPCW")
        work.spend(
            cycles * sum(rows * m.equations * (8 * width + 100) + 8 * m.size**2 for m in models)
        )
        return work


class _Turn:
    """A step in one run of the chain."""

    def __init__(self, chain: Chain, step: Step, sheet: Sheet, work: Work, run: Run) -> None:
        self.model, self.sheet, self.gaps, self.fitted = (
            step.model,
            sheet,
            sheet.gaps(step.rows),
            False,
        )
        name, linear = self.model.name, self.model.family.normal
        withheld = step.withheld(sheet.sample)
        self.distinct = name in chain.distinct
        self.posterior: Posterior | None = None
        self.rule: Saturated | Posterior | Matching
        if is_saturated(self.model, sheet.sample):
            self.rule = Saturated(self.model, sheet, withheld)
        else:
            # A matched count is not Poisson, so its model's own variance is not to be trusted.
            kind = Linear if linear else Iterated
            self.rule = self.posterior = kind(
                self.model, sheet, withheld, work, step.matched and not linear
            )
            if step.matched:
                self.rule = Matching(self.posterior, run.close)
        designs = [*chain.integrands, *(model.design for model in chain.models.values())]
        unseen = not step.matched and self.model.variable.support is None
        self.designs = [design for design in designs if unseen and design.computed_from({name})]

    def refit(self) -> None:
        self.rule.refit()
        self.fitted = True
        if self.distinct and isinstance(self.posterior, Linear) and self.posterior.sigma < 1e-6:
            raise exact_function(self.model)

    def impute(self, rng: np.random.Generator, summed: bool) -> None:
        name = self.model.name
        self.sheet.write(name, self.gaps, self.rule.draw(self.gaps, rng), summed)
        if self.designs:
            refuse(undefined_terms(self.designs, self.sheet.block(self.gaps), [name]), [name])


class _Reported:
    """An imputation model as `coef()` shows it, fitted only if asked, before the chain moves on."""

    start, converged = 0, True
    separated: tuple[str, ...] = ()

    def __init__(self, model: Model, sample: Sample, filled: dict[str, Array], run: Run) -> None:
        self.model, self._sample, self._filled, self._run = model, sample, filled, run

    @cached_property
    def _fit(self) -> TableFit:
        sample = self._sample
        blocks = sample.blocks(sample.split(sample.rows, [self.model.name])[0], self._filled)
        return TableFit(self.model, plain(blocks), self._run, steadied=True)

    @property
    def theta(self) -> Array:
        return self._fit.theta

    @property
    def equations(self) -> Equations:
        return self._fit.equations

    @property
    def table(self) -> Table:
        return self._fit.table
