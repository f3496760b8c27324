"""Which family weighs each variable's missing values. docs/families.md has the rules."""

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
from cmformula.models.binomial import BINOMIAL, Binomial
from cmformula.models.density import Inputs
from cmformula.models.family import Family
from cmformula.models.mixture import MIXTURE
from cmformula.models.negbin import NEGBIN
from cmformula.models.ordinal import ORDINAL
from cmformula.models.poisson import POISSON, Poisson
from cmformula.models.regression import regress
from cmformula.spec import rules
from cmformula.spec.designs import Designs
from cmformula.spec.families import made_factors
from cmformula.spec.residuals import Residuals, standardised
from cmformula.spec.terms import Terms
from cmformula.spec.transforms import transform_of
from cmformula.support.errors import Note

_OUTLYING = "outlying in an incomplete row"


@dataclass(frozen=True)
class Choice:
    """`reason` is what ruled out the plain family, where the data did. `spread` names the columns
    on which the spread of a mixture of `components` normals depends.
    `signal` is how sharply the outcome tells an ordinal
    variable's value, as a ratio of standard deviations. It is `lopsided` if it is far from a line
    in its normal score."""

    family: Family
    reason: str = ""
    spread: tuple[str, ...] = ()
    components: int = 1
    signal: float = 0.0
    lopsided: bool = False
    note: Note | None = None


def as_declared(name: str, terms: Terms) -> Choice:
    plain, declared = terms.family(name), terms.declared.get(name)
    lefts = [formula.left for formula in terms.mediators if formula.response == name]
    if plain.per_level and any(left and left.calls("ordered", "as.ordered") for left in lefts):
        return Choice(declared or ORDINAL)
    return Choice(plain if declared is None or declared.fitted == plain else declared)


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
        self._mediators = {formula.response for formula in terms.mediators}
        self._normal = False  # is some confounder imputed with normal tails?
        self._regressions: dict[str, _Regression | None] = {}

    def choice(self, formula: Formula) -> Choice:
        """The outcome's is asked for last."""
        choice, name = self._chosen(formula), formula.response
        self._normal |= choice.family.continuous and self.frame[name].incomplete
        if choice.family.spread:
            return self._mixture(formula, choice)
        if choice.family.ordered and choice.family.regression and name != self.outcome.response:
            return replace(choice, signal=self._signal(name), lopsided=self._lopsided(name))
        return choice

    def of_dose(self, formula: Formula) -> Choice:
        """Weights are ratios of this density, so its shape counts even if no dose is missing."""
        name = formula.response
        choice = as_declared(name, self.terms)
        better = self._for_weights(formula) if self.choose and choice.family.normal else None
        if better is not None and name in self.terms.declared:
            text = (
                f"{name} is taken to be normal, but it is {better.reason}. That can bias "
                f"weighting. Use family={{{name!r}: {better.family.name!r}}}."
            )
            choice = replace(choice, note=Note(text, serious=True, subject=name, code="not-normal"))
        elif better is not None:
            choice = better
        incomplete = self.frame[name].incomplete
        self._normal |= choice.family.continuous and incomplete
        if choice.family.spread:
            return self._spread(formula, choice, [])
        if choice.family.ordered and incomplete:
            return replace(choice, signal=self._signal(name))
        return choice

    def _for_weights(self, formula: Formula) -> Choice | None:
        column = self.frame[formula.response]
        if lumps := _lumps(column):
            return Choice(ORDINAL, lumps)
        better, found = self._instead_of_normal(formula, plainly=False), self._regression(formula)
        if (
            len(column.observed) < rules.FEWEST_ROWS_FOR_CHOICE
            or not found
            or found.residuals.exact
        ):
            return better
        residuals = found.residuals
        if better is not None and better.reason != residuals.departure:
            return better
        uneven = np.array(residuals.spread_columns)
        if len(uneven) and (better is None or not residuals.evened(uneven).departure):
            return Choice(MIXTURE, "of unequal spread")
        return Choice(MIXTURE, better.reason) if better and residuals.shifted else better

    def _chosen(self, formula: Formula) -> Choice:
        name, terms = formula.response, self.terms
        plain, column = as_declared(name, terms), self.frame[name]
        if not self.choose:
            return plain
        if plain.family.counts and not plain.family.shapes:
            return self._count(formula)
        if plain.family.per_level and name not in terms.declared:
            ordered = column.ordered or name in made_factors(
                terms.analysis, ("ordered", "as.ordered")
            )
            return Choice(ORDINAL, "an ordered factor") if ordered else plain
        if not plain.family.normal or column.binary:
            return plain
        pinned = name in terms.declared or (formula is not self.outcome and transform_of(formula))
        better = self._instead_of_normal(formula, plainly=bool(pinned))
        if better is None or not pinned:
            return better or plain
        text = (
            f"{formula.left} is taken to be normal, but it is {better.reason}. That can bias FI, "
            f"SMC and MI. Use family={{{name!r}: {better.family.name!r}}}."
        )
        return replace(plain, note=Note(text, serious=True, subject=name, code="not-normal"))

    def _instead_of_normal(self, formula: Formula, plainly: bool) -> Choice | None:
        column, outcome = self.frame[formula.response], formula is self.outcome
        drawn = column.incomplete or formula.response in self._mediators
        unscaled = drawn and not plainly and not transform_of(formula)
        ordinal = not formula.offsets  # an offset is in the variable's own units
        if ordinal and unscaled and (term := self._undefined(formula)):
            return Choice(ORDINAL, f"under {term}")
        if len(column.observed) < rules.FEWEST_ROWS_FOR_CHOICE:
            return None
        lumps = _lumps(column)
        if ordinal and lumps and unscaled:
            return Choice(ORDINAL, lumps)
        found = self._regression(formula)
        if found is None or found.residuals.exact:
            return None
        if not (outcome or lumps) and self._two_peaked(formula, found):
            return Choice(MIXTURE, "two-peaked")
        if ordinal and drawn and (bound := self._bound(formula, found, plainly)):
            return Choice(ORDINAL, bound)
        departure = self._departure(formula, found)
        if not departure and outcome and self._normal and self._has_outlier(found):
            departure = _OUTLYING
        if not departure:
            return None
        if outcome and not (lumps and ordinal):
            return Choice(MIXTURE, departure)
        return Choice(ORDINAL, lumps or departure) if ordinal else None

    def _undefined(self, formula: Formula) -> str:
        """A term that a normal draw could leave without a value."""
        name, frame = formula.response, self.frame
        users = [self.designs(f) for f in (*self.terms.analysis, *self.terms.others)]
        for design in (each for each in users if each.computed_from({name})):
            rows = np.flatnonzero(frame.observed_in(design.formula.variables))[
                : rules.ROWS_FOR_REACH
            ]
            seen, some = frame[name].observed, Subset(frame, rows)
            for value in seen.mean() + rules.NORMAL_REACH * seen.std() * np.array([-1, 1]):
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
        offset = 0 if found.offset is None else np.nan_to_num(found.offset)
        low = rules.PEAKS_MARGIN * residuals.sigma - offset
        return residuals.share_outside(low, np.inf, normal=False) <= rules.IMPOSSIBLE_SHARE

    def _bound(self, formula: Formula, found: _Regression, plainly: bool) -> str:
        """Would the model impute values that the variable never takes?"""
        residuals, normal = found.residuals, formula is not self.outcome
        least = rules.PLAINLY_IMPOSSIBLE_SHARE if plainly else rules.IMPOSSIBLE_SHARE
        low, high = self.frame[formula.response].ends
        if transform_of(formula):
            return ""
        if low >= 0 and residuals.share_outside(0, np.inf, normal) > least:
            return "never negative"
        # A sample of n leaves about 2 / n of any law beyond its ends.
        by_chance = rules.ROWS_BEYOND_RANGE / len(found.rows)
        beyond = residuals.share_outside(low, high, normal) - by_chance
        return "bounded" if beyond > least else ""

    def _departure(self, formula: Formula, found: _Regression) -> str:
        """Complete rows are no fair sample, so a departure must survive weighting them."""

        def departure(residuals: Residuals) -> str:
            if residuals.departure or formula is not self.outcome:
                return residuals.departure
            return "of unequal spread" if residuals.spread_columns else ""

        seen = departure(found.residuals)
        if not seen or len(found.rows) > rules.REPRESENTATIVE_SHARE * len(self._looked_at):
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
        noise = -special.ndtri(rules.OUTLIER_LEVEL / len(rows)) * found.residuals.sigma
        low = rules.OUTLIER_MARGIN * min(explained.min(), 0) - noise
        high = rules.OUTLIER_MARGIN * max(explained.max(), 0) + noise
        return bool(errors.min() < low or errors.max() > high)

    @cached_property
    def _looked_at(self) -> Array:
        return np.arange(0, len(self.frame), len(self.frame) // rules.MOST_ROWS_FOR_CHOICE + 1)

    @cached_property
    def _always_columns(self) -> Array:
        matrix = self.designs(self.always()).matrix(Subset(self.frame, self._looked_at))
        capped = np.clip(standardised(matrix)[0], -rules.WEIGHTING_CAP, rules.WEIGHTING_CAP)
        return np.vstack([np.ones(matrix.shape[1]), capped])

    def _fair_weights(self, rows: Array) -> Array:
        """The inverse of each row's chance of being among `rows`, which has a floor."""
        among = np.isin(self._looked_at, rows)
        inputs, ones = Inputs(self._always_columns, 1.0 * among), np.ones(len(among))
        size = len(inputs.x)
        theta = regress(BINOMIAL, [(inputs, ones)], size, penalty=np.eye(size), tolerance=1.0).theta
        floor = rules.WEIGHTING_FLOOR * among.mean()
        weights = 1 / np.maximum(Binomial(theta, inputs).mean[among], floor)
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
            if len(rows) >= max(
                rules.FEWEST_ROWS_FOR_CHOICE, rules.ROWS_PER_COLUMN * len(design.names)
            ):
                break
        return self._regressed_on(formula, rows)

    def _regressed_on(self, formula: Formula, rows: Array) -> _Regression | None:
        """With the columns that all of `rows` show."""
        design, name = self.designs(formula), formula.response
        some, transform = Subset(self.frame, rows), transform_of(formula)
        matrix, offset = design.matrix(some), design.offset(some)
        known = np.flatnonzero(np.isfinite(matrix.sum(axis=1)))
        if len(rows) < len(known) + rules.SPARE_ROWS_FOR_CHOICE:
            return None
        with np.errstate(all="ignore"):
            y = transform.forward(some.values(name)) if transform else some.values(name)
            if not 0 < y.max() - y.min() < np.inf:
                return None
        if offset is not None and self.terms.family(name).normal:
            y = y - np.nan_to_num(offset)
        x, varying = standardised(matrix if len(known) == len(matrix) else matrix[known])
        return _Regression(rows, known[varying], Residuals(x, y), offset)

    def _mixture(self, formula: Formula, choice: Choice) -> Choice:
        """The spread of the outcome, and of a mediator, depends on the arm."""
        if formula is not self.outcome and formula.response not in self._mediators:
            found = self._inexact(formula)
            return replace(
                choice, components=found.residuals.components if found else rules.COMPONENTS
            )
        design = self.designs(formula)
        arms = [(f.response,) for f in self.terms.analysis[:-1] if f not in self.terms.mediators]
        columns = [j for j, held in enumerate(design.variables_of) if held in arms]
        return self._spread(formula, choice, columns)

    def _inexact(self, formula: Formula) -> _Regression | None:
        found = self._regression(formula)
        return found if found is not None and found.residuals.sigma > 0 else None

    def _spread(self, formula: Formula, choice: Choice, columns: list[int]) -> Choice:
        """A mixture whose spread depends on these columns, and on whatever else it is seen to. One
        component will do if that is all that is amiss."""
        design, found = self.designs(formula), self._inexact(formula)
        components = rules.COMPONENTS
        if found is not None:
            columns += list(found.columns[found.residuals.spread_columns])
            evened = found.residuals.evened(np.flatnonzero(np.isin(found.columns, columns)))
            if choice.reason != _OUTLYING:
                components = evened.components if evened.departure or not choice.reason else 1
        names = tuple(dict.fromkeys(design.names[j] for j in columns))
        return replace(choice, spread=names, components=components)

    def _lopsided(self, name: str) -> bool:
        """Judged only where the analysis takes the variable as it is."""
        if self.frame[name].kind != "number" or [n.kind for n in self.terms.of([name])] != ["name"]:
            return False
        values, counts = self.frame[name].support, self.frame[name].counts
        scores = normal_scores(counts)
        spread = np.cov(values, scores, fweights=counts)
        return bool(spread[0, 1] ** 2 < rules.STRAIGHT_SHARE * spread[0, 0] * spread[1, 1])

    def _signal(self, name: str) -> float:
        if (
            self.frame[name].has_at_most(rules.FEW_VALUES)
            or not self.terms.family(self.outcome.response).normal
        ):
            return 0.0
        if (found := self._regression(self.outcome)) is None:
            return 0.0
        held = self.designs(self.outcome).variables_of
        return found.residuals.signal(np.flatnonzero([name in held[j] for j in found.columns]))

    def _count(self, formula: Formula) -> Choice:
        """Dean's score test, whose statistic is the sum of (y - m)^2 - y."""
        if (found := self._regression(formula)) is None:
            return Choice(POISSON)
        y, ones = found.residuals.y, np.ones(len(found.rows))
        offset = None if found.offset is None else np.nan_to_num(found.offset)
        inputs = Inputs(np.vstack([ones, found.residuals.x]), y, offset)
        size = len(inputs.x)
        ridge = 1e-3 * np.eye(size)
        theta = regress(POISSON, [(inputs, ones)], size, penalty=ridge, tolerance=0.01).theta
        mean = Poisson(theta, inputs).mean
        excess = float(((y - mean) ** 2 - y).sum())
        error = np.sqrt(2 * mean @ mean)
        if excess < max(rules.OVERDISPERSION * mean.sum(), rules.BEYOND_CHANCE * error):
            return Choice(POISSON)
        text = (
            f"{quoted(formula.response)} is overdispersed, with {1 + excess / mean.sum():.2g} "
            "times Poisson's variance, so the negative binomial weighs the missing values."
        )
        return Choice(NEGBIN, "overdispersed", note=Note.routine(text, code="overdispersion"))


def _lumps(column: Column) -> str:
    """Does a variable gather at a few values, or at one?"""
    seen = column.observed[:: len(column.observed) // rules.MOST_ROWS_FOR_CHOICE + 1]
    values, counts = np.unique(seen, return_counts=True)
    if len(values) <= min(rules.FEW_VALUES, len(seen) / rules.ROWS_PER_VALUE):
        return f"on a scale of {len(values)} values"
    top = int(counts.argmax())
    beside = max(counts[j] for j in (top - 1, top + 1) if 0 <= j < len(counts))
    heaped = counts[top] >= max(
        rules.HEAP_SHARE * len(seen), rules.HEAP_RATIO * beside, rules.HEAP_ROWS
    )
    return f"heaped at {column.spell(values[top])}" if heaped else ""
