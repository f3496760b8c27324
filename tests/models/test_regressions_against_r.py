"""Regressions without a treatment, against the output of r_output/regressions.R."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import cmformula as cm

FOLDER = Path(__file__).parents[1] / "r_output"
DATA, R = (pd.read_csv(FOLDER / name) for name in ("regressions_data.csv", "regressions.csv"))
RIGHT, RATE = "~ x * z + g", "count ~ x * z + g + offset(log(years))"
SURVEY = {"weights": "w", "cluster": "site", "strata": "stratum", "variance": "sandwich"}
CALLS = {
    "lm": (cm.lm, f"real {RIGHT}", {}),
    "logit": (cm.glm, f"binary {RIGHT}", {"family": "binomial"}),
    "probit": (cm.glm, f"binary {RIGHT}", {"family": "binomial", "link": "probit"}),
    "cloglog": (cm.glm, f"binary {RIGHT}", {"family": "binomial", "link": "cloglog"}),
    "log": (cm.glm, f"rare {RIGHT}", {"family": "binomial", "link": "log"}),
    "poisson": (cm.glm, RATE, {"family": "poisson"}),
    "gamma": (cm.glm, f"positive {RIGHT}", {"family": "gamma"}),
    "gamma log": (cm.glm, f"positive {RIGHT}", {"family": "gamma", "link": "log"}),
    "gamma identity": (cm.glm, f"positive {RIGHT}", {"family": "gamma", "link": "identity"}),
    "glm.nb": (cm.glm, RATE, {"family": "negbin"}),
    "polr logistic": (cm.polr, f"grade {RIGHT}", {}),
    "polr probit": (cm.polr, f"grade {RIGHT}", {"link": "probit"}),
    "multinom": (cm.multinom, f"grade {RIGHT}", {}),
    "coxph": (cm.coxph, f"Surv(time, status) {RIGHT}", {}),
    "coxph strata": (cm.coxph, "Surv(time, status) ~ x * z + strata(g)", {}),
    "coxph weights": (cm.coxph, f"Surv(time, status) {RIGHT}", {"weights": "w"}),
    "svyglm linear": (cm.lm, f"real {RIGHT}", SURVEY),
    "svyglm logit": (cm.glm, f"binary {RIGHT}", {"family": "binomial", **SURVEY}),
    "svyglm poisson": (cm.glm, f"count {RIGHT}", {"family": "poisson", **SURVEY}),
}


def assert_as_in_r(model, fit, tolerance):
    ours, theirs = fit.tidy().set_index("term"), R[R["model"] == model].set_index("term")
    assert sorted(ours.index) == sorted(theirs.index)
    assert ours["estimate"].to_dict() == approx(theirs["estimate"].to_dict(), abs=1e-5)
    if theirs["std_error"].notna().all():
        assert ours["std_error"].to_dict() == approx(theirs["std_error"].to_dict(), rel=tolerance)


@pytest.mark.parametrize("model", CALLS)
def test_with_nothing_missing(model):
    function, formula, options = CALLS[model]
    assert_as_in_r(model, function(formula, DATA, methods="FI", **options), 1e-5)


@pytest.mark.parametrize(
    ("model", "formula"),
    [("lavaan one", "real ~ x_gaps + z"), ("lavaan three", "real_gaps ~ x_gaps + z_gaps + years")],
)
def test_fi_with_normal_families_is_lavaans_full_information_fit(model, formula):
    fit = cm.lm(formula, DATA, methods="FI", choose_families=False, variance="sandwich")
    assert_as_in_r(model, fit, 1e-4)
