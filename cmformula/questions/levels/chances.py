"""What ordered and unordered outcomes share: each arm's chance of each level, and its checks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import Estimates, side_by_side
from cmformula.effects.estimators import uses_outcome_model
from cmformula.effects.layout import Layout
from cmformula.effects.target import Target
from cmformula.effects.wording import Wording
from cmformula.inference.rubin import applied
from cmformula.questions import rules
from cmformula.questions.effect import Effect, observed_by_group
from cmformula.questions.levels.presence import check_levels
from cmformula.questions.measured import Measured
from cmformula.spec.structure import Structure
from cmformula.study.needs import Need
from cmformula.study.roles import Roles
from cmformula.study.study import Findings, Study
from cmformula.support.errors import DataError, Gravity, Note, SpecError, listing
from cmformula.tables.analysis import Analysis

_ROUNDING = 1e-6


class Levelled(Measured):
    needs = frozenset([Need.LEVELS])

    def check(self, structure: Structure, target: Target, roles: Roles) -> None:
        super().check(structure, target, roles)
        assert structure.frame is not None
        y, count = structure.y, len(structure.frame[structure.y].support)
        if target.per is not None:
            raise SpecError(
                f"per= gives rates, which need a count, and {y!r} has levels. Leave it out."
            )
        if count > rules.MOST_OUTCOME_LEVELS:
            raise DataError(
                f"The outcome {y!r} has {count:,} levels, and at most {rules.MOST_OUTCOME_LEVELS} "
                "can be compared. Merge levels, or analyse it as a number."
            )

    def notes(self, study: Study) -> list[Note]:
        y, notes = study.structure.y, super().notes(study)
        column = study.sample.frame[y]
        used = {*map(column.spell, column.support)}
        if unused := [level for level in column.declared if level not in used]:
            text = (
                f"No row has {y} = {listing(unused)}, so no chance is estimated for it. Drop the "
                "category if that is as it should be."
            )
            notes.append(Note(text, code="level-without-rows", serious=True))
        return notes


class Chances(Effect):
    """A subclass compares the chances. `measures` has, for each scale, the effect's words and the
    header of its column. `no_ratio` says where a ratio is undefined."""

    measures: dict[str, tuple[str, str]]
    by_level: bool
    no_ratio: str

    def settled(self, structure: Structure, target: Target, roles: Roles) -> Target:
        target = super().settled(structure, target, roles)
        assert structure.frame is not None
        column = structure.frame[structure.y]
        outcomes = tuple(map(column.spell, column.support))
        layout = replace(target.layout, outcomes=outcomes, effects_by_level=self.by_level)
        return replace(target, layout=layout)

    def estimate(self, analysis: Analysis, target: Target, variance: bool = True) -> Estimates:
        if target.effects and analysis.stacked:
            return side_by_side([self.estimate(a, target, variance) for a in analysis.unstacked()])
        # A replicate can do without a level, unless it must fit that level's thresholds.
        if variance or (analysis.outcome.model.family.ordered and uses_outcome_model(target)):
            check_levels(analysis)
        return super().estimate(analysis, target, variance)

    def about_means(self, found: Findings) -> Iterator[Note]:
        yield from self._about_empty_cells(found)
        yield from _about_range(found)
        yield from self._about_ratios(found)

    def _about_empty_cells(self, found: Findings) -> Iterator[Note]:
        """An ordered effect hardly rests on one cell, and groups often have some that are empty."""
        layout, structure = found.target.layout, found.study.structure
        empty = np.argwhere(level_counts(found.analysis, layout) == 0)
        if not len(empty):
            return
        cells = [
            f"{structure.y} = {layout.outcomes[level]} with {structure.a} = {layout.arms[arm]}"
            + where(layout, layout.groups[group])
            for group, level, arm in empty[(empty[:, 0] == 0) == (empty[0, 0] == 0)]
        ]
        yield Note(
            f"A level of {structure.y} is never seen in an arm, so the interval for its chance "
            "there is not to be trusted. Merge it with another level.",
            code="level-without-rows",
            serious=self.by_level or bool(empty[0, 0] == 0),
            detail=f"no row has {listing(cells, 3)}.",
        )

    def _about_ratios(self, found: Findings) -> Iterator[Note]:
        layout, y = found.target.layout, found.study.structure.y
        keys, matrix = found.quantities.contrasts(layout.pairs)
        lost = [keys[j] for j in np.flatnonzero(np.isnan(applied(matrix, found.joint.estimate)))]
        for name in found.target.effects:
            cells = [
                key.contrast
                + (f" at {y} = {key.level}" if self.by_level else "")
                + where(layout, key.group)
                for key in lost
                if key.estimator == name
            ]
            if cells:
                yield Note(
                    f"The {self.measures[found.target.scale][1].lower()} is undefined, and has no "
                    f"p-value, where {self.no_ratio}. Use scale='difference'.",
                    code="undefined-ratio",
                    serious=True,
                    detail=f"{name} has none for {listing(cells, 3)}.",
                    gravity=Gravity.GRAVE,
                    estimators=(name,),
                )

    def wording(self, study: Study) -> Wording:
        words, header = self.measures[study.target.scale]
        return replace(
            super().wording(study), scale_words=words, effect_header=header, mean_words="Chance"
        )


def level_counts(analysis: Analysis, layout: Layout) -> Array:
    """Of the rows in use that show their arm and their outcome: shape (groups, levels, arms)."""
    counts = np.zeros(layout.shape)
    for own, (arms, y) in zip(counts, observed_by_group(analysis, layout)):
        np.add.at(own, (y.astype(np.intp), arms), 1)
    return counts


def where(layout: Layout, group: str) -> str:
    return "" if group == layout.groups[0] else f" where {layout.by} = {group}"


def _about_range(found: Findings) -> Iterator[Note]:
    structure, (keys, matrix) = found.study.structure, found.quantities.means
    chances = found.joint.estimate[matrix.argmax(axis=1)]
    beyond = np.maximum(-chances, chances - 1)
    for name in found.target.effects:
        worst = np.where([key.estimator == name for key in keys], beyond, -np.inf).argmax()
        if beyond[worst] > _ROUNDING:
            key = keys[worst]
            yield Note(
                "An estimated chance lies outside 0 to 1. Merge rare levels, or use FI with TMLE, "
                "whose chances cannot.",
                code="estimate-out-of-range",
                serious=True,
                detail=f"{name} puts that of {structure.y} = {key.level} with {structure.a} = "
                f"{key.contrast}{where(found.target.layout, key.group)} at {chances[worst]:.4g}.",
                estimators=(name,),
            )
