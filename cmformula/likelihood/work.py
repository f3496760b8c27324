"""The bound on a fit's work. It counts operations, not seconds, so that results repeat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from cmformula.likelihood.law import Law
from cmformula.support.errors import ConvergenceError, listing
from cmformula.support.parallel import advance
from cmformula.tables.model import Model

# For a law's fit. A second's work is about 5e9 operations.
_BOUND, _BOUND_PER_ROW = 1e11, 5e7
_SPECIAL = 600  # operations that stand for one density and its derivatives


@dataclass
class Work:
    """`models` are those being fitted, and `remedy` is a last resort to suggest."""

    bound: float
    models: Sequence[Model]
    remedy: str
    spent: float = 0.0

    @classmethod
    def on(cls, law: Law, rows: int) -> Work:
        return cls(_BOUND + _BOUND_PER_ROW * rows, list(law.imputed.values()), "use MI1")

    @property
    def left(self) -> float:
        return self.bound - self.spent

    def spend(self, operations: float) -> None:
        self.spent += operations
        if self.left < 0:
            largest = sorted(self.models, key=lambda model: -model.size)
            raise ConvergenceError(
                f"The models of the missing values, with {sum(m.size for m in largest):,} "
                f"parameters, would pass the bound of {self.bound:.1e} operations. Give shorter "
                f"formulas for {listing((model.name for model in largest), 3)}, merge rare levels, "
                f"or {self.remedy}."
            )
        advance()


def per_pass(law: Law) -> float:
    """Operations for each completed row, to evaluate the law with its gradient."""
    predictors = law.predictors[law.models[-1]].stop
    return 4 * predictors * law.columns.width + _SPECIAL * (len(law.models) + predictors / 4)


def per_matrix(law: Law) -> float:
    """The same, with Louis's information formed."""
    squares = sum(model.size**2 for model in law.models)
    return per_pass(law) + (law.size**2 + 2 * squares) / 2 + 30 * law.size


def per_product(law: Law) -> float:
    """And for one product with that information, unformed."""
    return per_pass(law) / 3
