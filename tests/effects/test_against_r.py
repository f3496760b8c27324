"""With nothing missing: nnet's multinomial model, survey's stratified errors and mitml's D1."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from noted import notes
from pytest import approx

import cmformula as cm
from cmformula.inference.joint import joint_test
from cmformula.inference.rubin import rubin

FOLDER = Path(__file__).parents[1] / "r_output"
DATA = pd.read_csv(FOLDER / "arms_data.csv")
R = dict(list(pd.read_csv(FOLDER / "arms.csv").groupby("name")))
ADJUSTED = cm.Spec("arm ~ x + sex", "y ~ arm + x + sex")
DESIGNS = {
    "nested": {"cluster": "psu"},
    "rows": {},
    "lonely": {"cluster": "lonely"},
    "jackknife": {"cluster": "psu", "variance": "jackknife"},
}
TEST = ["statistic", "df", "df_denominator", "p_value"]


def agrees(table, name, rel=1e-6):
    return np.asarray(table) == approx(R[name][["estimate", "error"]].to_numpy(), rel=rel)


def test_the_multinomial_model():
    table = cm.fit(ADJUSTED, DATA, methods="CC", variance="sandwich")["CC"].coef("treatment")
    assert list(table.index[2:4]) == ["b:sexm", "c:(Intercept)"]
    assert agrees(table[["Estimate", "Std. Error"]], "multinom", 1e-5)


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATC", "ATO"])
def test_weighted_means(estimand):
    fit = cm.fit(ADJUSTED, DATA, methods="FI", estimators="Hajek", estimand=estimand, treated="c")
    a, b, c = R[estimand]["estimate"]
    assert list(fit.means()["estimate"]) == approx([a, b, c], rel=1e-6)
    pairs = fit.contrasts()
    assert dict(zip(pairs["contrast"], pairs["estimate"])) == approx(
        {"b vs a": b - a, "c vs a": c - a, "c vs b": c - b}, abs=1e-5
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_stratified_designs(design):
    def fitted(spec, **more):
        options = {"methods": "CC", "weights": "w", "strata": "stratum", **DESIGNS[design]}
        return cm.fit(spec, DATA, **{"variance": "sandwich", **options}, **more)

    numbers = ["estimate", "std_error"]
    table = fitted(ADJUSTED, estimators=["gformula", "regression"]).tidy()[numbers]
    assert agrees(table[2:], f"{design} linear")
    assert table[:2].to_numpy() == approx(table[3:5].to_numpy())
    odds = fitted(cm.Spec("arm ~ 1", "event ~ arm"), estimators="AIPW", scale="odds_ratio")
    table = odds.tidy().eval("estimate = log(estimate)")[numbers]
    assert agrees(table, f"{design} odds", 1e-5)
    fit = fitted(cm.Spec("arm ~ 1", "y ~ arm * sex"), estimators="Hajek", by="sex")
    assert agrees(fit.means().query("group != 'All'")[numbers], f"{design} cells")
    assert list(fit.joint_test()[TEST].iloc[0]) == approx(list(R[f"{design} arms"]["estimate"]))
    assert list(fit.heterogeneity()[TEST].iloc[0]) == approx(
        list(R[f"{design} groups"]["estimate"])
    )
    assert any("stratum is 5" in n for n in notes(fit, "lonely-cluster")) == (design == "lonely")


@pytest.mark.parametrize("cluster", ["psu", "lonely", None])
def test_resampling_within_strata_is_near_the_sandwich(cluster):
    def errors(variance):
        options = {"weights": "w", "strata": "stratum", "cluster": cluster, "variance": variance}
        fit = cm.fit(cm.Spec("arm ~ 1", "y ~ arm"), DATA, methods="CC", seed=1, **options)
        return fit.means()["std_error"].to_numpy()

    assert errors(cm.Bootstrap(500)) == approx(errors("analytic"), rel=0.12)
    assert errors(cm.Jackknife(2)) == approx(errors("analytic"), rel=0.12)


@pytest.mark.parametrize(("m", "df"), [(2, np.inf), (10, np.inf), (10, 40)])
def test_d1(m, df):
    pooled = rubin(DATA[["x", "y"]][:m].to_numpy(), [np.array([[9, 2], [2, 12]])], df)
    assert list(joint_test(pooled, np.eye(2))) == approx(list(R[f"D1 {m} {df}"]["estimate"]))
