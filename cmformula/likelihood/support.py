"""Terms that an imputed value can leave undefined, such as log(x) for a Gaussian x."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.formulas.parsing.syntax import Node, quoted
from cmformula.likelihood.law import Candidates, Law, normalised
from cmformula.tables.sample import Block

_NEGLIGIBLE = 1e-3


def undefined_terms(
    designs: Iterable[Design], block: Block, names: Collection[str]
) -> dict[Node, Array]:
    return {node: mask for d in designs for node, mask in d.undefined(block, set(names)).items()}


def refuse(undefined: Iterable[Node], names: Collection[str]) -> None:
    for node in undefined:
        name = quoted(next(name for name in node.variables if name in names))
        remedy = (
            "Let its breaks run from -Inf to Inf."
            if node.calls("cut")
            else f"If {name} is positive, impute it on the log scale: write its confounder formula "
            f"as log({name}) ~ ... (or sqrt({name}) ~ ... if it can be zero). If it takes only a "
            "few values, declare its family categorical."
        )
        raise node.span.error(f"An imputed value of {name} makes {node.text} undefined. {remedy}")


def within_support(law: Law, theta: Array, candidates: Candidates, names: list[str]) -> Candidates:
    """Give no weight to candidates at which a term is undefined, if they had next to none."""
    block, offset = candidates
    undefined = undefined_terms(law.designs, block, names)
    if not undefined:
        return candidates
    bad = np.logical_or.reduce(list(undefined.values()))
    with np.errstate(all="ignore"):
        factors = [at for at in law.at(theta, block) if np.isfinite(at.log_density).all()]
    weights = normalised(factors, offset)[0]
    if (weights * bad).sum(axis=0).mean() > _NEGLIGIBLE or bad.all(axis=0).any():
        refuse(undefined, names)
    best = np.where(bad, -1, weights).argmax(axis=0)[None]
    filled = {
        name: np.where(bad, np.take_along_axis(values, best, axis=0), values)
        for name, values in block.filled.items()
    }
    safe = Block(block.sample, block.rows, filled, block.copies)
    return Candidates(safe, np.where(bad, -np.inf, offset))
