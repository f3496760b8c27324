"""A separate propensity model for each pattern of missingness."""

from __future__ import annotations

import numpy as np

from cmformula.data.frame import Column, Frame
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import name_node
from cmformula.likelihood.patterns import group_by_gaps
from cmformula.methods.missing_indicator import MissI
from cmformula.study.study import Study


class SepPS(MissI):
    """Each pattern of missingness has its own propensity model. The outcome model is MissI's."""

    _description = "A separate propensity model was fitted for each pattern of missingness."

    def _treatment(self, study: Study, names: list[str], frame: Frame) -> tuple[Formula, Frame]:
        formula, codes = study.structure.treatment, np.zeros(len(frame))
        levels: list[str] = []
        for missing, rows in group_by_gaps(frame, names, study.sample.rows):
            codes[rows] = len(levels)
            levels.append(f"[without {', '.join(missing)}]" if missing else "[complete]")
        if len(levels) < 2:
            return formula, frame
        name = frame.unused_name("pattern")
        crossed = [(name_node(name), *term) for term in ((), *formula.terms)]
        column = Column(codes, "factor", tuple(levels), tuple(levels))
        return formula.with_terms([*formula.terms, *crossed]), frame.with_column(name, column)
