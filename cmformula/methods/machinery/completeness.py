"""The model of being a complete row, kept from extrapolating to far outliers.

A logit that is linear in a heavy-tailed variable can give a complete outlier next to no chance,
and so a weight that swamps the sample. Where that happens to an assumed formula, the same formula
is tried with such variables held within their outer centiles. The better fit is kept.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmformula.data.frame import Frame
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, name_node, quoted
from cmformula.methods import rules
from cmformula.study.study import Study
from cmformula.support.errors import Note, listing
from cmformula.tables.fitted import TableFit
from cmformula.tables.model import Model
from cmformula.tables.table import Run, plain


def completeness_of(study: Study) -> tuple[Formula, Model, list[Note]]:
    """The formula, its model, and a note if it is not the structure's own."""
    formula, frame = study.structure.completeness, study.sample.frame
    model = _model(study, formula)
    names = [] if study.structure.missingness else [n for n in formula.factors if n.kind == "name"]
    held = {node.value: term for node in names if (term := _held(node.value, frame))}
    if not held:
        return formula, model, []
    value, heaviest = _tried(study, model)
    if heaviest <= np.sqrt(len(study.sample)):
        return formula, model, []
    right = formula.right.rewritten(lambda n: held.get(n.value) if n.kind == "name" else None)
    other = replace(formula, right=right)
    if _tried(study, steadier := _model(study, other))[0] <= value:
        return formula, model, []
    text = (
        f"The missingness model holds {listing(held)} within the 1st and 99th centiles, or one row "
        f"would stand for {heaviest:,.0f}. Give missingness= to overrule that."
    )
    return other, steadier, [Note(text, code="missingness-outliers")]


def _model(study: Study, formula: Formula) -> Model:
    return study.model(replace(formula, left=name_node(study.complete)))


def _held(name: str, frame: Frame) -> Node | None:
    """The term that limits a number, if it has far outliers."""
    column = frame[name]
    if column.kind != "number" or column.binary or column.incomplete:
        return None
    low, high = np.quantile(column.observed, rules.OUTLIER_QUANTILES)
    beyond = max(low - column.observed.min(), column.observed.max() - high)
    if not beyond > rules.FAR_OUTLIER * (high - low) > 0:
        return None
    low, high = np.round([low, high], 2 - int(np.floor(np.log10(high - low))))
    return Formula.read(f"~ pmin(pmax({quoted(name)}, {low:.12g}), {high:.12g})").right


def _tried(study: Study, model: Model) -> tuple[float, float]:
    """The log likelihood, and the largest inverse chance of a complete row."""
    sample = study.sample
    fit = TableFit(model, plain(sample.blocks(sample.rows)), Run(sample.weights))
    least = min(model.at(fit.theta, b).mean.min() for b in sample.blocks(study.complete_rows))
    return fit.optimum.last.value, 1 / max(float(least), 1e-300)
