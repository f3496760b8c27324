"""The total effect split into a direct and an indirect part, for a mean or a time to an event."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from cmformula.data.frame import Array
from cmformula.effects.estimates import Means
from cmformula.effects.mediation.nodes import Rule
from cmformula.effects.mediation.parts import mediated_means
from cmformula.effects.survival.means import without_events
from cmformula.effects.target import Target
from cmformula.effects.wording import Wording
from cmformula.questions.effect import Effect
from cmformula.questions.means import ArmMeans, eventless
from cmformula.questions.mediation import cautions
from cmformula.questions.mediation.integration import rule_for, undefined_term
from cmformula.questions.survival.risks import Risks
from cmformula.spec.structure import Structure
from cmformula.study.held import held_notes, held_values
from cmformula.study.needs import Need
from cmformula.study.roles import Roles
from cmformula.study.study import Findings, Response, Study
from cmformula.support.errors import Note, SpecError, series
from cmformula.tables.analysis import Analysis


class Mediation(Effect):
    """It goes before the question about the same outcome without mediators. Its `yardstick` has
    all the estimators that it takes, which are also the default."""

    _rule: Rule

    def __init__(self, response: Response) -> None:
        super().__init__(response)
        self.needs = response.needs | {Need.MEDIATORS}

    def undefined(self, analysis: Analysis, target: Target) -> Array | None:
        """Marks the groups, times and arms with which no ratio can be formed."""
        raise NotImplementedError

    def settled(self, structure: Structure, target: Target, roles: Roles) -> Target:
        if target.estimators == Target().estimators:
            target = replace(target, estimators=self.yardstick)
        self._check(target)
        target, held = super().settled(structure, target, roles), held_values(structure, target)
        for name, value in zip(structure.mediator_names, held):
            if term := undefined_term(structure, name, value):
                raise SpecError(f"{term} has no value at {name} = {value:g}. Hold it at another.")
        self._rule = rule_for(structure)
        return replace(target, layout=replace(target.layout, mediated=True, held=held))

    def _check(self, target: Target) -> None:
        for name in target.effects:
            if name not in self.yardstick:
                timed = " with a time to an event" if Need.TIMES in self.needs else ""
                also = ", and so neither does DR" if name == "AIPW" else ""
                raise SpecError(
                    f"{name} does not take mediators{timed}{also}. Use "
                    f"{series(self.yardstick, 'or')}, or leave out mediators= for the total effect."
                )

    def notes(self, study: Study, roles: Roles) -> list[Note]:
        held = held_notes(study.structure, study.target.layout)
        own = *cautions.about_formulas(study), *cautions.about_imputed_groups(study)
        return [*super().notes(study, roles), *own, *held]

    def means(self, analysis: Analysis, target: Target, variance: bool) -> Means:
        self._check(target)
        undefined = None if target.scale == "difference" else self.undefined(analysis, target)
        return mediated_means(analysis, target, self._rule, variance, undefined)

    def about_means(self, found: Findings) -> Iterator[Note]:
        yield from super().about_means(found)
        yield from cautions.about_aliasing(found)
        yield from cautions.about_groups(found)
        yield from cautions.about_proportions(found)
        if "AIPW" in found.target.effects:
            yield from cautions.about_augmenting(found)

    def wording(self, study: Study) -> Wording:
        names, frame = study.structure.mediator_names, study.sample.frame
        held = [f"{n} = {frame[n].spell(v)}" for n, v in zip(names, study.target.layout.held)]
        return replace(super().wording(study), mediators=names, held=series(held) if held else "")


class MediatedMeans(Mediation, ArmMeans):
    yardstick: tuple[str, ...] = ("gformula", "AIPW")

    def undefined(self, analysis: Analysis, target: Target) -> Array:
        return eventless(analysis, target)


class MediatedRisks(Mediation, Risks):
    yardstick: tuple[str, ...] = ("gformula",)

    def settled(self, structure: Structure, target: Target, roles: Roles) -> Target:
        if structure.survival.delayed:
            raise SpecError(
                "Mediators are not supported with delayed entry: those who survived to enter do "
                "not show what the treatment does to a mediator. Leave out mediators=."
            )
        if target.measure == "hazard":
            raise SpecError(
                "A marginal hazard ratio does not split into direct and indirect parts. Use "
                "measure='risk' or 'rmst', with scale='ratio' for ratios."
            )
        return super().settled(structure, target, roles)

    def undefined(self, analysis: Analysis, target: Target) -> Array | None:
        return None if target.measure == "rmst" else without_events(analysis, target)
