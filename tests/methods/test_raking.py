"""Raking against an exact population, and against a version of it written out here.

Its standard errors are held to derivatives in the weights beside TMLE's.
"""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from noted import notes
from pytest import approx
from scipy import optimize, stats
from scipy.special import expit

import cmformula as cm

SPEC = cm.Spec("A ~ C + L", "Y ~ A + C + L")


def test_the_weights_are_those_of_the_five_steps():
    data = cm.datasets.evans(400, seed=2)
    fit = cm.fit(SPEC, data, methods=["FI", "Raking"], choose_families=False)
    t, g, b = (fit["FI"].coef(m)["Estimate"].to_numpy() for m in ("L", "treatment", "outcome"))
    table = fit["FI"].completed()
    errors = (
        table["L"] - t[0] - t[1] * table["C"],
        table["Y"] - b[0] - table[["A", "C", "L"]] @ b[1:],
    )
    spreads = [np.sqrt(np.average(each**2, weights=table[".weight"])) for each in errors]
    x, (a, c, y) = np.linspace(-9, 9, 181)[:, None], (data[name].to_numpy() for name in "ACY")
    e, m = expit(g[0] + g[1] * c + g[2] * x), b[0] + b[1] * a + b[2] * c + b[3] * x
    law = stats.norm.pdf(x, t[0] + t[1] * c, spreads[0]) * stats.norm.pdf(y, m, spreads[1])
    law *= np.where(a, e, 1 - e)
    scores = [z * (y - m) for z in (1, a, c, x)]
    scores += [m - b[1] * a + own for own in (a * (y - m) / e, (1 - a) * (y - m) / (1 - e))]
    h = np.array([np.ones(400), *((law * s).sum(axis=0) / law.sum(axis=0) for s in scores)])
    seen = data["L"].notna().to_numpy()
    pi = smf.logit("R ~ Q('C') + A + Y", data.assign(R=1 * seen)).fit(disp=0).predict()

    def weights(theta):
        return seen / pi * np.exp(theta @ h)

    solved = optimize.root(lambda theta: h @ (weights(theta) - 1), np.zeros(len(h)))
    found = fit["Raking"].completed()[".weight"].to_numpy()
    assert found == approx(weights(solved.x)[seen], rel=2e-3)
    assert abs(found * pi[seen] - 1).max() > 0.2


def population(missingness, confounder, estimators):
    cells = cm.datasets.seaman_white_population()
    spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2", confounder, missingness)
    options = {"estimators": estimators, "weights": "weight", "on_incompatible": "warn"}
    table = cm.fit(spec, cells, methods=["Raking", "IPCW"], **options).tidy()
    return table.groupby("method")["estimate"].agg(list)


def test_right_weights_need_no_right_imputation():
    found = population("~ X1 + A + Y", "X2 ~ A + Y", ["gformula", "AIPW", "Hajek"])
    assert found["Raking"] == approx([0.349612] * 3, abs=1e-5)


def test_a_right_imputation_mends_the_coefficients_under_wrong_weights():
    found = population("~ X1", "X2 ~ X1 * A * Y", "regression")
    assert found["Raking"] == approx([-1, 2, 1, 1], abs=1e-5)
    assert found["IPCW"] != approx([-1, 2, 1, 1], abs=0.1)


def test_totals_out_of_reach_are_refused():
    spec = cm.Spec("A ~ C + L", "Y ~ A * (poly(C, 6) + L)")
    with pytest.raises(cm.ConvergenceError, match="cannot be met: .* 46 complete rows"):
        cm.fit(spec, cm.datasets.evans(60, seed=1), methods="Raking")


def test_a_level_with_no_complete_row_brings_a_warning():
    data = cm.datasets.evans(300, seed=1)
    data["site"] = np.where(data["L"].isna() & (data.index % 3 == 0), "far", "near")
    data.loc[data.index % 3 == 1, "site"] = "home"
    spec = cm.Spec("A ~ C + L", "Y ~ A + C + L + site", missingness="~ C + A + Y")
    with pytest.warns(cm.CmformulaWarning, match="site") as caught:
        cm.fit(spec, data, methods="Raking")
    assert any(each.message.code == "terms-not-in-complete-rows" for each in caught)


def test_a_missing_outcome_leaves_only_the_totals_that_can_be_foreseen():
    data = cm.datasets.evans(1500, seed=1, complete=True)
    data.loc[np.random.default_rng(0).random(1500) < expit(data["L"] - 1.5), "Y"] = np.nan
    table = cm.fit(SPEC, data, methods=["FI", "Raking"], estimators="gformula").tidy()
    assert table["estimate"][1] == approx(table["estimate"][0], abs=table["std_error"][0])
    assert 1 <= table["std_error"][1] / table["std_error"][0] < 1.3


def test_the_jackknife_agrees_with_the_sandwich():
    data = cm.datasets.evans(1000, seed=1).assign(site=np.arange(1000) % 12)
    options = {"methods": "Raking", "estimators": ["gformula", "regression"], "cluster": "site"}
    errors = [
        cm.fit(SPEC, data, variance=variance, **options).tidy()["std_error"].to_numpy()
        for variance in ("analytic", "jackknife")
    ]
    assert errors[1] == approx(errors[0], rel=0.2)


def _skewed(seed, gaps):
    rng = np.random.default_rng(seed)
    data = cm.datasets.evans(400, seed=seed).assign(F=rng.choice(list("uvw"), 400))
    data["Y"] = np.exp(data["Y"] / data["Y"].std() / 2)
    return data.assign(Y=data["Y"].mask(rng.random(400) < gaps))


@pytest.mark.parametrize("seed", [0, 1])
def test_the_names_of_levels_do_not_matter_with_a_skewed_incomplete_outcome(seed):
    spec, data = cm.Spec("A ~ C + L + F", "Y ~ A + C + L + F"), _skewed(seed, 0.2)
    renamed = data.assign(F=data["F"].map({"u": "z", "v": "a", "w": "m"}))
    one, other = (
        cm.fit(spec, each, methods="Raking", estimators="AIPW").tidy().iloc[0]
        for each in (data, renamed)
    )
    assert one["estimate"] == approx(other["estimate"], abs=0.02 * one["std_error"])
    assert one["std_error"] == approx(other["std_error"], rel=0.01)


def test_an_incomplete_outcomes_residual_is_no_total_unless_something_shows_it():
    """Without it, h holds a constant and the mean prediction, which the arms share."""
    data = _skewed(0, 0.2).assign(later=lambda d: _skewed(0, 0)["Y"] + np.sin(d.index) / 4)

    def totals(spec):
        (note,) = notes(cm.fit(spec, data, methods="Raking"), "calibration-totals")
        return int(note.split()[-2])

    assert totals(SPEC) == 2
    assert totals(SPEC.update(confounders="later ~ Y")) > 2
