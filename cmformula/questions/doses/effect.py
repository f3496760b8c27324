"""What every question about a dose shares: its arms, its checks and its words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from cmformula.effects.target import Target
from cmformula.effects.wording import Wording
from cmformula.estimation.cautions import about_normalising
from cmformula.questions.doses.cautions import about_dose_weights
from cmformula.questions.effect import Effect, idle_notes
from cmformula.spec.structure import Structure
from cmformula.study import doses, groups
from cmformula.study.needs import Need
from cmformula.study.roles import Roles
from cmformula.study.study import Findings, Response, Study
from cmformula.support.errors import Note


class DoseEffect(Effect):
    """A subclass gives the mean outcomes under a shift or at some doses, and their words."""

    yardstick: tuple[str, ...] = ("gformula", "AIPW")

    def __init__(self, response: Response) -> None:
        super().__init__(response)
        self.needs = response.needs | {Need.DOSE}

    def settled(self, structure: Structure, target: Target, roles: Roles) -> Target:
        layout = doses.layout_of(structure, target, roles)
        self.response.check(structure, target, roles)
        shift = layout.values[1] if layout.shifted else None
        return replace(target, shift=shift, layout=groups.grouped(layout, structure, roles.by))

    def notes(self, study: Study, roles: Roles) -> list[Note]:
        structure, target, clusters = study.structure, study.target, study.sample.clusters
        a = structure.a
        notes = [
            *doses.dose_size_notes(study.sample.frame[a], a, clusters),
            *groups.group_notes(structure, target.layout, clusters),
            *idle_notes(target, roles),
            *filter(None, [structure.shapes[a].note]),
        ]
        if target.effects:
            notes += [*doses.support_notes(structure, target), *doses.about_copies(structure)]
        return notes

    def cautions(self, found: Findings) -> Iterator[Note]:
        if found.target.effects:
            yield from about_dose_weights(found)
            yield from self.about_means(found)
            yield from about_normalising(found.target, found.quantities, found.joint)

    def wording(self, study: Study) -> Wording:
        return replace(super().wording(study), dose=True, shift=study.target.shift)


def at_grid(target: Target, grid: Sequence[float]) -> Target:
    """The same estimators and groups, with everyone at each dose of a grid in turn."""
    at = tuple(map(float, grid))
    layout = replace(
        target.layout, arms=doses.spelt(at), values=at, reference=0, treated=1, shifted=False
    )
    return replace(target, estimators=target.effects, shift=None, at=at, layout=layout)
