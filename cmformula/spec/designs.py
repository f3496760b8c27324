"""Each formula's design on one frame, made only once."""

from __future__ import annotations

from cmformula.data.frame import Frame
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula
from cmformula.support.errors import SpecError
from cmformula.support.validation import check_memory


class Designs:
    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self._made: dict[str, Design] = {}

    def __call__(self, formula: Formula) -> Design:
        if (text := str(formula)) not in self._made:
            design = Design(formula, self.frame)
            if not design.names:
                raise SpecError(f"{formula} has no terms. Keep at least its intercept.")
            owner = f"{formula.response}'s model" if formula.left else "A model"
            job = f"{owner}, with {len(design.names):,} columns,"
            check_memory(5 * len(self.frame) * len(design.names), job, "Use fewer terms or rows")
            self._made[text] = design
        return self._made[text]
