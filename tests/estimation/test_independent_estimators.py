"""An estimate and its error are the same whichever other estimators were asked for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cmformula as cm
from cmformula.methods.registry import METHODS

EVERY = ["IPW", "Hajek", "AIPW", "gformula", "TMLE", "regression"]
QUICK = {
    "MI1": cm.MI(m=3),
    "MI2": cm.MI(m=3, outcome=False),
    "ProR": cm.MI(m=3, pattern=True),
    "SMC": cm.SMC(m=3),
    "DML": cm.DML(folds=2),
    "MI-improper": cm.ImproperMI(m=3),
    "ImpR": cm.ImproperMI(m=3, pattern=True),
    **{f"MI-{kind}": cm.TrialMI(kind, m=3) for kind in ("R", "NR", "RY", "NRY")},
}


def assert_independent(spec, data, method, estimators, **options):
    def rows(asked):
        table = cm.fit(spec, data, methods=method, estimators=asked, seed=1, **options).tidy()
        return table.set_index("estimator")[["estimate", "std_error", "df"]]

    together = rows(estimators)
    for name in together.index.unique():
        assert_allclose(rows(name).loc[[name]], together.loc[[name]], rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("name", METHODS)
def test_every_method(name):
    if name == "DML":
        pytest.importorskip("sklearn")
    data = cm.datasets.corder_yang(200, seed=1)
    if name.endswith(("-R", "-NR", "-RY", "-NRY")):
        data["X2"] = (data["X2"] > data["X2"].median()).astype(float).where(data["X2"].notna())
        data["Y"] = 1 * (data["Y"] > data["Y"].median())
        spec = cm.Spec("A ~ 1", "Y ~ A + X2 + X3")
    else:
        spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    assert_independent(spec, data, QUICK.get(name, name), EVERY)


@pytest.mark.parametrize("method", ["FI", "DR", cm.SMC(m=3), "Raking"], ids=str)
def test_a_curve_that_needs_a_finer_integration(method):
    data = cm.datasets.corder_yang(200, seed=2)
    spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2 + I(X2 > 0) + I(X2^2)")
    assert_independent(spec, data, method, ["IPW", "AIPW", "gformula", "regression"])


def test_a_time_to_an_event():
    data = cm.datasets.corder_yang(200, seed=3)
    data = data.assign(T=np.exp(-data["Y"] / 4), S=1 * (np.arange(200) % 5 > 0))
    spec = cm.Spec("A ~ X1 + X2", "Surv(T, S) ~ A + X1 + X2")
    assert_independent(spec, data, "FI", ["Hajek", "AIPW", "gformula", "regression"])
