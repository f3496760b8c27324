"""An effect on each level's chance."""

from __future__ import annotations

from cmformula.effects.estimates import Means
from cmformula.effects.levels.chances import chances
from cmformula.effects.target import Target
from cmformula.questions.levels.chances import Chances, level_counts
from cmformula.tables.analysis import Analysis


class EachLevel(Chances):
    by_level = True
    no_ratio = "an arm's chance of a level is not between 0 and 1"
    measures = {
        "difference": ("difference in each level's chance", "Difference"),
        "ratio": ("ratio of each level's chance", "Ratio"),
        "odds_ratio": ("odds ratio of each level", "Odds ratio"),
    }

    def means(self, analysis: Analysis, target: Target, variance: bool) -> Means:
        found = chances(analysis, target, variance)
        if target.scale == "difference":
            return found
        seen = level_counts(analysis, target.layout)
        undefined = seen == 0
        if target.scale == "odds_ratio":
            undefined |= seen == seen.sum(axis=1, keepdims=True)
        return found._replace(undefined=undefined)
