"""Multiple imputation that is compatible with the outcome model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cmformula.methods.machinery.draws import proper_draws
from cmformula.methods.machinery.imputed import Imputation, Imputing
from cmformula.methods.machinery.plan import Method, Plan
from cmformula.study.study import Study
from cmformula.support.validation import MAX_IMPUTATIONS, whole
from cmformula.tables.table import Run


@dataclass(frozen=True)
class SMC(Method):
    """Proper multiple imputation from the specification's own law.

    The imputations respect the outcome model's interactions and curves. The parameters are drawn
    from the normal approximation to their posterior, so there is no chain to converge.

    Parameters
    ----------
    m : int, default 50
        The number of imputations.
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

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("m", self.m, 2, MAX_IMPUTATIONS)

    def _plan(self, study: Study) -> Plan:
        description = (
            f"Substantive-model-compatible multiple imputation drew {self.m} imputations from the "
            "joint model, with parameters from their approximate posterior."
        )
        plan = _Compatible(study, description, "SMC", self.m, notes=study.joint_notes)
        plan.law = study.joint.fit
        return plan


class _Compatible(Imputing):
    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        fit = self.study.joint.fit.refitted(run)
        fitted = list(fit.factors.values())
        return ((filled, fitted) for filled in proper_draws(fit, self.tables, rng))
