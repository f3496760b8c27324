"""A Cox formula made ready to fit: for the analysis, and with steps as a factor of the law."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula, term_variables
from cmformula.models.hazards import HAZARDS
from cmformula.spec.strata import need_corrections
from cmformula.spec.surv import is_strata
from cmformula.spec.survival import Survival
from cmformula.support.errors import DataError
from cmformula.support.validation import check_memory
from cmformula.tables import rules
from cmformula.tables.bases import level_means
from cmformula.tables.cox_clocks import Risks, clocks_of
from cmformula.tables.model import Model
from cmformula.tables.sample import BLOCK_ROWS, Block, Sample
from cmformula.tables.variable import Variable

_COPIES, _COPIES_IN_LAW = 8, 12  # of a stratified design at the peak, as measured
_ROWS_AT_WORK = 6 * BLOCK_ROWS  # and of a block of candidates
_FEW_STRATA = 10  # columns, which are not worth saving
_STEP_PENALTY = 1e-3  # it changes nothing but a step without events, which it keeps finite
_CERTAIN = 1e12  # a factor that makes a hazard as good as infinite
_WHOLE_STEP = 1 - 1e-10  # missed by a row that enters at its end, and yet stays within it


@dataclass(frozen=True, eq=False, kw_only=True)
class Timed(Variable):
    """A time to an event. The sample's column `unit` holds each row's position in `survival`, and
    `censoring` is the formula of that model, with the outcome's left side."""

    survival: Survival
    unit: str
    censoring: Formula

    def units(self, block: Block) -> Array:
        return block.flat(block.stored(self.unit).astype(np.intp))


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxModel(Model):
    """Its design keeps the constant and the strata, perhaps `condensed`, as its first `baseline`
    columns, but its basis is centred within them. Its response is the row's stratum. `causes` are
    those that it describes; 0 is censoring, whose model is the outcome's `censoring`."""

    variable: Timed
    baseline: int
    causes: tuple[int, ...]
    censoring: CoxModel | None = None

    @classmethod
    def of(cls, model: Model, censoring: CoxModel | None, of_censoring: bool = False) -> CoxModel:
        """`model` must have its strata first."""
        assert isinstance(model.variable, Timed)
        own = [all(map(is_strata, term)) for term in model.design.terms_of]
        count, basis = [*own, False].index(False), model.basis
        taken, kept = int(basis.kept[:count].sum()), basis.kept & (np.arange(len(own)) >= count)
        basis = replace(
            basis, matrix=basis.matrix[taken:], dropped=basis.dropped[taken:], kept=kept
        )
        causes = (0,) if of_censoring else tuple(range(1, len(model.variable.survival.events) + 1))
        made = cls(
            **_fields(model, basis=basis), baseline=count, causes=causes, censoring=censoring
        )
        if made.strata > rules.MOST_STRATA:
            raise DataError(
                f"There are {made.strata:,} strata in {model.title}; the limit is "
                f"{rules.MOST_STRATA:,}. Merge some."
            )
        made._check_memory(_COPIES)
        return made

    def _check_memory(self, copies: int, more_rows: int = 0) -> None:
        """Each stratum may be a column of the censoring formula, and in the law is a parameter."""
        if self.strata > 1:
            rows = copies * len(self.survival.times) + more_rows
            job = f"With {self.strata:,} strata, {self.title}"
            width = max(len(each.design.names) for each in (self, self.censoring or self))
            check_memory(rows * width + copies * self.strata**2, job, "Merge strata")

    @property
    def survival(self) -> Survival:
        return self.variable.survival

    @cached_property
    def strata_terms(self) -> dict[str, int]:
        """Each `strata()` with its number of levels."""
        nodes = filter(is_strata, self.design.formula.factors)
        return {node.text: self.design.level_counts[node.text] for node in nodes}

    @property
    def strata_variables(self) -> tuple[str, ...]:
        return term_variables(filter(is_strata, self.design.formula.factors))

    @property
    def strata(self) -> int:
        return math.prod(self.strata_terms.values())

    def stratum(self, block: Block) -> Array:
        codes = np.zeros(block.shape)
        for text, count in self.strata_terms.items():
            codes = codes * count + np.nan_to_num(self.design.codes(text, block))
        return codes.astype(np.intp).ravel()

    def is_corrected(self, strata: Array) -> bool:
        """Are the strata that these rows fill so many or so small that it must allow for them?"""
        filled = int(np.count_nonzero(np.bincount(strata)))
        return need_corrections(filled, self.survival.fewest(self.causes))

    def response(self, block: Block) -> Array:
        return block.cache[self].y if self in block.cache else self.stratum(block)

    @cached_property
    def size(self) -> int:
        return self.rank

    @property
    def aliased(self) -> list[str]:
        pairs = list(zip(self.design.names, self.basis.kept))[self.baseline :]
        return [name for name, kept in pairs if not kept]

    def coefficient_names(self, spell: Callable[[float], str]) -> tuple[list[str], Array]:
        return self.design.names[self.baseline :], np.flatnonzero(self.basis.kept[self.baseline :])

    def stepped(self, sample: Sample) -> StepModel:
        """The factor of the law. Its steps are placed on the rows whose stratum is known."""
        self._check_memory(_COPIES_IN_LAW, _ROWS_AT_WORK)
        rows = sample.split(sample.rows, self.strata_variables)[0]
        block = Block(sample, rows, keep=False)
        strata = self.stratum(block)
        most = max(2, round(rules.MOST_STEPS / math.sqrt(self.strata)))
        risks = self._risks(block, strata) if self.is_corrected(strata) else None
        clocks, entries, widths, certain = clocks_of(self.survival, self.causes, risks)
        knots = []
        for cause, clock in zip(self.causes, clocks):
            events = (self.survival.causes[rows] == cause) & ~certain[rows]
            own = clock[rows[events]][np.argsort(strata[events])]
            ends = np.cumsum(np.bincount(strata[events], minlength=self.strata))
            knots += [_knots(each, most) for each in np.split(own, ends[:-1])]
        variable = replace(self.variable, family=HAZARDS)
        title = f"{self.title} within the joint distribution"
        model = StepModel(
            **_fields(self, variable=variable, title=title, redundant=True),
            clocks=clocks,
            entries=entries,
            widths=widths,
            certain=certain,
            ends=np.concatenate([2 * run + own for run, own in enumerate(knots)]),
        )
        penalty = np.pad(_STEP_PENALTY * np.eye(len(model.ends)), (model.linear, 0))
        return replace(model, penalty=penalty)

    def _risks(self, block: Block, strata: Array) -> Risks:
        """A gap in a column stands at the column's mean in its stratum."""
        raw, offset = block.design(self.design)
        x = self.basis.matrix @ np.array([_at_stratum_means(column, strata) for column in raw])
        return Risks(
            block.rows, strata, x, 0.0 if offset is None else _at_stratum_means(offset, strata)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class StepModel(CoxModel):
    """Each baseline is a step function times one hazard of all rows, so only the order of the
    times matters, and a step for each event would give Breslow's estimate.

    `clocks` (causes, units) are that hazard, scaled to end at one, and `entries` are where it
    stood when the units entered. A tied event came somewhere in the last `widths` of its clock. The
    steps of each cause in each stratum form a run, and `ends` holds twice the run's number plus
    each step's last clock.

    If all who are at risk at a time have an event there, its hazard is infinite. Such an event is
    `certain`, and only its cause tells of the covariates.
    """

    clocks: Array = field(repr=False)
    entries: Array = field(repr=False)
    widths: Array = field(repr=False)
    certain: Array = field(repr=False)
    ends: Array = field(repr=False)

    @cached_property
    def equations(self) -> int:
        return len(self.causes)

    @cached_property
    def size(self) -> int:
        return self.linear + len(self.ends)

    def response(self, block: Block) -> Array:
        if self in block.cache:
            return block.cache[self].y
        units = block.stored(self.variable.unit).astype(np.intp)
        copies = 1 if self.strata > 1 else block.copies
        units = units if self.strata == 1 else block.flat(units)
        runs = np.arange(self.equations)[:, None] * self.strata
        runs = 2 * (runs + (self.stratum(block) if self.strata > 1 else 0))
        places = runs + self.clocks[:, units]
        step = np.searchsorted(self.ends, places)
        begins = np.maximum(np.append(0, self.ends)[step], runs)
        events = self.survival.causes[units] == np.array(self.causes)[:, None]
        widths, length = self.widths[:, units], self.ends[step] - begins
        lasted = places - widths
        widths = np.where(self.certain[units], _CERTAIN * widths, widths)
        first, fraction = np.searchsorted(self.ends, runs), (lasted - begins) / length
        if self.survival.delayed:
            first = self._in_steps(runs, self.entries[:, units])
        parts = np.broadcast_arrays(events, first, step, fraction, widths / length)
        return np.tile(np.array(parts, dtype=float), copies)

    def _in_steps(self, runs: Array, clocks: Array) -> Array:
        """The step in which each clock falls, plus the share of it that has passed."""
        step = np.searchsorted(self.ends, runs + clocks)
        begins = np.maximum(np.append(0, self.ends)[step], runs)
        return step + np.minimum((runs + clocks - begins) / (self.ends[step] - begins), _WHOLE_STEP)


def condensed(design: Design, sample: Sample, rows: Array) -> Design:
    """The columns of the strata serve only to centre the others. Those others' means in each
    stratum do that as well as indicators, and take their place if they are fewer."""
    for node in [term[0] for term in design.formula.terms if len(term) == 1 and is_strata(term[0])]:
        if 2 * design.terms_of.count((node,)) > len(design.names) + _FEW_STRATA:
            rest = design.recoded(node, np.zeros((1, design.level_counts[node.text])))
            others = [j for j, term in enumerate(rest.terms_of) if term not in ((), (node,))]
            design = design.recoded(node, level_means(rest, node.text, sample, rows)[others])
    return design


def _fields(model: Model, **changes: Any) -> dict[str, Any]:
    return {each.name: getattr(model, each.name) for each in fields(model)} | changes


def _at_stratum_means(values: Array, strata: Array) -> Array:
    """With the gaps filled. The overall mean counts as one more row of each stratum."""
    seen = np.isfinite(values)
    sums, counts = np.bincount(strata, np.where(seen, values, 0)), np.bincount(strata, seen)
    means = (sums + sums.sum() / max(counts.sum(), 1)) / (counts + 1)
    return np.where(seen, values, means[strata])


def _knots(clocks: Array, most: int) -> Array:
    """The ends of steps that are even in events and in hazard together. Each holds an event, and a
    time with more than a step's share of them has a step to itself."""
    count, clocks = min(most, len(clocks) // rules.EVENTS_PER_STEP), np.sort(clocks)
    if count < 2:
        return np.ones(1)
    progress = np.arange(1, len(clocks) + 1) / len(clocks) + clocks / clocks[-1]
    chosen = np.searchsorted(progress, 2 * np.arange(1, count) / count)
    chosen = np.minimum(chosen, len(clocks) - rules.EVENTS_PER_STEP // 2)
    _, firsts, ties = np.unique(clocks, return_index=True, return_counts=True)
    heavy = firsts[(ties > len(clocks) / count) & (firsts >= rules.EVENTS_PER_STEP // 2)]
    inner = np.unique(clocks[np.append(chosen, heavy - 1)])
    return np.append(inner[inner < clocks[-1]], 1.0)
