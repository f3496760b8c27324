"""The cautions of multiple imputation look at every imputation."""

import numpy as np
import pandas as pd
import pytest
from noted import notes

import cmformula as cm
from cmformula.methods.machinery import imputed


@pytest.mark.parametrize("stacked", [True, False])
def test_separation_in_a_later_imputation_is_reported(stacked, monkeypatch):
    """L is seen to be 1 in three controls, so only imputing makes a treated row like them."""
    if not stacked:
        monkeypatch.setattr(imputed, "_STACKED_ROWS", 1)
    rows, rng = np.arange(200), np.random.default_rng(1)
    data = pd.DataFrame(
        {"A": rows % 2, "L": np.where(rows < 100, 1.0 * np.isin(rows, (0, 2, 4)), np.nan)}
    )
    data["Y"] = data["A"] + rng.normal(size=200)
    spec, later_only = cm.Spec("A ~ L", "Y ~ A + L"), 0
    for seed in range(12):
        fit = cm.fit(spec, data, methods=cm.MI(4), seed=seed)
        separated = fit["MI1"].completed().query("A == 1").groupby(".imp")["L"].max() == 0
        assert any("treatment" in n for n in notes(fit, "separation")) == separated.any()
        later_only += separated.any() and not separated[1]
    assert later_only


def test_the_extreme_weights_of_the_summary_are_those_of_overlap():
    data = cm.datasets.corder_yang(300, seed=1)
    noise = np.random.default_rng(1).logistic(size=300)
    data["A"] = 1 * (3 * data["X1"] + 2 * data["X2"].fillna(0) + noise > 0)
    fit = cm.fit(cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2"), data, methods=cm.MI(5), seed=1)
    note = notes(fit, "extreme-weights")[0]
    row = fit.overlap().set_index("arm").loc["treated" if "treated weight" in note else "control"]
    assert f"Row {row['max_weight_row']} " in note and f"count as {row['ess']:,.0f}." in note


def test_each_term_that_separates_some_imputation_is_named():
    rng, n = np.random.default_rng(57), 200
    c, a, y = rng.normal(size=n), 1 * (rng.random(n) < 0.5), 1 * (rng.random(n) < 0.35)
    u = 1.0 * (rng.random(n) < 0.08 * (1 - y))
    v = 1.0 * np.where(u == 1, rng.random(n) < 0.5, rng.random(n) < 0.04 * (1 - y))
    u[rng.random(n) < 0.45], v[rng.random(n) < 0.45] = np.nan, np.nan
    data = pd.DataFrame({"C": c, "A": a, "Y": y, "U": u, "V": v})
    spec = cm.Spec("A ~ C", "Y ~ A + C + U + V")
    fit = cm.fit(spec, data, methods=cm.MI(5), estimators="regression", seed=1)
    events = fit["MI1"].completed().query("Y == 1").groupby(".imp")[["U", "V"]].max()
    assert (events == 0).any().all()
    assert any("U, V" in note for note in notes(fit, "separation"))


@pytest.mark.parametrize("start", ["", "0 +"])
def test_poor_overlap_names_its_cause_with_or_without_an_intercept(start):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"age": rng.normal(60, 8, 600), "G": rng.choice(["a", "b"], 600)})
    data["A"] = 1 * (0.4 * (data["age"] - 60) + rng.logistic(size=600) > 0)
    data["Y"] = rng.normal(size=600)
    fit = cm.fit(cm.Spec(f"A ~ {start} G + age", "Y ~ A + age"), data, methods="CC")
    assert any(" on age." in note for note in notes(fit, "poor-overlap"))


def _sites():
    rng, rows = np.random.default_rng(1), np.arange(360)
    data = pd.DataFrame(rng.normal(size=(360, 2)), columns=["L", "Y"])
    return data.assign(A=rng.integers(2, size=360), site=1 + rows % 4, G=rows // 4 % 2)


@pytest.mark.parametrize(
    ("terms", "lacking", "named"),
    [
        ("factor(site)", "site == 1", "factor(site) = 1"),
        ("factor(site)", "site in (1, 3)", "factor(site) = 1, factor(site) = 3"),
        ("C(site, contr.sum)", "site == 2", "C(site, contr.sum) = 2"),
        ("factor(site) * G", "site == 1", "factor(site) = 1"),
        ("factor(site) * G", "site == 1 and G == 0", "factor(site) = 1 with G = 0"),
    ],
)
def test_the_levels_without_a_value_are_named_whatever_column_is_dropped(terms, lacking, named):
    data = _sites()
    data["L"] = data["L"].mask(data.eval(lacking))
    spec = cm.Spec(f"A ~ L + {terms}", f"Y ~ A + L + {terms}", f"L ~ {terms}")
    found = notes(cm.fit(spec, data, methods="FI"), "level-never-observed")
    assert any(f" of {named}, where L " in note for note in found)


@pytest.mark.parametrize("outcome", ["Y ~ A * G + L", "Y ~ A + L"])
def test_the_unadjusted_gformula_says_that_it_has_no_groups(outcome):
    data = _sites().eval("Y = Y + A * G")
    options = {"methods": "Unadjusted", "by": "G", "estimators": ["gformula", "Hajek"]}
    with pytest.warns(cm.CmformulaWarning, match="Use Hajek"):
        fit = cm.fit(cm.Spec("A ~ G", outcome), data, **options)
    means = data.groupby(["A", "G"])["Y"].mean()
    own = fit.tidy().query("estimator == 'Hajek' and group != 'All'")["estimate"]
    assert list(own) == pytest.approx(list(means[1] - means[0]))
    [note] = notes(fit, "assumed-group-effects")
    assert "Use Hajek" in note and "A:G" not in note
