"""Terms that an imputed value can leave undefined, such as log(x) for a Gaussian x."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.formulas.parsing.syntax import Node, quoted
from cmformula.likelihood import rules
from cmformula.likelihood.law import Candidates, Law, normalised
from cmformula.tables.sample import Block


def undefined_terms(
    designs: Iterable[Design], block: Block, names: Collection[str]
) -> dict[Node, Array]:
    among = set(names)
    owners = {node.text: design for design in designs for node in design.computed_from(among)}
    checked = dict.fromkeys(owners.values())
    return {node: mask for d in checked for node, mask in d.undefined(block, among).items()}


def refuse(undefined: Iterable[Node], names: Collection[str]) -> None:
    for node in undefined:
        name = quoted(next(name for name in node.variables if name in names))
        remedy = (
            "Let its breaks run from -Inf to Inf."
            if node.calls("cut")
            else f"If {name} is positive, impute it on the log scale: write its confounder formula "
            f"as log({name}) ~ ... (or sqrt({name}) ~ ... if it can be zero). Or declare its "
            "family ordinal, which keeps to the values observed."
        )
        raise node.span.error(f"An imputed value of {name} makes {node.text} undefined. {remedy}")


def within_support(law: Law, theta: Array, candidates: Candidates) -> Candidates:
    """Give no weight to candidates at which a term is undefined, if they had next to none."""
    block, offset, broad = candidates
    names = list(law.imputed)
    undefined = undefined_terms(law.designs, block, names)
    if not undefined:
        return candidates
    bad = np.logical_or.reduce(list(undefined.values()))
    with np.errstate(all="ignore"):
        factors = [
            at.log_density
            for at in law.at(theta, replace(block, keep=False))
            if np.isfinite(at.log_density).all()
        ]
    weights = normalised(factors, offset)[0]
    if (weights * bad).sum(axis=0).mean() > rules.UNDEFINED_SHARE or bad.all(axis=0).any():
        refuse(undefined, names)
    best = np.where(bad, -1, weights).argmax(axis=0)[None]
    filled = {
        name: np.where(bad, np.take_along_axis(values, best, axis=0), values)
        for name, values in block.filled.items()
    }
    safe = Block(block.sample, block.rows, filled, block.copies, block.keep)
    return Candidates(safe, np.where(bad, -np.inf, offset), broad)
