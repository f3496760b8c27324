"""The dose-response curve, its band and the tests of its shape."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats

import cmformula as cm

CURVED = cm.Spec("A ~ x + z", "Y ~ A + I(A^2) + x + z")
STRAIGHT = cm.Spec("A ~ x + z", "Y ~ A + x + z")


def doses(n=300, gaps=False):
    rng = np.random.default_rng(3)
    z, noise, other, error = rng.normal(size=(4, n))
    x = 0.5 * z + noise
    a = 5 + 0.2 * x + other
    y = 0.1 * a + 0.08 * (a - 5) ** 2 + x + error
    lost = gaps & (rng.random(n) < 0.25)
    columns = {"A": a, "Y": y, "z": z, "g": np.arange(n) % 2, "site": np.arange(n) % 3}
    return pd.DataFrame({**columns, "x": np.where(lost, np.nan, x), "event": 1 * (y > 0.5)})


def test_the_g_formulas_curve_and_tests_are_the_regressions():
    data = doses()
    fit = cm.fit(CURVED, data, methods="FI", estimators="gformula", variance="sandwich")
    ols, curves = smf.ols("Y ~ A + I(A**2) + x + z", data).fit(cov_type="HC0"), fit.curves()
    expected = [ols.predict(data.assign(A=dose)).mean() for dose in curves["dose"][::10]]
    assert curves["estimate"][::10].to_numpy() == approx(expected)
    assert data["A"].between(*curves["dose"].iloc[[0, -1]]).mean() == approx(0.95, abs=0.01)
    for hypothesis, rows in (("flat", [1, 2]), ("linear", [2])):
        wald = ols.wald_test(np.eye(5)[rows], scalar=True)
        found = fit.joint_test(hypothesis).iloc[0]
        assert (found["df"], found["p_value"]) == (len(rows), approx(wald.pvalue, rel=1e-5))
    reach = (curves["band_high"] - curves["estimate"]) / curves["std_error"]
    assert reach.to_numpy() == approx(reach[0]) and 2.2 < reach[0] < stats.chi.ppf(0.95, 3)


def test_imputations_are_pooled_as_the_coefficients_are():
    options = {"estimators": ["gformula", "regression"], "variance": "sandwich", "seed": 1}
    fit = cm.fit(CURVED, doses(gaps=True), methods=cm.SMC(m=4), **options)
    square = fit.tidy().query("term == 'I(A^2)'").iloc[0]
    assert fit.joint_test("linear")["statistic"][0] == approx(square["statistic"] ** 2)
    assert fit.joint_test()["df"].tolist() == [2]


@pytest.mark.parametrize("method", ["FI", "DR"])
def test_a_curve_passes_through_the_means_whatever_was_asked(method):
    data, options = doses(gaps=True), {"methods": method, "by": "g", "variance": "sandwich"}
    fit = cm.fit(CURVED, data, at=[4, 6], **options)
    curves, means = fit.curves(), fit.means().assign(dose=lambda d: d["arm"].astype(float))
    both = means.merge(curves, on=["estimator", "group", "dose"])
    assert len(both) == 6 and both["estimate_x"].to_numpy() == approx(both["estimate_y"])
    assert both["std_error_x"].to_numpy() == approx(both["std_error_y"])
    shifted = (
        cm.fit(CURVED, data, shift=0.2, **options).curves().merge(curves, on=["group", "dose"])
    )
    assert len(shifted) == len(curves) - 6
    assert shifted["estimate_x"].to_numpy() == approx(shifted["estimate_y"], abs=0.005)


def test_a_formula_that_cannot_bend_has_no_test_by_the_g_formula():
    spec, names = STRAIGHT.update(outcome="event ~ ."), ["gformula", "AIPW"]
    fit = cm.fit(spec, doses(), methods="FI", estimators=names, shift=0.2)
    tests = fit.joint_test("linear")
    assert tests["df"].tolist() == [0, 2] and "bend" in tests["note"][0]
    assert fit.joint_test()["df"].tolist() == [1, 3]
    assert fit.curves()[["band_low", "band_high"]].stack().between(0, 1).all()


def test_few_clusters_widen_the_band_and_leave_no_test():
    fit = cm.fit(CURVED, doses(), methods="FI", estimators="gformula", cluster="site")
    with pytest.warns(cm.CmformulaWarning) as caught:
        curves = fit.curves()
    assert [each.message.code for each in caught] == ["curve-on-few-rows"]
    assert (curves["band_high"] - curves["estimate"] > 4.3 * curves["std_error"]).all()
    assert fit.joint_test()["p_value"].isna().all()


def test_the_plot_has_a_curve_for_each_group_and_few_doses_are_each_read():
    data = doses().round({"A": 0})
    spec = cm.Spec("as.numeric(A) ~ x + z", "Y ~ A * g + x + z")
    fit = cm.fit(spec, data, methods="FI", estimators="gformula", by="g")
    assert set(fit.curves()["dose"]) <= set(data["A"])
    axes = fit.plot("curves").axes[0]
    assert [line.get_label() for line in axes.lines] == ["g = 0", "g = 1"]


def test_arms_have_no_line_to_test():
    fit = cm.fit(STRAIGHT, doses().assign(A=lambda d: d["g"]), methods="FI")
    with pytest.raises(cm.SpecError, match="curve of a dose"):
        fit.joint_test("linear")
    with pytest.raises(cm.SpecError, match="hypothesis"):
        fit.joint_test("straight")
