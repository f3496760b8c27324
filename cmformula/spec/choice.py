"""Which family weighs each variable's missing values. docs/methods.md has the rules."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from cmformula.data.frame import Array, Column, Subset
from cmformula.data.ranks import normal_scores
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import quoted
from cmformula.models.families import Binomial, Inputs, Poisson
from cmformula.models.regression import regress
from cmformula.spec.designs import Designs
from cmformula.spec.families import made_factors
from cmformula.spec.residuals import BEYOND_CHANCE, Residuals, standardised
from cmformula.spec.terms import Terms
from cmformula.spec.transforms import transform_of
from cmformula.support.errors import Note

_MOST_ROWS = 50_000  # that are looked at
_LEAST_ROWS = 20
_FEW_VALUES = 20
_HEAP = 0.1  # of the rows, at one value
_IMPOSSIBLE, _PLAINLY_IMPOSSIBLE = 0.003, 0.02  # of the predictive law
_OVERDISPERSED = 0.1  # of Poisson's variance
_STRAIGHT = 0.93  # the share of a variable's variance that its normal score explains
_OUTLYING = "outlying in an incomplete row"
_REACH = 5  # standard deviations, within which a normal variable's terms must be defined


@dataclass(frozen=True)
class Shape:
    """`reason` is what ruled out the plain family, where the data did. `spread` names the columns
    on which the spread of a mixture of `components` normals depends.
    `signal` is how sharply the outcome tells an ordinal
    variable's value, as a ratio of standard deviations. It is `lopsided` if it is far from a line
    in its normal score."""

    family: str
    reason: str = ""
    spread: tuple[str, ...] = ()
    components: int = 1
    signal: float = 0.0
    lopsided: bool = False
    note: Note | None = None


def as_declared(name: str, terms: Terms) -> Shape:
    return Shape(terms.declared.get(name) or terms.family(name))


@dataclass(eq=False)
class _Regression:
    """A formula on the `rows` that show its variables. `columns` are the design's that stand in
    `residuals`."""

    rows: Array
    columns: Array
    residuals: Residuals
    offset: Array | None


class Chooser:
    """`always` gives the formula of the variables that are always observed. Unless `choose`, only
    declared families are fitted out."""

    def __init__(
        self, terms: Terms, designs: Designs, always: Callable[[], Formula], choose: bool
    ) -> None:
        self.terms, self.designs, self.always, self.choose = terms, designs, always, choose
        self.frame, self.outcome = designs.frame, terms.analysis[-1]
        self._normal = False  # is some confounder imputed with normal tails?
        self._regressions: dict[str, _Regression | None] = {}

    def shape(self, formula: Formula) -> Shape:
        """The outcome's is asked for last."""
        shape, name = self._chosen(formula), formula.response
        self._normal |= shape.family in ("gaussian", "mixture") and self.frame[name].incomplete
        if shape.family == "mixture":
            return self._mixture(formula, shape)
        if shape.family == "ordinal" and name != self.outcome.response:
            return replace(shape, signal=self._signal(name), lopsided=self._lopsided(name))
        return shape

    def _chosen(self, formula: Formula) -> Shape:
        name, terms = formula.response, self.terms
        plain, column = as_declared(name, terms), self.frame[name]
        if not self.choose:
            return plain
        if plain.family == "poisson":
            return self._count(formula)
        if plain.family == "categorical" and name not in terms.declared:
            ordered = column.ordered or name in made_factors(
                terms.analysis, ("ordered", "as.ordered")
            )
            return Shape("ordinal", "an ordered factor") if ordered else plain
        if plain.family != "gaussian" or column.binary:
            return plain
        pinned = name in terms.declared or (formula is not self.outcome and transform_of(formula))
        better = self._instead_of_normal(formula, bool(pinned))
        if better is None or not pinned:
            return better or plain
        text = (
            f"{formula.left} is taken to be normal, but it is {better.reason}. That can bias FI, "
            f"SMC and MI. Use family={{{name!r}: {better.family!r}}}."
        )
        return replace(plain, note=Note(text, serious=True, subject=name, code="not-normal"))

    def _instead_of_normal(self, formula: Formula, plainly: bool) -> Shape | None:
        column, outcome = self.frame[formula.response], formula is self.outcome
        unscaled = column.incomplete and not plainly and not transform_of(formula)
        ordinal = not formula.offsets  # an offset is in the variable's own units
        if ordinal and unscaled and (term := self._undefined(formula)):
            return Shape("ordinal", f"under {term}")
        if len(column.observed) < _LEAST_ROWS:
            return None
        lumps = _lumps(column)
        if ordinal and lumps and unscaled:
            return Shape("ordinal", lumps)
        found = self._regression(formula)
        if found is None or found.residuals.exact:
            return None
        if not (outcome or lumps) and self._two_peaked(formula, found):
            return Shape("mixture", "two-peaked")
        if ordinal and column.incomplete and (bound := self._bound(formula, found, plainly)):
            return Shape("ordinal", bound)
        departure = self._departure(formula, found)
        if not departure and outcome and self._normal and self._has_outlier(found):
            departure = _OUTLYING
        if not departure:
            return None
        if outcome and not (lumps and ordinal):
            return Shape("mixture", departure)
        return Shape("ordinal", lumps or departure) if ordinal else None

    def _undefined(self, formula: Formula) -> str:
        """A term that a normal draw could leave without a value."""
        name, frame = formula.response, self.frame
        users = [self.designs(f) for f in (*self.terms.analysis, *self.terms.others)]
        for design in (each for each in users if each.computed_from({name})):
            rows = np.flatnonzero(frame.observed_in(design.formula.variables))[:50]
            seen, some = frame[name].observed, Subset(frame, rows)
            for value in seen.mean() + _REACH * seen.std() * np.array([-1, 1]):
                some.filled[name] = np.full(len(rows), value)
                for node in design.undefined(some, {name}):
                    return node.text
        return ""

    def _two_peaked(self, formula: Formula, found: _Regression) -> bool:
        """And far enough from zero, if it is never negative, for a mixture to stay above that."""
        if not (residuals := found.residuals).shifted_peaks:
            return False
        if transform_of(formula) or self.frame[formula.response].ends[0] < 0:
            return True
        low = residuals.sigma / 2 - (0 if found.offset is None else np.nan_to_num(found.offset))
        return residuals.share_outside(low, np.inf, False) <= _IMPOSSIBLE

    def _bound(self, formula: Formula, found: _Regression, plainly: bool) -> str:
        """Would the model impute values that the variable never takes?"""
        residuals, normal = found.residuals, formula is not self.outcome
        least = _PLAINLY_IMPOSSIBLE if plainly else _IMPOSSIBLE
        low, high = self.frame[formula.response].ends
        if transform_of(formula):
            return ""
        if low >= 0 and residuals.share_outside(0, np.inf, normal) > least:
            return "never negative"
        # A sample of n leaves about 2 / n of any law beyond its ends.
        beyond = residuals.share_outside(low, high, normal) - 9 / len(found.rows)
        return "bounded" if beyond > least else ""

    def _departure(self, formula: Formula, found: _Regression) -> str:
        """Complete rows are no fair sample, so a departure must survive weighting them."""

        def departure(residuals: Residuals) -> str:
            if residuals.departure or formula is not self.outcome:
                return residuals.departure
            return "of unequal spread" if residuals.spread_columns else ""

        seen = departure(found.residuals)
        if not seen or len(found.rows) > 0.9 * len(self._looked_at):
            return seen
        return departure(replace(found.residuals, weights=self._fair_weights(found.rows)))

    def _has_outlier(self, found: _Regression) -> bool:
        """Is some incomplete row's outcome beyond what its missing values could explain? A normal
        confounder would be imputed as far out as it takes, and its weight could swamp an arm."""
        frame, formula, looked = self.frame, self.outcome, self._looked_at
        rows = looked[~frame[formula.response].missing[looked]]
        if len(rows) == len(found.rows):
            return False
        marginal = self._regressed_on(formula, rows)
        if marginal is None:
            return False
        errors = marginal.residuals.errors
        explained = errors[np.searchsorted(rows, found.rows)] - found.residuals.errors
        noise = -special.ndtri(1e-3 / len(rows)) * found.residuals.sigma
        low, high = 1.5 * min(explained.min(), 0) - noise, 1.5 * max(explained.max(), 0) + noise
        return bool(errors.min() < low or errors.max() > high)

    @cached_property
    def _looked_at(self) -> Array:
        return np.arange(0, len(self.frame), len(self.frame) // _MOST_ROWS + 1)

    @cached_property
    def _always_columns(self) -> Array:
        matrix = self.designs(self.always()).matrix(Subset(self.frame, self._looked_at))
        return np.vstack([np.ones(matrix.shape[1]), np.clip(standardised(matrix)[0], -4, 4)])

    def _fair_weights(self, rows: Array) -> Array:
        """The inverse of each row's chance of being among `rows`, kept within a tenfold range."""
        among = np.isin(self._looked_at, rows)
        inputs, ones = Inputs(self._always_columns, 1.0 * among), np.ones(len(among))
        size = len(inputs.x)
        theta = regress(Binomial, [(inputs, ones)], size, None, np.eye(size), 1.0).theta
        weights = 1 / np.maximum(Binomial(theta, inputs).mean[among], 0.1 * among.mean())
        return weights / weights.mean()

    def _regression(self, formula: Formula) -> _Regression | None:
        if formula.response not in self._regressions:
            self._regressions[formula.response] = self._regressed(formula)
        return self._regressions[formula.response]

    def _regressed(self, formula: Formula) -> _Regression | None:
        """If too few rows show every predictor, the incomplete ones are left out."""
        design, name, looked = self.designs(formula), formula.response, self._looked_at
        for needed in ((name, *formula.variables), (name,)):
            rows = looked[self.frame.observed_in(needed)[looked]]
            if len(rows) >= max(_LEAST_ROWS, 2 * len(design.names)):
                break
        return self._regressed_on(formula, rows)

    def _regressed_on(self, formula: Formula, rows: Array) -> _Regression | None:
        """With the columns that all of `rows` show."""
        design, name = self.designs(formula), formula.response
        some, transform = Subset(self.frame, rows), transform_of(formula)
        matrix, offset = design.matrix(some), design.offset(some)
        known = np.flatnonzero(np.isfinite(matrix.sum(axis=1)))
        if len(rows) < len(known) + _LEAST_ROWS // 2:
            return None
        with np.errstate(all="ignore"):
            y = transform.forward(some.values(name)) if transform else some.values(name)
            if not 0 < y.max() - y.min() < np.inf:
                return None
        if offset is not None and self.terms.family(name) == "gaussian":
            y = y - np.nan_to_num(offset)
        x, varying = standardised(matrix if len(known) == len(matrix) else matrix[known])
        return _Regression(rows, known[varying], Residuals(x, y), offset)

    def _mixture(self, formula: Formula, shape: Shape) -> Shape:
        """The outcome's spread depends on the arm, and on whatever else it is seen to. One
        component will do if that is all that is amiss."""
        found = self._regression(formula)
        found = found if found is not None and found.residuals.sigma > 0 else None
        if formula is not self.outcome:
            return replace(shape, components=found.residuals.components if found else 3)
        design, a = self.designs(formula), self.terms.analysis[0].response
        columns, components = [j for j, held in enumerate(design.variables_of) if held == (a,)], 3
        if found is not None:
            columns += list(found.columns[found.residuals.spread_columns])
            evened = found.residuals.evened(np.flatnonzero(np.isin(found.columns, columns)))
            if shape.reason != _OUTLYING:
                components = evened.components if evened.departure or not shape.reason else 1
        names = tuple(dict.fromkeys(design.names[j] for j in columns))
        return replace(shape, spread=names, components=components)

    def _lopsided(self, name: str) -> bool:
        """Judged only where the analysis takes the variable as it is."""
        if self.frame[name].kind != "number" or [n.kind for n in self.terms.of([name])] != ["name"]:
            return False
        values, counts = self.frame[name].support, self.frame[name].counts
        scores = normal_scores(counts)
        spread = np.cov(values, scores, fweights=counts)
        return bool(spread[0, 1] ** 2 < _STRAIGHT * spread[0, 0] * spread[1, 1])

    def _signal(self, name: str) -> float:
        if (
            self.frame[name].has_at_most(_FEW_VALUES)
            or self.terms.family(self.outcome.response) != "gaussian"
        ):
            return 0.0
        if (found := self._regression(self.outcome)) is None:
            return 0.0
        held = self.designs(self.outcome).variables_of
        return found.residuals.signal(np.flatnonzero([name in held[j] for j in found.columns]))

    def _count(self, formula: Formula) -> Shape:
        """Dean's score test, whose statistic is the sum of (y - m)^2 - y."""
        if (found := self._regression(formula)) is None:
            return Shape("poisson")
        y, ones = found.residuals.y, np.ones(len(found.rows))
        offset = None if found.offset is None else np.nan_to_num(found.offset)
        inputs = Inputs(np.vstack([ones, found.residuals.x]), y, offset)
        size = len(inputs.x)
        theta = regress(Poisson, [(inputs, ones)], size, None, 1e-3 * np.eye(size), 0.01).theta
        mean = Poisson(theta, inputs).mean
        excess = float(((y - mean) ** 2 - y).sum())
        if excess < max(_OVERDISPERSED * mean.sum(), BEYOND_CHANCE * np.sqrt(2 * mean @ mean)):
            return Shape("poisson")
        text = (
            f"{quoted(formula.response)} is overdispersed, with {1 + excess / mean.sum():.2g} "
            "times Poisson's variance, so the negative binomial weighs the missing values."
        )
        return Shape("negbin", "overdispersed", note=Note.routine(text, code="overdispersion"))


def _lumps(column: Column) -> str:
    """Does a variable gather at a few values, or at one?"""
    seen = column.observed[:: len(column.observed) // _MOST_ROWS + 1]
    values, counts = np.unique(seen, return_counts=True)
    if len(values) <= min(_FEW_VALUES, len(seen) / 2):
        return f"on a scale of {len(values)} values"
    top = int(counts.argmax())
    beside = max(counts[j] for j in (top - 1, top + 1) if 0 <= j < len(counts))
    heaped = counts[top] >= max(_HEAP * len(seen), 2 * beside, 5)
    return f"heaped at {column.spell(values[top])}" if heaped else ""
