"""How the time of entry joins an assumed formula.

A row is seen only if it lasts until its entry, so a covariate's law is tilted by exp(-H exp(eta)),
where H is the baseline hazard up to the entry. That shifts its mean by an amount which grows with
the entry, and with the other covariates' part in eta.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmformula.data.frame import Frame
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node
from cmformula.spec import rules


def given_entry(formula: Formula, entry: Sequence[Node], frame: Frame) -> Formula:
    """With the entry, and if the rows allow it, its products with the complete plain terms."""
    if not entry:
        return formula
    formula, column = formula.plus(entry), frame[formula.response]
    seen, held = ~column.missing, {name for node in entry for name in node.variables}

    def varies(name: str) -> bool:
        other = frame[name]
        if name in held or other.incomplete or not (other.kind == "number" or other.binary):
            return False
        counts = np.unique(other.values[seen], return_counts=True)[1]
        return bool(counts.sum() - counts.max() >= rules.ROWS_PER_ENTRY_PRODUCT)

    plain = [term[0] for term in formula.terms if len(term) == 1 and term[0].kind == "name"]
    products = [(node, *entry) for node in plain if varies(node.value)]
    rows = seen.sum()
    if column.binary or column.kind != "number":  # its rarest level has to carry the terms
        rows = np.unique(column.observed, return_counts=True)[1].min()
    if not products or rows < rules.ROWS_PER_ENTRY_PRODUCT * (len(formula.terms) + len(products)):
        return formula
    return formula.with_terms([*formula.terms, *products])
