"""An outcome that is measured once: a number, a count or a level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from cmformula.data.frame import Array, Frame
from cmformula.diagnostics.table1 import rows_of
from cmformula.effects.estimators import uses_outcome_model
from cmformula.effects.target import Target
from cmformula.effects.wording import Further, Wording
from cmformula.formulas.parsing.syntax import name_node
from cmformula.spec.structure import Structure
from cmformula.study.held import refuse_hold
from cmformula.study.needs import Need
from cmformula.study.outcome import exposure_of, offset_notes
from cmformula.study.roles import Roles
from cmformula.study.study import Findings, Study
from cmformula.study.variables import variable_of
from cmformula.support.errors import Note, SpecError
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted
from cmformula.tables.variable import Variable


class Measured:
    needs: frozenset[Need] = frozenset()

    def variable(self, structure: Structure, frame: Frame) -> tuple[Frame, Variable]:
        return frame, variable_of(structure.outcome, structure.family(structure.y), frame)

    def check(self, structure: Structure, target: Target, roles: Roles) -> None:
        refuse_hold(structure, target)
        given = {"times": target.times, "measure": target.measure, "event": roles.event}
        for name in (name for name, value in given.items() if value is not None):
            raise SpecError(
                f"{name}= needs a time to an event. Write the outcome as Surv(time, status) ~ ..."
            )

    def wording(self, study: Study) -> Wording:
        y, variable = study.structure.y, study.outcome.variable
        if variable.family.binary and variable.support is not None:
            return Wording(f"{y} = {study.sample.frame[y].spell(variable.support[1])}")
        return Wording(str(study.structure.outcome.left) if variable.transform else y)

    def notes(self, study: Study) -> list[Note]:
        return [*offset_notes(study.structure, study.target), *_about_order(study.structure)]

    def cautions(self, found: Findings) -> Iterator[Note]:
        return iter(())

    def facts(self, study: Study) -> list[tuple[str, str]]:
        return []

    def further_formulas(self, study: Study, targets: Sequence[Target]) -> list[Further]:
        return []

    def further_fits(self, analysis: Analysis) -> dict[str, Fitted]:
        return {}

    def sentences(self, study: Study, targets: Sequence[Target]) -> list[str]:
        if not any(map(uses_outcome_model, targets)):
            return []
        exposure = exposure_of(study.structure)
        offset = f" with an offset for {exposure}" if exposure else ""
        words = study.outcome.family.words
        article = "an" if words[0] in "aeiou" else "a"
        return [f"The outcome model was {article} {words} regression{offset}."]

    def described(self, study: Study) -> Iterator[tuple[str, str, str, Array]]:
        return rows_of(study, study.structure.y)


def _about_order(structure: Structure) -> Iterator[Note]:
    y, declared = structure.y, structure.declared.get(structure.y)
    if declared is not None and declared.ordered and structure.family(y).continuous:
        yield Note(
            f"{y} is analysed as a number, by least squares. To analyse it as ordered levels, "
            f"write ordered({name_node(y).text}) ~ in the outcome formula.",
            code="ordinal-as-number",
        )
