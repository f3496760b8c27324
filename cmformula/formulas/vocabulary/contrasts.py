"""`C()` and the codings that it takes, in R's spelling and in patsy's."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from cmformula.formulas.vocabulary.factors import MAX_COLUMNS, factor
from cmformula.formulas.vocabulary.values import Contrast, Function, Misuse, State, Value

_R_SCHEMES = ("treatment", "sum", "helmert", "poly", "SAS")
_PATSY_SCHEMES = ("treatment", "sum", "helmert", "poly", "diff")

# R numbers the columns when it is handed the function itself, and names them otherwise.
NAMED_CODINGS = {
    **{scheme: Contrast(scheme) for scheme in _R_SCHEMES},
    **{f"contr.{scheme}": Contrast(scheme, numbered=True) for scheme in _R_SCHEMES},
    **{scheme.capitalize(): Contrast(scheme) for scheme in _PATSY_SCHEMES},
}


def as_value(contrast: Contrast) -> Value:
    return Value(np.zeros(1), contrast=contrast)


def coded(
    state: State,
    x: Value,
    contrast: Value | None = None,
    *,
    levels: Value | None = None,
    base: Value | None = None,
) -> Value:
    """`C()`: a factor with the coding of your choice."""
    chosen = _chosen(contrast) if contrast else None
    if base:
        chosen = chosen or Contrast("poly" if x.ordered else "treatment")
        if chosen.scheme != "treatment" or chosen.reference or chosen.size:
            raise Misuse("base= belongs to treatment coding, as in C(g, treatment, base = 2).")
        chosen = _based(replace(chosen, numbered=True), base)
    return replace(factor(state, x, levels), contrast=chosen)


def _chosen(value: Value) -> Contrast:
    if value.contrast and not value.levels:
        return value.contrast
    name = value.texts()[0] if value.kind == "text" and not value.by_row else ""
    if name.startswith("contr.") and name in NAMED_CODINGS:
        return replace(NAMED_CODINGS[name], numbered=False)
    raise Misuse('The second argument of C() is a coding, such as contr.sum or Treatment("a").')


def _based(contrast: Contrast, base: Value) -> Contrast:
    base.texts()
    return replace(contrast, reference=base, first=1)


def _r_coding(scheme: str, state: State, n: Value | None = None) -> Value:
    return as_value(Contrast(scheme, numbered=True, size=n.whole(2, MAX_COLUMNS) if n else 0))


def _r_treatment(state: State, n: Value | None = None, base: Value | None = None) -> Value:
    """R's takes the number of levels first. Without it, this is formulaic's spelling."""
    if n is None or (n.labelled and base is None):
        return _patsy_treatment(state, n or base)
    contrast = Contrast("treatment", numbered=True, size=n.whole(2, MAX_COLUMNS))
    return as_value(_based(contrast, base) if base else contrast)


def _patsy_coding(scheme: str, state: State) -> Value:
    return as_value(Contrast(scheme))


def _patsy_treatment(state: State, reference: Value | None = None) -> Value:
    if reference and len(reference.texts()) != 1:
        raise Misuse("The reference is one level.")
    return as_value(Contrast("treatment", reference))


CODINGS: dict[str, Function] = {
    **{f"contr.{scheme}": partial(_r_coding, scheme) for scheme in _R_SCHEMES},
    **{scheme.capitalize(): partial(_patsy_coding, scheme) for scheme in _PATSY_SCHEMES},
    "contr.treatment": _r_treatment,
    "Treatment": _patsy_treatment,
}
