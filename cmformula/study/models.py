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
from cmformula.tables.cox_model import CoxModel, Timed, condensed
from cmformula.tables.model import Model
from cmformula.tables.sample import Sample
from cmformula.tables.variable import Variable


class Models:
    """Makes each design once, and each model once for the sample's full set of rows.

    `titles` names the models of the analysis itself, by their variables. Any other model, or one
    that is given its own `title`, only serves those, and may have redundant terms.
    """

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
        *,
        of_censoring: bool = False,
    ) -> Model:
        name = formula.response
        redundant = bool(title) or name not in self._titles
        title = title or self._titles.get(name, f"the model for {name}")
        variable = variable or self.sample.variables[name]
        if rows is None and (str(formula), title, variable) in self._models:
            return self._models[str(formula), title, variable]
        chosen = self.sample.rows if rows is None else rows
        design = self.design(strata_first(formula) if isinstance(variable, Timed) else formula)
        if isinstance(variable, Timed):
            design = condensed(design, self.sample, chosen)
        observed = len(self.sample.split(chosen, [name])[0])
        if observed < len(design.names) + variable.family.shapes:
            raise DataError(
                f"There are too many terms in {title}: {counted(len(design.names), 'coefficient')} "
                f"for {counted(observed, 'usable row')} with {name} observed. Simplify {formula}"
            )
        model = Model.on(title, design, variable, self.sample, chosen)
        if variable.family.ordered or variable.family.long_tailed:
            model = model.under(variable, self.sample)
        if isinstance(variable, Timed):
            censoring = None if of_censoring else self._censoring(variable)
            model = CoxModel.of(model, censoring, of_censoring=of_censoring)
        if redundant:
            model = replace(model, redundant=True)
        if rows is None:
            self._models[str(formula), title, variable] = model
        return model

    def _censoring(self, variable: Timed) -> CoxModel | None:
        if variable.survival.causes.all():
            return None
        model = self(variable.censoring, title="the censoring model", of_censoring=True)
        assert isinstance(model, CoxModel)
        return model
