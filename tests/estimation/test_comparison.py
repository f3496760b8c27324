"""compare(), against a numerical derivative and a jackknife by hand, and its warning."""

import numpy as np
import pandas as pd
import pytest
from noted import notes, warned
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import cmformula as cm

SPEC = cm.Spec("A ~ X + L", "Y ~ A + X + L", family={"Y": "gaussian"})


def disagrees(fit):
    return "methods-disagree" in warned(fit)


def study(n, seed=1, interaction=0.0):
    """L is binary, so that no integration rule changes between fits."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    z = rng.binomial(1, expit(x))
    a = rng.binomial(1, expit(0.4 * x + z - 0.5))
    y = a + x + 2 * z + interaction * (a - 0.5) * (z - 0.5) + rng.normal(size=n)
    hidden = rng.random(n) < expit(1.5 * a - 1.5 + 0.3 * x)
    data = pd.DataFrame({"A": a, "X": x, "L": np.where(hidden, np.nan, z), "Y": y})
    return data.assign(G=rng.choice(["f", "m"], n), site=np.arange(n) % 12, w=1.0)


def gaps(data, **options):
    """DR, IPCW and CC, each less FI."""
    methods = ["FI", "DR", "IPCW", "CC"]
    fit = cm.fit(SPEC, data, methods=methods, estimators="AIPW", seed=1, **options)
    estimates = fit.tidy()["estimate"].to_numpy()
    return estimates[1:] - estimates[0], fit


def test_the_error_is_that_of_the_numerical_derivative_in_the_weights():
    data, step = study(180), 1e-3
    slopes = []
    for site in range(12):
        up, down = (
            gaps(data.assign(w=1 + move * (data["site"] == site)), weights="w")[0]
            for move in (step, -step)
        )
        slopes.append((up - down) / (2 * step))
    error = np.sqrt(np.square(slopes).sum(axis=0) * 12 / 11)
    differences, fit = gaps(data, cluster="site")
    table = fit.compare()
    assert table["method"].tolist() == ["DR", "IPCW", "CC"]
    assert_allclose(table["difference"], differences, atol=1e-12)
    assert_allclose(table["std_error"], error, rtol=2e-3)
    assert_allclose(table["p_value"], 2 * stats.t.sf(abs(differences / error), 11), rtol=2e-2)


def test_resampling_is_the_jackknife_of_the_difference():
    data = study(180)
    left_out = np.array([gaps(data[data["site"] != site])[0] for site in range(12)])
    table = gaps(data, cluster="site")[1].compare(variance="jackknife")
    assert_allclose(table["std_error"], np.sqrt(11 * left_out.var(axis=0)), rtol=1e-2)


def test_imputation_has_an_error_only_by_resampling():
    fit = cm.fit(SPEC, study(180), methods=[cm.MI(m=5), "FI"], estimators="AIPW", seed=1)
    plain, resampled = fit.compare(), fit.compare(variance=cm.Jackknife(leave_out=18))
    assert plain[["std_error", "p_value"]].isna().all(axis=None)
    assert_allclose(plain["difference"], resampled["difference"])
    noise = fit.information("MI1")["monte_carlo_error"].iloc[0]
    assert noise < resampled["std_error"].iloc[0] < fit.tidy()["std_error"].min()


@pytest.mark.parametrize(
    ("outcome", "options", "keys"),
    [
        ("Y ~ A * G + X + L", {"by": "G"}, ["group"]),
        ("B ~ A + X + L", {"scale": "ratio"}, []),
        ("Y ~ A + X + L", {"estimators": "regression"}, []),
        ("Surv(T, S) ~ A + X + L", {"times": [0.3, 1]}, ["time"]),
    ],
)
def test_each_row_is_the_difference_of_the_matching_estimates(outcome, options, keys):
    data = study(240).assign(B=lambda d: 1 * (d["Y"] > 1), T=lambda d: np.exp(-d["Y"] / 3))
    data["S"] = 1 * (data["site"] > 2)
    fit = cm.fit(cm.Spec("A ~ X + L + G", outcome), data, methods=["CC", "FI"], seed=1, **options)
    keys = ["estimator", "term", *keys]
    ours, theirs = (fit[name].tidy().set_index(keys)["estimate"] for name in ("CC", "FI"))
    expected = np.log(ours / theirs) if "scale" in options else ours - theirs
    table, turned = fit.compare().set_index(keys), fit.compare("CC").set_index(keys)
    assert_allclose(table["difference"], expected[table.index])
    assert len(table) == len(expected) and (table["std_error"] > 0).all()
    assert_allclose(turned["difference"], -table["difference"])
    assert_allclose(turned["p_value"], table["p_value"])


def test_with_nothing_missing_there_is_nothing_to_test(spec, full_cohort):
    fit = cm.fit(spec, full_cohort, seed=1)
    table = fit.compare()
    assert (table[["difference", "std_error"]] == 0).all(axis=None)
    assert table["p_value"].isna().all() and not disagrees(fit)


def test_a_mistaken_request_is_refused(spec, cohort):
    with pytest.raises(cm.SpecError, match="one method"):
        cm.fit(spec, cohort, methods="FI").compare()
    with pytest.raises(cm.CmformulaError, match="FI, CC"):
        cm.fit(spec, cohort, methods=["FI", "CC"]).compare("DR")


def test_a_lacking_interaction_is_warned_of_until_it_is_added():
    data = study(3000, interaction=12.0)
    assert disagrees(cm.fit(SPEC, data, methods=["FI", "DR"], seed=1))
    mended = SPEC.update(outcome=". ~ . + A:L")
    assert not disagrees(cm.fit(mended, data, methods=["FI", "DR"], seed=1))


def test_a_gap_that_is_too_small_to_matter_is_not_warned_of():
    fit = cm.fit(SPEC, study(3000, interaction=5.0), methods=["FI", "DR"], estimators="AIPW")
    gap = fit.compare().iloc[0]
    assert gap["p_value"] < 0.01 and abs(gap["difference"]) < fit.tidy()["std_error"].iloc[0]
    assert not disagrees(fit)


def test_coefficients_that_disagree_are_warned_of():
    data, methods = study(3000, interaction=12.0), ["FI", "DR"]
    assert disagrees(cm.fit(cm.Spec(outcome="Y ~ A + X + L"), data, methods=methods))
    mended = cm.Spec(outcome="Y ~ A * L + X", confounders="L ~ A + X")
    assert not disagrees(cm.fit(mended, data, methods=methods))


@pytest.mark.parametrize(("right", "serious"), [("x", False), ("x + z", True)])
def test_a_gap_is_only_noted_if_no_variable_is_always_observed(right, serious):
    """Both models are right, and x is missing at random given y, which is itself incomplete."""
    rng = np.random.default_rng(1)
    x, z, noise = rng.normal(size=(3, 2000))
    y, lost = x + noise, rng.random(2000) < 0.1
    x[~lost & (rng.random(2000) < expit(2 * y))] = np.nan
    data = pd.DataFrame({"y": np.where(lost, np.nan, y), "x": x, "z": z})
    spec = cm.Spec(outcome=f"y ~ {right}")
    fit = cm.fit(spec, data, methods=["FI", "DR"], choose_families=False)
    (text,) = notes(fit, "methods-disagree")
    assert disagrees(fit) == serious == ("missingness=" in text)
