"""What a family knows about itself. Code elsewhere asks for these facts, never for its name."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

from cmformula.models import rules
from cmformula.models.density import Density


class Values(Enum):
    """The values that a family describes."""

    REAL = auto()
    POSITIVE = auto()
    COUNT = auto()
    BINARY = auto()
    UNORDERED = auto()
    ORDERED = auto()
    TIME = auto()


@dataclass(frozen=True)
class Family:
    """`name` is how a user declares it, and `words` complete "a ... regression".

    `shapes` counts the parameters after the coefficients, for each component of a mixture, and
    apart from thresholds. A family with a `regression` only weighs the missing values, and the
    estimators refit that plainer one. `ratio` is what a coefficient's exponential is called, where
    it has a name. `prior_precision` is the weak penalty's, on the scale of the link.
    """

    name: str
    words: str
    values: Values
    link: str
    density: type[Density]
    shapes: int = 0
    regression: Family | None = None
    ratio: str = ""
    prior_precision: float = 1 / rules.PRIOR_SPREAD**2
    normal: bool = False  # so that least squares fits it, and Gauss-Hermite nodes integrate it
    spread: bool = False  # it has a second linear predictor, for the log of its spread
    canonical: bool = False  # its linear predictor is a log odds ratio, as the check's rules need
    stacks: bool = False  # several imputations can be fitted side by side

    def __str__(self) -> str:
        return self.name

    @property
    def plain(self) -> Family:
        return self.regression or self

    @property
    def fitted(self) -> Family:
        """As a regression in its own right."""
        return replace(self, regression=None)

    @property
    def continuous(self) -> bool:
        return self.values in (Values.REAL, Values.POSITIVE)

    @property
    def counts(self) -> bool:
        return self.values is Values.COUNT

    @property
    def binary(self) -> bool:
        return self.values is Values.BINARY

    @property
    def per_level(self) -> bool:
        """It has a linear predictor for each level but the first."""
        return self.values is Values.UNORDERED

    @property
    def nominal(self) -> bool:
        """Its levels have no order that matters."""
        return self.binary or self.per_level

    @property
    def ordered(self) -> bool:
        """Thresholds between its levels take the place of an intercept."""
        return self.values is Values.ORDERED

    @property
    def levelled(self) -> bool:
        return self.nominal or self.ordered

    @property
    def timed(self) -> bool:
        return self.values is Values.TIME

    @property
    def multiplicative(self) -> bool:
        """An offset multiplies its mean, which makes it an exposure."""
        return self.link == "log" and (self.counts or self.continuous)

    @property
    def additive(self) -> bool:
        """An offset adds to its mean."""
        return self.link == "identity"

    @property
    def long_tailed(self) -> bool:
        """It has a shape of its own, so a normal curve is only a rough guide to its values."""
        return bool(self.shapes) and not self.normal

    @property
    def separable(self) -> bool:
        """Can a coefficient run off to infinity, by predicting some rows perfectly?"""
        return not self.continuous
