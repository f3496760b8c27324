"""Multiple imputation that is compatible with the outcome model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from cmformula.methods.machinery.draws import proper_draws
from cmformula.methods.machinery.imputed import Imputation, Imputing
from cmformula.methods.machinery.plan import Method, Plan
from cmformula.methods.machinery.two_level.joint import Joint
from cmformula.methods.machinery.two_level.plan import TwoLevel, level_words
from cmformula.study.study import Study
from cmformula.support.validation import MAX_IMPUTATIONS, MAX_ITERATIONS, whole
from cmformula.tables.table import Run


@dataclass(frozen=True)
class SMC(Method):
    """Proper multiple imputation from the specification's own joint distribution.

    The imputations respect the outcome model's interactions and curves. The parameters are drawn
    from the normal approximation to their posterior, so there is no chain to converge. Only a
    random intercept calls for a Markov chain.

    Parameters
    ----------
    m : int, default 50
        The number of imputations.
    iterations : int, default 3
        With a random intercept, the least number of cycles between imputations.
    label : str, optional
        The name of the method's rows.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A * X2 + X1")
    >>> cm.fit(spec, data, methods=cm.SMC(m=5), seed=1)["SMC"].completed()[".imp"].nunique()
    5
    """

    m: int = 50
    iterations: int = field(default=3, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("m", self.m, 2, MAX_IMPUTATIONS)
        whole("iterations", self.iterations, 1, MAX_ITERATIONS)

    def _plan(self, study: Study) -> Plan:
        if study.structure.nesting is not None:
            return self._two_level(study)
        description = (
            f"Substantive-model-compatible multiple imputation drew {self.m} imputations from the "
            "joint model, with parameters from their approximate posterior."
        )
        plan = _Compatible(study, description, "SMC", self.m, notes=study.joint_notes)
        plan.law = study.joint.fit
        return plan

    def _two_level(self, study: Study) -> Plan:
        models = study.law(study.structure).models
        plan = TwoLevel(
            study,
            f"Substantive-model-compatible multiple imputation drew {self.m} imputations from the "
            f"joint model by Markov chain Monte Carlo{level_words(study.structure)}.",
            "SMC",
            tables=self.m,
            spacing=self.iterations,
            chain=partial(Joint, study, models),
            remedy="SMC(iterations=)",
            notes=study.shape_notes,
        )
        plan.factors = models
        return plan


class _Compatible(Imputing):
    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        fit = self.study.joint.fit.refitted(run)
        fitted = list(fit.factors.values())
        return ((filled, fitted) for filled in proper_draws(fit, self.tables, rng))
