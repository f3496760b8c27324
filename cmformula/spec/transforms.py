"""The scales on which a model may describe its variable: `x ~`, `log(x) ~`, `sqrt(x) ~`."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.vocabulary.functions import plain_name


class Transform(NamedTuple):
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


TRANSFORMS = {
    "log": Transform(np.log, np.exp),
    "log1p": Transform(np.log1p, np.expm1),
    "log2": Transform(np.log2, np.exp2),
    "log10": Transform(np.log10, special.exp10),
    "sqrt": Transform(np.sqrt, np.square),
}


def transform_of(formula: Formula) -> Transform | None:
    left = formula.left
    return TRANSFORMS.get(plain_name(left.value)) if left and left.kind == "call" else None
