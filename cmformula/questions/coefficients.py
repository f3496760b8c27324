"""The outcome formula's coefficients, where there is no treatment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from cmformula.effects.estimates import Estimates, estimates_of
from cmformula.effects.layout import Layout
from cmformula.effects.target import Target
from cmformula.effects.wording import Wording, capitalised
from cmformula.estimation.readable import reading_of
from cmformula.models.family import Family
from cmformula.questions.levels.presence import check_levels, unseen_at_a_level
from cmformula.spec.structure import Structure
from cmformula.study.needs import Need
from cmformula.study.roles import Roles
from cmformula.study.study import Findings, Response, Study
from cmformula.support.errors import Note, SpecError
from cmformula.tables.analysis import Analysis


class OutcomeCoefficients:
    yardstick: tuple[str, ...] = ("regression",)

    def __init__(self, response: Response) -> None:
        self.response, self.needs = response, response.needs | {Need.NO_TREATMENT}

    def settled(self, structure: Structure, target: Target, roles: Roles) -> Target:
        self.response.check(structure, target, roles)
        if target.effects:
            raise SpecError(
                f"{target.effects[0]} estimates a treatment's effect, and there is no treatment. "
                'Leave out estimators=, or give one, as in Spec(treatment="A ~ x", outcome=...).'
            )
        plain = Target()
        given = [
            n
            for n in ("estimand", "scale", "trim", "per", "measure", "times")
            if getattr(target, n) != getattr(plain, n)
        ]
        given += [name for name in ("treated", "reference") if getattr(roles, name) is not None]
        if given:
            raise SpecError(
                f"{given[0]}= describes a treatment's effect, and there is no treatment. Leave it "
                "out. For ratios of coefficients, use tidy(exponentiate=True)."
            )
        return replace(target, layout=Layout(arms=(), values=()))

    def notes(self, study: Study, roles: Roles) -> list[Note]:
        return unseen_at_a_level(study.structure)

    def estimate(self, analysis: Analysis, target: Target, variance: bool = True) -> Estimates:
        family = analysis.outcome.model.family
        if family.ordered or family.per_level:
            check_levels(analysis)
        return estimates_of(analysis, target, variance)

    def cautions(self, found: Findings) -> Iterator[Note]:
        return iter(())

    def wording(self, study: Study) -> Wording:
        wording, reading = self.response.wording(study), reading_of(study)
        if reading.marginal:
            return replace(wording, regression=reading.axis)
        family = study.outcome.family
        title = f"{capitalised(family.words)} regression of {wording.outcome}: {reading.plural}"
        return replace(wording, regression=title + _family_and_link(family))


def _family_and_link(family: Family) -> str:
    """As far as the regression's name leaves them unsaid."""
    if family.timed:
        return ""
    if family.ordered or family.per_level:
        return f" ({family.link} link)"
    return f" ({family.name.removesuffix(f'({family.link})')} family, {family.link} link)"
