"""A randomised trial's categorical covariates, as cells and strata."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.likelihood.patterns import group_by_gaps
from cmformula.methods import rules
from cmformula.methods.trials.cells import Gaps, extend_icin, extend_mar, within
from cmformula.study.study import Study
from cmformula.support.errors import DataError, Note, counted

GROUPINGS = {"R": "both arms together", "NR": "each arm", "NRY": "each arm and outcome value"}


def trial_covariates(study: Study, outcome: bool) -> tuple[list[str], list[Note]]:
    """The covariates, once it is clear that the methods for trials apply."""
    structure = study.structure
    names = [name for name in structure.variables if name not in (structure.a, structure.y)]
    for name in (structure.a, structure.y):
        if name in structure.incomplete:
            raise DataError(f"The methods for trials need {name!r} in every row. Use FI or SMC.")
    for name in names:
        if structure.family(name).continuous:
            raise DataError(
                f"The methods for trials need categorical covariates, and {name!r} is continuous. "
                f"Use FI or SMC; or, if its values are categories, write factor({name})."
            )
    family = structure.family(structure.y)
    if outcome and not (family.binary and family.canonical):
        raise DataError(f"This method needs a binary outcome, and {structure.y!r} is not. Use SMC.")
    text = "The methods for trials assume randomisation, yet the treatment formula has covariates."
    return names, [Note(text, code="randomisation-assumed")] if structure.treatment.terms else []


def strata(study: Study, grouping: str) -> Iterator[tuple[str, Array]]:
    """The rows that share an imputation model, each with the words that describe them."""
    frame = study.sample.frame
    groups = [("", study.sample.rows)]
    for name in (study.structure.a, study.structure.y)[: list(GROUPINGS).index(grouping)]:
        column = frame[name]
        groups = [
            (
                f"{words} {'and' if words else 'where'} {name} = {column.spell(v)}",
                rows[column.values[rows] == v],
            )
            for words, rows in groups
            for v in column.support
        ]
    return ((words, rows) for words, rows in groups if len(rows))


class Cells:
    """One stratum's rows in the table of the covariates, by pattern of missingness."""

    def __init__(
        self, study: Study, names: list[str], rows: Array, restriction: str, where: str
    ) -> None:
        frame, self.names, self.restriction = study.sample.frame, names, restriction
        self.supports = [frame[name].support for name in names]
        self.shape = tuple(map(len, self.supports))
        if (size := math.prod(self.shape)) > rules.MOST_TRIAL_CELLS:
            raise DataError(
                f"The covariates make {size:,} cells; the limit is {rules.MOST_TRIAL_CELLS:,}. "
                "Use FI or SMC."
            )
        self.codes = np.indices(self.shape).reshape(len(names), -1)
        self.observable = math.prod(len(frame[n].support) + frame[n].incomplete for n in names)
        self.rows: dict[Gaps, Array] = {}
        self.seen: dict[Gaps, Array] = {}  # each row's cell in its pattern's observed table
        self.options: dict[Gaps, Array] = {}  # for each observed cell, the full cells within it
        for missing, group in group_by_gaps(frame, names, rows):
            pattern = tuple(name in missing for name in names)
            shape = self._observed_shape(pattern)
            codes = [
                np.searchsorted(s, frame.values(n)[group]) for n, s in zip(names, self.supports)
            ]
            self.rows[pattern] = group
            self.seen[pattern] = np.ravel_multi_index(codes, shape, mode="clip")
            of_cell = np.ravel_multi_index(tuple(self.codes), shape, mode="clip")
            self.options[pattern] = np.argsort(of_cell, kind="stable").reshape(math.prod(shape), -1)
        self._check_rows(where)

    def _observed_shape(self, pattern: Gaps) -> tuple[int, ...]:
        return tuple(1 if missing else size for missing, size in zip(pattern, self.shape))

    def _check_rows(self, where: str) -> None:
        """Imputation borrows from the complete rows, and under ICIN from every lesser pattern."""
        lenders = {inner for p in self.rows for inner in within(p) if inner != p}
        for pattern in sorted(lenders, key=sum):
            count, needed = (
                len(self.rows.get(pattern, ())),
                math.prod(self._observed_shape(pattern)),
            )
            if count < needed and (self.restriction == "ICIN" or not any(pattern)):
                missing = " and ".join(name for name, gap in zip(self.names, pattern) if gap)
                kind = f"only {missing} missing" if missing else "nothing missing"
                remedy = "restriction='MAR', FI or SMC" if missing else "FI or SMC"
                raise DataError(
                    f"The pattern with {kind} has {counted(count, 'row')}{where}, too few for its "
                    f"{needed} cells. Use {remedy}."
                )

    def draw_laws(
        self, count: int, weights: Array, prior: float, rng: np.random.Generator
    ) -> dict[Gaps, Array]:
        """Posterior draws of f(x, d), as (draws, observed cells, options), up to a factor."""
        theta = {}
        for pattern, rows in self.rows.items():
            counts = np.bincount(self.seen[pattern], weights[rows], len(self.options[pattern]))
            gammas = special.gammaincinv(counts + prior, rng.random((count, len(counts))))
            theta[pattern] = np.maximum(gammas / len(weights), 1e-100).reshape(
                count, *self._observed_shape(pattern)
            )
        law = extend_icin(theta) if self.restriction == "ICIN" else extend_mar(theta, self.shape)
        flat = {p: np.maximum(table.reshape(count, -1), 1e-300) for p, table in law.items()}
        return {p: table[:, self.options[p]] for p, table in flat.items()}

    def fill(self, filled: dict[str, Array], pattern: Gaps, chosen: Array) -> None:
        """Write each row's chosen option into the columns that the pattern lacks."""
        cells = self.options[pattern][self.seen[pattern], chosen]
        for name, support, codes, missing in zip(self.names, self.supports, self.codes, pattern):
            if missing:
                filled[name][self.rows[pattern]] = support[codes[cells]]
