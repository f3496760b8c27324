"""Multiple imputation that is compatible with the outcome model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cmformula.data.frame import Array
from cmformula.inference.sandwich import normal_draw, parameter_covariance
from cmformula.likelihood.law import LawFit
from cmformula.likelihood.sampler import Sampler
from cmformula.methods.machinery.imputed import Imputation, Imputing, copies_of
from cmformula.methods.machinery.plan import Method, Plan, complete_data
from cmformula.study.study import Study
from cmformula.support.validation import whole
from cmformula.tables.table import Run


@dataclass(frozen=True)
class SMC(Method):
    """`m` proper imputations from the specification's own law, so that they respect the outcome
    model's interactions and curves. The parameters are drawn from the normal approximation to
    their posterior, which makes the imputations independent: there is no chain to converge."""

    m: int = 50

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("m", self.m, 2)

    def _plan(self, study: Study) -> Plan:
        if not study.structure.incomplete:
            return complete_data(study)
        description = (
            f"Substantive-model-compatible multiple imputation drew {self.m} imputations from the "
            f"joint law of the formulas in the {study.structure.form} form, with parameters drawn "
            "from the normal approximation to their posterior."
        )
        return _Compatible(study, description, "SMC", self.m, notes=study.joint.notes)


class _Compatible(Imputing):
    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        fit = self.study.joint.fit.refitted(run)
        fitted = list(fit.factors.values())
        return ((filled, fitted) for filled in proper_draws(fit, self.tables, rng))


def proper_draws(fit: LawFit, count: int, rng: np.random.Generator) -> Iterator[dict[str, Array]]:
    sample = fit.law.sample
    variance = parameter_covariance(fit.equations, fit.run.weights, sample.clusters)
    sampler, filled = Sampler(fit.law, fit.candidates), copies_of(sample, list(fit.law.imputed))
    for _ in range(count):
        sampler.draw(normal_draw(fit.theta, variance, rng), rng, filled)
        yield filled
