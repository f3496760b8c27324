"""A coefficient that is infinite is never printed as precise and significant."""

import numpy as np
import pandas as pd
import pytest
from noted import warned

import cmformula as cm

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]


@pytest.fixture
def two_events():
    """Two events against none, in arms of 60. Fisher's p-value is 0.5."""
    data = pd.DataFrame({"A": np.arange(120) % 2, "T": 1.0, "S": 0})
    data.loc[[0, 2], ["T", "S"]] = [[0.5, 1], [0.8, 1]]
    return data


@pytest.mark.parametrize("variance", ["analytic", "sandwich"])
@pytest.mark.parametrize(
    ("outcome", "family"), [("Surv(T, S)", None), ("S", None), ("S", {"S": "poisson"})]
)
def test_an_arm_without_events_has_no_coefficient(two_events, outcome, family, variance):
    spec = cm.Spec("A ~ 1", f"{outcome} ~ A", family=family)
    options = {"times": 1} if outcome != "S" else {}
    fit = cm.fit(
        spec,
        two_events,
        methods="CC",
        estimators=["AIPW", "regression"],
        variance=variance,
        **options,
    )
    rows = fit.tidy().set_index(["estimator", "term"])
    assert rows.loc[("regression", "A"), NUMBERS].isna().all()
    assert rows.loc[("AIPW", "A"), "estimate"] == pytest.approx(-2 / 60, abs=1e-6)
    assert np.isnan(fit["CC"].coef().loc["A"].filter(like="Pr").item())
    assert "separated-arm" in warned(fit)


def test_a_weighted_regression_has_none_either(two_events):
    rows = cm.ipw_regression("S ~ A", two_events, missingness="~ A").tidy().set_index("term")
    assert rows.loc["A", NUMBERS].isna().all()
    assert rows.loc["(Intercept)", "estimate"] == pytest.approx(np.log(2 / 58), abs=1e-5)
