"""FI's quadrature against plain Monte Carlo, closed forms and known truths."""

import cohorts
import numpy as np
import pandas as pd
import pytest
from noted import codes
from pytest import approx
from scipy.special import expit

import cmformula as cm
from cmformula.likelihood import integration, patterns


def aipw(spec, data, methods="FI", **options):
    fit = cm.fit(spec, data, methods=methods, estimators="AIPW", seed=1, **options)
    assert not fit.failures
    return fit.tidy()


def skewed(n):
    rng = np.random.default_rng(1)
    c = rng.standard_normal(n)
    x = np.exp(0.3 * c + 0.5 * rng.standard_normal(n))
    a = cohorts.coin(rng, -0.5 + 0.5 * x + 0.3 * c)
    y = a + c + x + 1.5 * (x > 1.2) + rng.standard_normal(n)
    return pd.DataFrame(
        {"C": c, "X": np.where(cohorts.coin(rng, -1.5 + 0.3 * y), np.nan, x), "A": a, "Y": y}
    )


@pytest.mark.parametrize(
    ("terms", "left"),
    [
        ("X + I(X > 1.2)", "log(X)"),
        ("ns(X, 3)", "log(X)"),
        ("log(X)", "log(X)"),
        ("sqrt(X) + X", "sqrt(X)"),
        ("poly(X, 2)", "X"),
    ],
)
def test_curved_terms_agree_with_many_random_draws(terms, left):
    spec = cm.Spec("A ~ C + X", f"Y ~ A + C + {terms}", f"{left} ~ C")
    table = aipw(spec, skewed(150), ["FI", cm.FI(draws=6000, label="drawn")])
    assert table["estimate"][0] == approx(table["estimate"][1], abs=0.06 * table["std_error"][0])
    assert table["std_error"][0] == approx(table["std_error"][1], rel=0.01)


def test_a_threshold_in_a_skewed_confounder_is_unbiased():
    spec = cm.Spec("A ~ C + X", "Y ~ A + C + X + I(X > 1.2)", "log(X) ~ C")
    table = aipw(spec, skewed(10_000), ["FI", cm.SMC(5), "DR"])
    assert (abs(table["estimate"] - 1) < 3 * table["std_error"]).all()


@pytest.mark.parametrize("confounders", [None, ["L1 ~ A + C"], ["L1 ~ A + Y + C"]])
def test_many_gaps_in_a_row_with_treatment_and_outcome_among_them(confounders):
    rng = np.random.default_rng(4)
    data = cohorts.eight_incomplete(rng, 500)
    data = data.assign(**{name: data[name].mask(rng.random(500) < 0.15) for name in "AY"})
    data.loc[:15, [f"L{j}" for j in range(1, 7)]] = np.nan
    spec = cohorts.EIGHT.update(confounders=confounders)
    table = aipw(spec, data, ["FI", cm.SMC(30), cm.MI(30, iterations=1)], on_incompatible="warn")
    assert list(table["estimate"]) == approx(
        [table["estimate"][0]] * 3, abs=0.5 * table["std_error"][0]
    )
    assert list(table["std_error"]) == approx([table["std_error"][0]] * 3, rel=0.2)
    assert abs(table["estimate"][0] - 1) < 3 * table["std_error"][0]


def test_sampled_levels_agree_with_listed_ones(monkeypatch):
    data = cohorts.mixed(np.random.default_rng(1), 300)
    data.loc[:40, ["L1", "L2", "B", "G", "Y"]] = np.nan
    listed = aipw(cohorts.MIXED, data, ["FI", "DR"])
    monkeypatch.setattr(
        patterns.Pattern, "scheme", lambda self, level: self.scattered(1024 << level, 0)
    )
    monkeypatch.setattr("cmformula.methods.machinery.expectation._LISTED_ROWS", 10**6)
    sampled = aipw(cohorts.MIXED, data, ["FI", "DR"])
    assert not listed.equals(sampled)
    assert (abs(sampled["estimate"] - listed["estimate"]) < 0.03 * listed["std_error"]).all()
    assert sampled["std_error"].to_numpy() == approx(listed["std_error"].to_numpy(), rel=0.02)


@pytest.mark.parametrize(
    ("family", "size"), [("gaussian", 1), ("binomial", 1), ("poisson", 1), ("poisson", 500)]
)
def test_missing_outcomes_alone_leave_the_complete_row_regression(family, size):
    rng = np.random.default_rng(1)
    c = rng.standard_normal(500)
    a = cohorts.coin(rng, c)
    y = {
        "gaussian": rng.normal(a + c),
        "binomial": cohorts.coin(rng, a + c),
        "poisson": rng.poisson(size * np.exp(0.5 * a + 0.3 * c)),
    }[family]
    data = pd.DataFrame({"C": c, "A": a, "Y": np.where(rng.random(500) < expit(c - 1), np.nan, y)})
    fit = cm.fit(
        cm.Spec("A ~ C", "Y ~ A + C", family={"Y": family}),
        data,
        methods=["FI", "CC"],
        estimators="regression",
    )
    columns = ["estimate", "std_error"]
    assert fit["FI"].tidy()[columns].to_numpy() == approx(
        fit["CC"].tidy()[columns].to_numpy(), rel=1e-3
    )
    assert f"Y {data['Y'].isna().sum()} (" in str(fit.summary())


def test_a_subsample_start_changes_nothing(spec, monkeypatch):
    data = cm.datasets.corder_yang(60_000, seed=1)
    quick = aipw(spec, data)
    monkeypatch.setattr(integration, "_PILOT_ROWS", 10**6)
    thorough = aipw(spec, data)
    assert quick["estimate"][0] == approx(
        thorough["estimate"][0], abs=1e-3 * thorough["std_error"][0]
    )
    assert quick["std_error"][0] == approx(thorough["std_error"][0], rel=1e-3)


def test_a_rule_that_stays_too_coarse_is_reported(monkeypatch):
    data = skewed(300)
    data["Y"] = data["A"] + 30 * np.log(data["X"].fillna(1.3)) ** 3 + data["Y"] / 100
    monkeypatch.setattr(integration, "LEVELS", 2)
    with pytest.warns(cm.CmformulaWarning) as caught:
        fit = cm.fit(cm.Spec("A ~ C + X", "Y ~ A + I(log(X)^3)", "log(X) ~ C"), data, methods="FI")
    assert fit["FI"].convergence.integration_error > 0.1
    assert any(each.message.code == "integration-error" for each in caught)


@pytest.mark.parametrize("method", ["FI", "MI1", "SMC", "DR", "MCDLM"])
def test_a_variable_under_a_log_stays_positive_unless_declared_normal(method):
    spec, data = cm.Spec("A ~ C + log(X)", "Y ~ A + C + log(X)"), skewed(600)
    assert cm.fit(spec, data, methods=method, seed=1)[method].completed()["X"].min() > 0
    with pytest.raises(cm.FormulaError, match=r"log\(X\) ~"):
        cm.fit(spec.update(family={"X": "gaussian"}), data, methods=method, seed=1)


def test_a_term_that_is_undefined_only_far_out_is_accepted():
    data = skewed(300).assign(X=lambda rows: 4.5 + np.log(rows["X"]) * 1.7)
    spec = cm.Spec("A ~ C + log(X)", "Y ~ A + C + log(X)", family={"X": "gaussian"})
    table = aipw(spec, data, ["FI", cm.SMC(20)])
    assert table["estimate"][0] == approx(table["estimate"][1], abs=0.4 * table["std_error"][0])


def test_an_auxiliary_variable_restores_information():
    full = cm.datasets.evans(1000, seed=1, complete=True)
    data = cm.datasets.evans(1000, seed=1).assign(
        Z=full["L"] + np.random.default_rng(0).normal(0, 0.01, 1000)
    )
    spec = cm.Spec("A ~ L + C", "Y ~ A + L + C", "L ~ C + Z")
    expected = aipw(spec, full.assign(Z=data["Z"]))["estimate"][0]
    assert list(aipw(spec, data, ["FI", "MI1"])["estimate"]) == approx([expected] * 2, abs=0.003)


def test_separation_does_not_switch_off_the_check_of_the_rule():
    rng = np.random.default_rng(1)
    confounder, a, rare = rng.standard_normal(2000), rng.integers(2, size=2000), np.arange(2000) < 4
    y = cohorts.coin(rng, 4 * confounder + a) * ~rare
    data = pd.DataFrame(
        {"L": np.where(rng.random(2000) < 0.5, np.nan, confounder), "A": a, "Z": rare, "Y": y}
    )
    fit = cm.fit(
        cm.Spec("A ~ 1", "Y ~ A + L + Z", "L ~ 1"), data, methods="FI", estimators="regression"
    )
    assert "separation" in codes(fit) and 0 < fit["FI"].convergence.integration_error <= 0.02
