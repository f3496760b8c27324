"""A dose's effect on the mean of a number, a count or a binary outcome."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.doses.means import dose_means
from cmformula.effects.estimates import Means
from cmformula.effects.target import Target
from cmformula.effects.units import Tally
from cmformula.effects.wording import Wording
from cmformula.questions.doses.cautions import about_straightness, straightness
from cmformula.questions.doses.effect import DoseEffect
from cmformula.questions.effect import observed_by_group
from cmformula.questions.means import EffectOnMean, about_range, with_scale
from cmformula.study.study import Findings, Study
from cmformula.support.errors import Note
from cmformula.tables.analysis import Analysis


class DoseMeans(EffectOnMean, DoseEffect):
    def means(self, analysis: Analysis, target: Target, variance: bool) -> Means:
        undefined = None if target.scale == "difference" else _eventless(analysis, target)
        tally = Tally(len(analysis.run.weights), target)
        return Means(dose_means(analysis, target, variance), tally, undefined)

    def about_means(self, found: Findings) -> Iterator[Note]:
        yield from about_straightness(found, straightness)
        yield from about_range(found.study, found.target, found.quantities, found.joint)

    def wording(self, study: Study) -> Wording:
        return with_scale(super().wording(study), study)


def _eventless(analysis: Analysis, target: Target) -> Array:
    """Marks the groups whose observed outcomes are all zero, or for odds all one."""
    found = np.zeros(target.layout.shape, dtype=bool)
    bounds = (0, 1) if target.scale == "odds_ratio" else (0,)
    for group, (_, y) in enumerate(observed_by_group(analysis, target.layout)):
        found[group] = any((y == bound).all() for bound in bounds)
    return found
