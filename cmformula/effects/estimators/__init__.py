"""The table of estimators. "regression" is no estimator of means: it asks for the coefficients."""

from __future__ import annotations

from cmformula.effects.estimators.aipw import AIPW
from cmformula.effects.estimators.gformula import GFORMULA
from cmformula.effects.estimators.hajek import HAJEK
from cmformula.effects.estimators.ipw import IPW
from cmformula.effects.estimators.tmle import TMLE
from cmformula.effects.target import Target

ESTIMATORS = {"IPW": IPW, "Hajek": HAJEK, "AIPW": AIPW, "gformula": GFORMULA, "TMLE": TMLE}
NAMES = (*ESTIMATORS, "regression")


def computed(target: Target) -> tuple[str, ...]:
    """The estimators that were asked for, then the normalised forms that check them."""
    checks = filter(None, (ESTIMATORS[name].normalised for name in target.effects))
    return tuple(dict.fromkeys((*target.effects, *checks)))


def weights_rows(target: Target) -> bool:
    return any(ESTIMATORS[name].weights for name in target.effects)


def uses_outcome_model(target: Target) -> bool:
    return "regression" in target.estimators or any(ESTIMATORS[n].predicts for n in target.effects)
