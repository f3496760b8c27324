"""Improper multiple imputation with the variance of Robins and Wang, after Seaman and White."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from cmformula.likelihood.candidates import check_table
from cmformula.likelihood.integration import integrate
from cmformula.methods.machinery.draws import stacked_draws
from cmformula.methods.machinery.imputed import (
    PATTERN_WORDS,
    Filling,
    models_for,
    pattern_notes,
    predictors_of,
)
from cmformula.methods.machinery.plan import Method, Plan
from cmformula.spec.structure import Role, Structure
from cmformula.study.study import Study
from cmformula.support.validation import MAX_IMPUTATIONS, whole
from cmformula.tables.analysis import Analysis, analysis_on
from cmformula.tables.table import Run


@dataclass(frozen=True)
class ImproperMI(Method):
    """Draws from MI1's model at its maximum likelihood estimate, stacked and solved once.

    Parameters
    ----------
    m : int, default 50
        The number of draws.
    pattern : bool, default False
        Whether indicators of missingness join the propensity model, which gives ImpR.
    label : str, optional
        The name of the method's rows.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> cm.fit(spec, data, methods=cm.ImproperMI(m=5, pattern=True), seed=1).methods
    ('ImpR',)
    """

    m: int = 50
    pattern: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("m", self.m, 1, MAX_IMPUTATIONS)

    @property
    def name(self) -> str:
        return "ImpR" if self.pattern else "MI-improper"

    def _plan(self, study: Study) -> Plan:
        return _Stacked(study, self)


def _conditional(structure: Structure) -> Structure:
    """MI1's formulas, but with each confounder given only those before it."""
    modelled = [formula.response for formula in structure.confounders]
    times = [name for name in structure.follow_up if name not in structure.incomplete]
    complete = [name for name in (*structure.complete_covariates, *times) if name not in modelled]
    formulas = []
    for position, formula in enumerate(structure.confounders):
        others = [] if structure.y in formula.variables else [*complete, *modelled[:position]]
        lacking = [n for n in (*others, *structure.ends) if n not in formula.variables]
        formulas.append(formula.plus(predictors_of(structure, lacking, True)))
    return structure.replacing(Role.CONFOUNDER, formulas)


class _Stacked(Filling):
    def __init__(self, study: Study, settings: ImproperMI) -> None:
        law = study.law(_conditional(study.structure))
        check_table(law, settings.m * (len(study.sample) - len(study.complete_rows)))
        self.joint, self.m = integrate(law, study.sample.rows), settings.m
        description = (
            f"Improper multiple imputation (Seaman and White) stacked {self.m} draws at the "
            f"maximum likelihood estimate{PATTERN_WORDS * settings.pattern}."
        )
        super().__init__(study, description, pattern_notes(settings.pattern) + self.joint.notes)
        self.law = self.joint.fit
        self.formulas = [("Imputation", str(m.design.formula)) for m in law.imputed.values()]
        self.models = models_for(study, settings.pattern)

    def analyses(self, run: Run) -> Iterator[Analysis]:
        fit = self.joint.fit.refitted(run)
        table = stacked_draws(fit, self.m, self.study.rng("improper"))
        fitted = list(fit.factors.values())
        analysis = analysis_on(table, run, self.models)
        yield analysis.with_others({each.model.name: each for each in fitted})
