"""The arms' risks over time, their restricted means, or their marginal hazards."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from cmformula.effects.estimates import Means
from cmformula.effects.estimators import computed
from cmformula.effects.survival.means import survival_means, without_events
from cmformula.effects.survival.rows import outcome_of
from cmformula.effects.target import Target
from cmformula.effects.wording import Wording
from cmformula.questions.effect import Effect, risk_words
from cmformula.questions.survival.cautions import about_risks
from cmformula.questions.survival.entry import (
    DEFAULT_ESTIMATORS,
    check_not_augmented,
    risk_notes,
    without_augmenting,
)
from cmformula.questions.survival.intervals import check_one_row_each
from cmformula.questions.survival.times import check_target, time_notes, with_times
from cmformula.spec.structure import Structure
from cmformula.study.roles import Roles
from cmformula.study.study import Findings, Study
from cmformula.support.errors import Note
from cmformula.tables.analysis import Analysis


class Risks(Effect):
    def settled(self, structure: Structure, target: Target, roles: Roles) -> Target:
        target = super().settled(structure, target, roles)
        check_target(target)
        if structure.survival.delayed:
            self.yardstick = DEFAULT_ESTIMATORS
        return with_times(structure, without_augmenting(structure.survival, target))

    def notes(self, study: Study, roles: Roles) -> list[Note]:
        if study.target.effects:
            check_one_row_each(study)
        notes = time_notes(study.structure, study.target) + risk_notes(study)
        return notes + super().notes(study, roles)

    def means(self, analysis: Analysis, target: Target, variance: bool) -> Means:
        check_not_augmented(outcome_of(analysis).model.survival, target)
        each, tally = survival_means(analysis, target, computed(target), variance)
        if target.scale == "difference" or target.measure == "rmst":
            return Means(each, tally)
        return Means(each, tally, without_events(analysis, target))

    def about_means(self, found: Findings) -> Iterator[Note]:
        return about_risks(found)

    def wording(self, study: Study) -> Wording:
        target = study.target
        times = [time for time in target.layout.times if time is not None]
        wording, ratio = replace(super().wording(study), times=times), target.scale == "ratio"
        if target.measure == "hazard":
            return replace(
                wording,
                scale_words="marginal hazard ratio",
                effect_header="Hazard ratio",
                mean_words="Cumulative hazard",
                until="up to",
            )
        if target.measure == "rmst":
            return replace(
                wording,
                scale_words=f"{'ratio of' if ratio else 'difference in'} restricted means",
                effect_header="Ratio" if ratio else "Difference",
                mean_words="Restricted mean",
                until="up to",
            )
        words = risk_words(target.scale)
        return replace(
            wording, scale_words=words, effect_header=words.capitalize(), mean_words="Risk"
        )
