"""Laws of many parameters: the unformed information, the weak penalty and the bound on work."""

import cohorts
import numpy as np
import pandas as pd
import pytest
import shapes
from noted import codes, notes
from pytest import approx

import cmformula as cm
from cmformula.likelihood import integration, work
from cmformula.likelihood.louis import Formed, Unformed


def mixed_law():
    """Every family, with listed, scattered and broad rows."""
    rng = np.random.default_rng(1)
    data = shapes.cohort("three_together", 250, rng)[1]
    data["G"] = pd.Series(rng.choice(list("abc"), 250)).mask(rng.random(250) < 0.1)
    data["N"] = pd.Series(rng.normal(size=250)).mask(rng.random(250) < 0.1)
    terms = "C1 + L1 + L2 + L3 + G + N"
    spec = cm.Spec(f"A ~ {terms}", f"Y ~ A + {terms}", family={"Y": "mixture"})
    data["w"] = rng.uniform(0.5, 2, 250)
    return cm.fit(spec, data, methods="FI", weights="w")._record.study.joint.fit


def test_products_with_louiss_information_are_the_matrixs_and_the_gradients_derivative():
    fit = mixed_law()
    assert fit.law.wide and any(each.broad is not None for each in fit.candidates)
    likelihood, loading = fit.likelihood, np.random.default_rng(1).normal(size=(2, fit.law.size))
    formed, unformed = Formed(likelihood, fit.theta), Unformed(likelihood, fit.theta)
    assert unformed.value == approx(formed.value)
    assert unformed.gradient == approx(formed.gradient, abs=1e-8)
    assert unformed.times(loading) == approx(loading @ formed.information, rel=1e-6, abs=1e-6)
    last = len(likelihood.blocks) - 1
    assert unformed.unit_scores(last, loading) == approx(loading @ formed.unit_scores[-1])
    moved = [Unformed(likelihood, fit.theta + step * loading[0]) for step in (1e-6, -1e-6)]
    assert (moved[0].value - moved[1].value) / 2e-6 == approx(
        formed.gradient @ loading[0], abs=1e-4
    )
    fall = (moved[1].gradient - moved[0].gradient) / 2e-6
    assert fall == approx(unformed.times(loading)[0], rel=1e-4, abs=1e-3)
    error = unformed.solve(loading) - np.linalg.solve(formed.information, loading.T).T
    sizes = np.einsum("rp,rp->r", loading, np.linalg.solve(formed.information, loading.T).T)
    assert (np.einsum("rp,rp->r", error @ formed.information, error) < 1e-4 * sizes).all()


def test_fi_mi_and_dr_agree_with_sixty_covariates():
    data = cohorts.wide(np.random.default_rng(1), 500)
    fit = cm.fit(cohorts.WIDE, data, methods=["FI", cm.MI(10), "DR"], estimators="AIPW", seed=1)
    table = fit.tidy()
    assert len(table) == 3 and (abs(table["estimate"] - 1) < 3 * table["std_error"]).all()
    assert table["estimate"][1] == approx(table["estimate"][0], abs=0.3 * table["std_error"][0])
    assert "separation" not in codes(fit)


def rare_levels():
    rng = np.random.default_rng(1)
    data = shapes.cohort("normal", 400, rng)[1]
    levels = rng.choice(list("abcde"), 400, p=[0.5, 0.47, 0.01, 0.01, 0.01])
    data["G"] = pd.Series(levels).mask(rng.random(400) < 0.2)
    data["site"] = rng.choice(list("uvwxyz"), 400)
    return cm.Spec("A ~ C1 + L", "Y ~ A + C1 + L + G + site"), data


def test_rare_levels_do_not_separate_the_imputation_models():
    fit = cm.fit(*rare_levels(), methods=["FI", cm.MI(5), cm.SMC(5), "DR"], seed=1)
    assert not fit.failures and "separation" not in codes(fit)
    assert abs(fit["FI"].coef("G")["Estimate"]).max() < 10


def test_past_the_bound_a_method_fails_with_a_remedy_and_the_others_stand(monkeypatch):
    monkeypatch.setattr(work, "_BOUND_PER_ROW", 0)
    monkeypatch.setattr(work, "_BOUND", 1e7)
    fit = cm.fit(*rare_levels(), methods=["FI", "DR", "CC"])
    assert fit.methods == ("CC",) and "shorter formulas for G" in fit.failures["DR"]


def test_hundreds_of_sparse_levels_are_refused_before_any_work():
    rng = np.random.default_rng(1)
    data = shapes.cohort("normal", 600, rng)[0]
    data["g"] = pd.Series([f"s{i}" for i in rng.integers(0, 250, 600)]).mask(rng.random(600) < 0.2)
    for method in ("FI", "MI1", "DR"):
        with pytest.raises(cm.DataError, match="'g' has too many sparse levels.*Merge"):
            cm.fit(cm.Spec("A ~ L", "Y ~ A + L + g"), data, methods=method)


@pytest.mark.parametrize("method", ["FI", "DR"])
def test_a_site_without_the_variable_gets_one_answer_whatever_its_name(method):
    rng = np.random.default_rng(5)
    site = rng.integers(0, 4, 600)
    x = rng.normal(size=600) + site
    a = cohorts.coin(rng, 0.5 * (x - 1.5))
    data = pd.DataFrame({"x": np.where(site == 3, np.nan, x), "A": a})
    data["Y"] = a * (1 + 0.5 * x) + x + rng.normal(size=600)
    spec = cm.Spec("A ~ site + x", "Y ~ A * x + site")
    found = [
        cm.fit(spec, data.assign(site=np.array(list(names))[site]), methods=method).tidy()
        for names in ("abcd", "cbad", "dcba")
    ]
    for other in found[1:]:
        assert list(other["estimate"]) == approx(list(found[0]["estimate"]), abs=1e-4)


def test_collinearity_is_not_called_separation():
    data = shapes.cohort("normal", 600, rng := np.random.default_rng(1))[1]
    data["L2"] = data["L"] + 1e-3 * rng.normal(size=600)
    fit = cm.fit(cm.Spec("A ~ L + L2", "Y ~ A + L + L2"), data, methods=["FI", cm.MI(5)], seed=1)
    assert len(fit.methods) == 2 and "separation" not in codes(fit)


def test_a_column_that_the_subsample_lacks_does_not_mislead_the_solver(monkeypatch):
    data = shapes.cohort("skewed", 1100, np.random.default_rng(1))[1]
    others = np.setdiff1d(
        np.arange(1100), np.random.default_rng(0).choice(1100, 400, replace=False)
    )
    data["rare"] = data.index.isin(others[:8])
    spec = cm.Spec("A ~ C1 + L", "Y ~ A + C1 + L + rare")
    whole = cm.fit(spec, data, methods="FI", estimators="gformula").tidy()
    monkeypatch.setattr(integration, "_PILOT_ROWS", 400)
    pd.testing.assert_frame_equal(
        cm.fit(spec, data, methods="FI", estimators="gformula").tidy(), whole, rtol=1e-3
    )


def test_variables_that_no_row_shows_together_are_named():
    full = shapes.cohort("normal", 300, np.random.default_rng(1))[0]
    data = full.assign(L=full["L"].mask(full.index < 150), C1=full["C1"].mask(full.index >= 150))
    fit = cm.fit(cm.Spec("A ~ C1 + L", "Y ~ A + C1 + L"), data, methods=cm.MI(2), seed=1)
    assert any("C1 and L" in note for note in notes(fit, "never-observed-together"))
