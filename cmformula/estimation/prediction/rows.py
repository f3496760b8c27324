"""The rows to predict, in the fit's own coding."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cmformula.data.exports import Export
from cmformula.data.frame import Array, Frame
from cmformula.data.matching import coded_like
from cmformula.formulas.designs.design import Design
from cmformula.spec.surv import time_names
from cmformula.study.study import Study
from cmformula.support.errors import DataError, suggestion


def new_rows(newdata: Any, study: Study, design: Design, helpful: Iterable[str]) -> Frame:
    """The design's variables must be there. A `helpful` one that is not is missing in every row."""
    learnt, needed = study.sample.frame, (*design.formula.variables, *design.formula.indicators)
    names = list(dict.fromkeys((*needed, *helpful)))
    source = Export(newdata).matched(names)[0].with_times(time_names(study.structure.outcome))
    for name in needed:
        if name not in source.names:
            raise DataError(
                f"newdata has no column {name!r}.{suggestion(name, source.names)} If its values "
                "are unknown, add it as a column of missing values."
            )
    given = source.frame(name for name in names if name in source.names)
    columns = {
        name: coded_like(name, given, learnt[name])
        if name in given.columns
        else replace(learnt[name], values=np.full(len(given), np.nan))
        for name in names
    }
    frame = Frame(columns, given.index)
    check_defined(design, frame, np.arange(len(frame)))
    return frame


def check_defined(design: Design, frame: Frame, rows: Array) -> None:
    some = frame.take(rows)
    for node, undefined in design.undefined(some, set(design.formula.variables)).items():
        if (bad := undefined & some.observed_in(node.variables)).any():
            raise DataError(
                f"{node.text} has no value in {some.name_rows(bad)} of newdata: that is a level "
                "that the fit did not have, or a number outside the term's range. Change the "
                "value, or leave it missing to average over it."
            )
