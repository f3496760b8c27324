"""One effect on a whole distribution over ordered levels."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

from cmformula.effects.contrasts import Derived, Key
from cmformula.effects.estimates import Means
from cmformula.effects.estimators import computed
from cmformula.effects.levels.chances import arm_sizes, chances, normalised
from cmformula.effects.levels.ordered import compared, log_odds_ratio, log_win_ratio, net_benefit
from cmformula.effects.target import Target
from cmformula.questions.levels.chances import Chances, Levelled, level_counts
from cmformula.study.study import Study
from cmformula.tables.analysis import Analysis

_COMPARISONS = {"difference": net_benefit, "ratio": log_win_ratio, "odds_ratio": log_odds_ratio}
_DRAWS = "the chance that a draw from one arm's distribution is higher than one from the other's"
_DEFINITIONS = {
    "difference": f"The effect is {_DRAWS}, less the chance that it is lower.",
    "ratio": f"The win ratio is {_DRAWS}, over the chance that it is lower.",
    "odds_ratio": "The common odds ratio of a higher level is that of a proportional-odds fit to "
    "the arms' marginal distributions.",
}


class Ranked(Levelled):
    def facts(self, study: Study) -> list[tuple[str, str]]:
        """The order gives the effect its sign, so a mistake in it would be silent."""
        return [("Levels", " < ".join(study.target.layout.outcomes))]

    def sentences(self, study: Study, targets: Sequence[Target]) -> list[str]:
        sentences = super().sentences(study, targets)
        if any(target.effects for target in targets):
            sentences.append(_DEFINITIONS[study.target.scale])
        return sentences


class OrderedLevels(Chances):
    by_level = False
    no_ratio = "the arms' levels overlap too little"
    measures = {
        "difference": ("net chance of a higher level", "Difference"),
        "ratio": ("win ratio", "Win ratio"),
        "odds_ratio": ("common odds ratio", "Common odds ratio"),
    }

    def means(self, analysis: Analysis, target: Target, variance: bool) -> Means:
        layout, found = target.layout, chances(analysis, target, variance)
        tables = [normalised(each) for each in found.each]
        if target.scale == "odds_ratio":  # each arm counts by its size, as in a regression
            sizes = arm_sizes(analysis, target, variance)
            tables = [table * sizes for table in tables]
        how, seen = _COMPARISONS[target.scale], level_counts(analysis, layout)
        labels = tuple(
            Derived(Key(name, analysis.treatment.model.name, layout.contrast(pair), group), pair)
            for name, group, pair in product(computed(target), layout.groups, layout.pairs)
        )
        derived = [compared(how, table, seen, layout.pairs) for table in tables]
        return found._replace(derived=derived, labels=labels)
