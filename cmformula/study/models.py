"""Formulas made into models on one sample, each only once."""

from __future__ import annotations

from collections.abc import Mapping

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula
from cmformula.support.errors import DataError, SpecError, counted
from cmformula.support.validation import check_memory
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample


class Models:
    """Makes each design once, and each model once for the sample's full set of rows."""

    def __init__(self, sample: Sample, titles: Mapping[str, str]) -> None:
        self.sample, self._titles = sample, titles
        self._designs: dict[str, Design] = {}
        self._models: dict[tuple[str, str], Model] = {}

    def design(self, formula: Formula) -> Design:
        if str(formula) not in self._designs:
            design = self._designs[str(formula)] = Design(formula, self.sample.frame)
            if not design.names:
                raise SpecError(f"{formula} has no terms. Keep at least its intercept.")
            job = f"{formula.response}'s model, with {len(design.names):,} columns,"
            check_memory(5 * len(self.sample) * len(design.names), job, "Use fewer terms or rows")
        return self._designs[str(formula)]

    def __call__(self, formula: Formula, rows: Array | None = None, title: str = "") -> Model:
        name = formula.response
        title = title or self._titles.get(name, f"the model for {name}")
        if rows is None and (str(formula), title) in self._models:
            return self._models[str(formula), title]
        chosen = self.sample.rows if rows is None else rows
        design, variable = self.design(formula), self.sample.variables[name]
        observed = len(self.sample.split(chosen, [name])[0])
        if observed < len(design.names) + (variable.family == "gaussian"):
            raise DataError(
                f"There are too many terms in {title}: {counted(len(design.names), 'coefficient')} "
                f"for {counted(observed, 'usable row')} with {name} observed. Simplify {formula}"
            )
        model = Model.on(title, design, variable, self.sample, chosen)
        if rows is None:
            self._models[str(formula), title] = model
        return model
