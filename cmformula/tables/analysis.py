"""What a missing-data method hands to the estimators."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from cmformula.data.frame import Array
from cmformula.models.density import Density
from cmformula.support.errors import no_treatment
from cmformula.tables.cox_fit import CoxFit
from cmformula.tables.cox_model import CoxModel
from cmformula.tables.fitted import Fitted, TableFit
from cmformula.tables.mixed_fit import MixedFit
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, Stack
from cmformula.tables.table import Part, Run, Table


class Prediction(NamedTuple):
    """An arm's predicted outcomes, their slope in the model's linear predictor, and its design."""

    mean: Array
    slope: Array
    x: Array


Predicted = Density | Prediction


@dataclass(frozen=True, eq=False)
class Analysis:
    """A completed table with its `fits`: the treatment model, if there is one, those of any
    mediators, and then the outcome's.

    `others` are the method's imputation models, by their variables. `positive` stands in
    for a table with negative weights wherever rows are described rather than summed. If the table
    holds several imputations side by side, `stacked` is their number, as a first axis. `census`
    holds all rows, if the table's weights only estimate how many the target population has.

    `revised` changes the outcome model's predictions of a block, arm by arm. `remainder` (levels of
    `by`, arms, units) is what each unit adds to AIPW's numerator beyond its rows of the table.
    """

    table: Table
    fits: tuple[Fitted, ...]
    run: Run
    others: Mapping[str, Fitted] = field(default_factory=dict)
    completeness: TableFit | None = None
    positive: Table | None = None
    census: Table | None = None
    stacked: tuple[int, ...] = ()
    revised: Callable[[Block, Sequence[Predicted]], Sequence[Predicted]] | None = None
    remainder: Array | None = None

    @property
    def treatment(self) -> Fitted:
        if len(self.fits) < 2:
            raise no_treatment()
        return self.fits[0]

    @property
    def mediators(self) -> tuple[Fitted, ...]:
        return self.fits[1:-1]

    @property
    def outcome(self) -> Fitted:
        return self.fits[-1]

    @property
    def models(self) -> list[Model]:
        return [fit.model for fit in self.fits]

    @property
    def described(self) -> Table:
        return self.table if self.positive is None else self.positive

    def augments(self, part: Part) -> bool:
        """Is this part of the table one that `described` leaves out?"""
        return self.positive is not None and part not in self.positive

    def unstacked(self) -> Iterator[Analysis]:
        """Each of the stacked imputations as an analysis of its own."""
        for copy in range(self.stacked[0]):
            table = [_one_copy(part, copy) for part in self.table]
            yield analysis_on(table, self.run, self.models)

    def without_mediators(self) -> Analysis:
        """With the mediators as mere terms of the outcome model."""
        return replace(self, fits=(self.treatment, self.outcome)) if self.mediators else self

    def with_others(self, others: Mapping[str, Fitted]) -> Analysis:
        return replace(self, others={**self.others, **others})


def _one_copy(part: Part, copy: int) -> Part:
    block = part.block
    if not isinstance(block, Stack):
        return part
    filled = {name: values[copy][None] for name, values in block.filled.items()}
    return Part(Block(block.sample, block.rows, filled))


def _fit(model: Model, table: Table, run: Run) -> Fitted:
    if model.design.formula.grouping is not None:
        return MixedFit(model, table, run)
    return CoxFit(model, table, run) if isinstance(model, CoxModel) else TableFit(model, table, run)


def _alike(first: Model, second: Model) -> bool:
    same = first.design is second.design and first.family == second.family
    return same and first.size == second.size


def analysis_on(
    table: Table, run: Run, models: Sequence[Model], fitted: Sequence[Fitted] = ()
) -> Analysis:
    """Fit the models to `table`, unless they are among those `fitted` already.

    A fitted treatment or mediator model serves even if it has gained a penalty: the estimators must
    divide by the very chances that weighed the missing values.
    """
    known = {fit.model: fit for fit in fitted}
    *earlier, outcome = models
    earlier = [next((m for m in known if _alike(m, own)), own) for own in earlier]
    fits = tuple(known.pop(m) if m in known else _fit(m, table, run) for m in (*earlier, outcome))
    return Analysis(table, fits, run, {m.name: fit for m, fit in known.items()})
