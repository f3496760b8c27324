"""Formulas made into models on one sample, each only once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from cmformula.data.frame import Array
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula
from cmformula.spec.designs import Designs
from cmformula.spec.surv import strata_first
from cmformula.support.errors import DataError, counted
from cmformula.tables.cox_model import CoxModel, Timed
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample
from cmformula.tables.variable import Variable

_CENSORING = "the censoring model"


class Models:
    """Makes each design once, and each model once for the sample's full set of rows."""

    def __init__(
        self, sample: Sample, titles: Mapping[str, str], designs: Designs | None = None
    ) -> None:
        self.sample, self._titles = sample, titles
        self._own = Designs(sample.frame)
        self._shared = designs or self._own
        self._models: dict[tuple[str, str, Variable], Model] = {}

    def design(self, formula: Formula) -> Design:
        return (self._shared if formula.response in self._shared.frame.columns else self._own)(
            formula
        )

    def __call__(
        self,
        formula: Formula,
        rows: Array | None = None,
        title: str = "",
        variable: Variable | None = None,
    ) -> Model:
        name = formula.response
        title = title or self._titles.get(name, f"the model for {name}")
        variable = variable or self.sample.variables[name]
        if rows is None and (str(formula), title, variable) in self._models:
            return self._models[str(formula), title, variable]
        chosen = self.sample.rows if rows is None else rows
        design = self.design(strata_first(formula) if isinstance(variable, Timed) else formula)
        observed = len(self.sample.split(chosen, [name])[0])
        if observed < len(design.names) + (variable.family == "gaussian"):
            raise DataError(
                f"There are too many terms in {title}: {counted(len(design.names), 'coefficient')} "
                f"for {counted(observed, 'usable row')} with {name} observed. Simplify {formula}"
            )
        model = Model.on(title, design, variable, self.sample, chosen)
        if isinstance(variable, Timed):
            model = self._cox(model, variable)
        if title not in self._titles.values():
            model = replace(model, redundant=True)
        if rows is None:
            self._models[str(formula), title, variable] = model
        return model

    def _cox(self, model: Model, variable: Timed) -> CoxModel:
        if model.title == _CENSORING:
            return CoxModel.of(model, None, of_censoring=True)
        uncensored = variable.survival.causes.all()
        censoring = None if uncensored else self(variable.censoring, title=_CENSORING)
        assert censoring is None or isinstance(censoring, CoxModel)
        return CoxModel.of(model, censoring)
