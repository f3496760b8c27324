"""Rows within clusters: which variables belong to the cluster, and what its other rows show."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.data.ingest import Source
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import quoted
from cmformula.models.ordinal import ORDINAL
from cmformula.spec import rules
from cmformula.spec.choice import Choice, Chooser, as_declared
from cmformula.spec.designs import Designs
from cmformula.spec.screening import label_codes
from cmformula.spec.terms import Terms
from cmformula.support.errors import DataError, Note, counted

_ROUNDING = 1e-9  # in standard deviations: values that differ by less are the same


@dataclass(frozen=True, eq=False)
class Nesting:
    """`codes` number the clusters of the column `name` from zero.

    The `constant` variables belong to the cluster. `filled` counts, for each of those, the missing
    values that were taken from another row of the cluster.
    """

    name: str
    codes: Array
    constant: frozenset[str]
    filled: Mapping[str, int]
    notes: tuple[Note, ...] = ()

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes)

    @cached_property
    def firsts(self) -> Array:
        """Each cluster's first row."""
        return np.unique(self.codes, return_index=True)[1]

    @property
    def term(self) -> str:
        return f"(1 | {quoted(self.name)})"


def nested(
    name: str, source: Source, frame: Frame, variables: Iterable[str], outcome: str
) -> tuple[Frame, Nesting]:
    """The frame comes back with each cluster's own variables in all of its rows."""
    codes = label_codes(source, name, "cluster")
    sizes, term = np.bincount(codes), f"(1 | {quoted(name)})"
    _check_sizes(name, sizes, term)
    constant, filled, notes = set(), {}, []
    for variable in variables:
        column = frame[variable]
        value, shown, varies = _by_cluster(column.values, codes)
        if variable == outcome:
            _check_outcome(outcome, name, shown, varies, term)
        elif varies.any():
            notes += _about_strays(variable, name, frame, varies[codes], varies[shown > 1])
        else:
            constant.add(variable)
            if count := int((column.missing & (shown > 0)[codes]).sum()):
                whole = np.where(column.missing, value[codes], column.values)
                frame = frame.with_column(variable, replace(column, values=whole))
                filled[variable] = count
            if count and np.maximum(shown - 1, 0).sum() < rules.FEWEST_AGREEING_VALUES:
                notes.append(_about_single_values(variable, name))
    return frame, Nesting(name, codes, frozenset(constant), filled, tuple(notes))


def _by_cluster(values: Array, codes: Array) -> tuple[Array, Array, Array]:
    """For each cluster: one of its observed values, how many it has, and whether they differ."""
    seen, count = ~np.isnan(values), codes.max() + 1
    value = np.full(count, np.nan)
    value[codes[seen]] = values[seen]
    differ = abs(values - value[codes]) > _ROUNDING * np.nanstd(values)
    others = np.bincount(codes[differ], minlength=count)
    return value, np.bincount(codes[seen], minlength=count), others > 0


def _check_sizes(name: str, sizes: Array, term: str) -> None:
    if sizes.max() == 1:
        raise DataError(
            f"Every cluster of {name!r} has one row, so a random intercept cannot be told from a "
            f"row's own error. Remove {term}, or check that {name!r} names the clusters and that "
            "the data have one row for each observation."
        )
    if len(sizes) < rules.FEWEST_CLUSTERS:
        raise DataError(
            f"{name!r} has {counted(len(sizes), 'cluster')}, too few to estimate a variance from. "
            f"Replace {term} by factor({quoted(name)}), if there are two or more."
        )


def _check_outcome(outcome: str, name: str, shown: Array, varies: Array, term: str) -> None:
    if (count := int((shown > 0).sum())) < rules.FEWEST_CLUSTERS:
        raise DataError(
            f"The outcome {outcome!r} is observed in only {counted(count, 'cluster')} of {name!r}, "
            f"too few to estimate a variance from. Analyse those rows without {term}."
        )
    if not varies.any():
        raise DataError(
            f"The outcome {outcome!r} never varies within a cluster of {name!r}, so its random "
            f"intercept would explain it all. Keep one row for each cluster, and remove {term}."
        )


def _about_strays(variable: str, name: str, frame: Frame, rows: Array, varies: Array) -> list[Note]:
    """`varies` marks those of the clusters that show the variable more than once."""
    column = frame[variable]
    if not column.incomplete or varies.mean() > rules.STRAY_CLUSTERS:
        return []
    if column.counts.max() > (1 - 2 * rules.STRAY_CLUSTERS) * len(column.observed):
        return []  # nearly every row has the same value, so few clusters could differ
    text = (
        f"{variable} varies within only {counted(int(varies.sum()), 'cluster')} of {name}, so it "
        "is imputed row by row. If it belongs to the cluster, correct its values in "
        f"{frame.name_rows(rows)}."
    )
    return [Note(text, code="nearly-cluster-level", serious=True, subject=variable)]


def _about_single_values(variable: str, name: str) -> Note:
    text = (
        f"{variable} is seldom or never observed twice in a cluster of {name}. It is taken to "
        "belong to the cluster, and copied to the other rows. If it can vary within a cluster, "
        "these data do not say how, so remove it from the formulas."
    )
    return Note(text, code="assumed-cluster-level", serious=True, subject=variable)


def two_level_shape(formula: Formula, chooser: Chooser, nesting: Nesting) -> Choice:
    """A cluster's own variable is judged by one row of each. No mixture of normals is chosen: the
    outcome stays normal, as in the analysis, and any other variable is taken as ordinal."""
    name, terms = formula.response, chooser.terms
    if name in nesting.constant:
        frame = chooser.frame.take(nesting.firsts)
        terms = Terms(terms.analysis, terms.others, terms.declared, frame)
        formula = formula.without(lambda node: not nesting.constant.issuperset(node.variables))
        chooser = Chooser(terms, Designs(frame), chooser.always, chooser.choose)
    choice = chooser.choice(formula)
    if not choice.family.spread or name in terms.declared:
        return choice
    if formula is chooser.outcome or formula.offsets:
        return as_declared(name, terms)
    return Choice(ORDINAL, choice.reason)
