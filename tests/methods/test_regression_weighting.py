"""DR and raking for a regression's coefficients."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import cmformula as cm

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")

OUTCOMES = {
    "gaussian": ("real", "gaussian"),
    "logit": ("binary", "binomial"),
    "probit": ("binary", "binomial(probit)"),
    "cloglog": ("binary", "binomial(cloglog)"),
    "log": ("rare", "binomial(log)"),
    "poisson": ("count", "poisson"),
    "negbin": ("count", "negbin"),
    "gamma": ("positive", "gamma"),
    "gamma(log)": ("positive", "gamma(log)"),
    "gamma(identity)": ("positive", "gamma(identity)"),
    "ordered": ("ordered(grade)", None),
    "unordered": ("factor(grade)", None),
    "cox": ("Surv(time, status)", None),
}


def cohort(size=600, seed=1):
    rng = np.random.default_rng(seed)
    z = rng.uniform(-1.5, 1.5, size)
    x = 0.5 * z + rng.normal(size=size)
    b = 1.0 * (rng.random(size) < expit(z))
    eta = 0.4 * x - 0.3 * z + 0.3 * b
    event, end = rng.exponential(np.exp(-eta)), rng.exponential(3, size)
    data = pd.DataFrame(
        {
            "x": x,
            "z": z,
            "b": b,
            "real": eta + rng.normal(size=size),
            "binary": 1 * (rng.random(size) < expit(eta)),
            "rare": 1 * (rng.random(size) < 0.2 * np.exp(eta / 3)),
            "count": rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, size)),
            "positive": rng.gamma(5, np.exp(eta / 6)),
            "grade": np.digitize(eta + rng.logistic(size=size), [-0.7, 0.8]),
            "time": np.minimum(event, end).round(2) + 0.01,
            "status": 1 * (event < end),
            "w": rng.uniform(0.5, 2, size),
            "group": np.arange(size) % 3,
        }
    )
    data.loc[rng.random(size) < expit(z - 1 + 0.3 * data["real"]), "x"] = np.nan
    return data


def spec_of(kind, right="x + z + b"):
    left, family = OUTCOMES[kind]
    return cm.Spec(outcome=f"{left} ~ {right}", family={left: family} if family else None)


def by_derivatives(spec, data, method):
    """The sandwich, and the same from the estimate's derivatives in the clusters' weights."""

    def run(group=None, step=0.0):
        rows = data.assign(w=data["w"] * (1 + step * (data["group"] == group)))
        options = {"weights": "w", "cluster": "group", "choose_families": False}
        return cm.fit(spec, rows, methods=method, variance="sandwich", **options).tidy()

    slopes = [(run(g, 0.02)["estimate"] - run(g, -0.02)["estimate"]) / 0.04 for g in range(3)]
    return run()["std_error"].to_numpy(), np.sqrt(np.square(slopes).sum(axis=0) * 3 / 2)


@pytest.mark.parametrize("method", ["DR"])
@pytest.mark.parametrize("kind", OUTCOMES)
def test_errors_against_derivatives_in_the_weights(kind, method):
    found, expected = by_derivatives(spec_of(kind), cohort(), method)
    assert found == approx(expected, rel=0.01)


def test_a_mean_is_the_textbook_augmented_one():
    import statsmodels.formula.api as smf

    data = cohort().assign(seen=lambda d: 1 * d["x"].notna())
    ratio = data["seen"] / smf.logit("seen ~ z", data).fit(disp=0).predict(data)
    spec = cm.Spec(outcome="x ~ 1", missingness="~ z")
    expected = (ratio * data["x"].fillna(0) + (1 - ratio) * data["x"].mean()).mean()
    found = cm.fit(spec, data, methods="DR", choose_families=False).tidy()
    assert found["estimate"].item() == approx(expected, abs=1e-6)


def test_least_squares_against_the_equation_written_out():
    """Under normal models x given the rest is normal, and the score needs two of its moments."""
    import statsmodels.formula.api as smf

    data = cohort().assign(seen=lambda d: 1 * d["x"].notna())
    ratio = (data["seen"] / smf.logit("seen ~ z + real", data).fit(disp=0).predict(data)).to_numpy()
    law = smf.ols("x ~ z + real", data).fit()
    seen, expected = (
        np.column_stack([np.ones(len(data)), x, data["z"]])
        for x in (data["x"].fillna(0), law.predict(data))
    )
    cross = (seen.T * ratio) @ seen + (expected.T * (1 - ratio)) @ expected
    cross[1, 1] += (1 - ratio).sum() * law.ssr / law.nobs
    right = (seen.T * ratio + expected.T * (1 - ratio)) @ data["real"].to_numpy()
    found = cm.fit(spec_of("gaussian", "x + z"), data, methods="DR", choose_families=False)
    assert found.tidy()["estimate"].to_numpy() == approx(np.linalg.solve(cross, right), abs=1e-6)


@pytest.mark.parametrize("method", ["DR"])
@pytest.mark.parametrize("kind", ["gaussian", "ordered", "cox"])
def test_resampling_and_the_correction_agree(kind, method):
    spec, data = spec_of(kind), cohort(400)
    analytic, resampled = (
        cm.fit(spec, data, methods=method, variance=variance, seed=1).tidy()
        for variance in ("analytic", cm.Bootstrap(60))
    )
    assert resampled["estimate"].to_numpy() == approx(analytic["estimate"].to_numpy())
    assert resampled["std_error"].to_numpy() == approx(analytic["std_error"].to_numpy(), rel=0.3)


def test_with_a_treatment_dr_still_reports_aipw():
    spec = cm.Spec("b ~ x + z", "real ~ b + x + z")
    found = cm.fit(spec, cohort(), methods="DR", estimators="regression").tidy()
    assert list(found["estimator"]) == ["AIPW"]
