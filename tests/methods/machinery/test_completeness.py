import numpy as np
import pandas as pd
import pytest
from noted import codes
from scipy.special import expit

import cmformula as cm

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
FORMULAS = "A ~ C + L", "`the Y` ~ A + C + L"


def cohort(outlier):
    """The effect is 1. Low outcomes are seldom complete, but the first row is."""
    rng = np.random.default_rng(1)
    c, x, error = rng.standard_normal((3, 1000))
    a = 1.0 * (rng.random(1000) < expit(0.4 * c + 0.5 * x))
    y = a + c + x + error
    seen = rng.random(1000) < expit(0.3 + 0.4 * y)
    y[0], seen[0] = outlier, True
    return pd.DataFrame({"C": c, "L": np.where(seen, x, np.nan), "A": a, "the Y": y})


def fitted(data, **more):
    return cm.fit(cm.Spec(*FORMULAS, **more), data, methods=["DR", "IPCW"], estimators="AIPW")


def test_a_complete_outlier_does_not_swamp_the_weights():
    data = cohort(-30)
    held, written = fitted(data), fitted(data, missingness="~ C + A + `the Y`")
    assert held.overlap()["max_missingness_weight"].max() < 10
    assert abs(held.tidy()["estimate"][0] - 1) < 0.3
    assert "missingness-outliers" in codes(held) and "pmin(" in str(held.summary())
    assert written.overlap()["max_missingness_weight"].max() > 1000


def test_an_outlier_that_weighs_little_changes_nothing():
    data = cohort(30)
    written = fitted(data, missingness="~ C + A + `the Y`").tidy()["estimate"]
    assert list(fitted(data).tidy()["estimate"]) == pytest.approx(list(written))
