"""What a reader should know about a fitted law."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmformula.likelihood import rules
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.law import Law
from cmformula.spec.structure import Structure
from cmformula.support.errors import Note, listing


def about_steadied(law: Law) -> Iterator[Note]:
    """The treatment model has a note of its own."""
    if names := listing((m.name for m in law.models if m.steady and not m.judged), 8):
        yield Note.routine(
            f"A weak penalty keeps the models for {names} finite while values are imputed.",
            code="imputation-penalty",
        )


def about_range(fit: LawFit) -> Iterator[Note]:
    """An ordinal variable is never imputed beyond its observed values."""
    frame = fit.law.sample.frame
    for name, model in fit.law.imputed.items():
        variable, column = model.variable, frame[name]
        if not variable.family.ordered or variable.support is None or column.kind != "number":
            continue
        ends, found = np.array([0, len(variable.support) - 1]), np.zeros(2)
        for candidates, weights in zip(fit.candidates, fit.optimum.last.weights):
            at = column.missing[candidates.block.rows]
            values = candidates.block.filled[name][:, at]
            found += [weights[:, at][values == end].sum() for end in variable.support[ends]]
        seen = (variable.encode(column.observed) == ends[:, None]).mean(axis=1)
        shares = found / column.missing.sum()
        for j in np.flatnonzero(
            (shares > np.maximum(rules.RANGE_END_SHARE, rules.RANGE_END_RATIO * seen))
            & (found > rules.RANGE_END_ROWS)
        ):
            text = (
                f"The other variables call for values of {name} {('below', 'above')[j]} those "
                f"observed, so {shares[j]:.0%} of its imputations stop at that end, which can bias "
                "the estimate. If it or its log is near normal, declare it gaussian on that scale."
            )
            many = bool(found[j] > rules.RANGE_END_SERIOUS * len(frame))
            yield Note(text, code="imputed-at-range-end", serious=many, subject=name)


def about_unseen_pairs(structure: Structure) -> Iterator[Note]:
    names = [name for name in structure.incomplete if name in (*structure.covariates, structure.y)]
    if len(names) < 2 or structure.frame is None:
        return
    seen = np.array([~structure.frame[name].missing for name in names], dtype=np.float32)
    apart = np.argwhere(np.triu(seen @ seen.T == 0))
    if pairs := listing((f"{names[i]} and {names[j]}" for i, j in apart), 3):
        text = (
            f"No row shows both {pairs}, so only the models' form says how they are related. "
            "Leave one out, and compare."
        )
        yield Note(text, code="never-observed-together", serious=True)
