"""With nothing missing, a random intercept is held to lme4 and to numerical derivatives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from noted import codes
from scipy import integrate, special, stats

import cmformula as cm
from cmformula.models.density import Inputs
from cmformula.models.families import FAMILIES
from cmformula.models.random_intercept import Clustered, integral

FOLDER = Path(__file__).parents[1] / "r_output"
DATA, LME4 = pd.read_csv(FOLDER / "mixed_data.csv"), pd.read_csv(FOLDER / "mixed.csv")
RIGHT = " ~ x * a + z + kind + (1 | g)"
FITS = {
    "linear": (f"y{RIGHT}", "gaussian", None),
    "singular": (f"flat{RIGHT}", "gaussian", None),
    "logit": (f"event{RIGHT}", "binomial", None),
    "probit": (f"event{RIGHT}", "binomial", "probit"),
    "cloglog": (f"event{RIGHT}", "binomial", "cloglog"),
    "sticky": (f"sticky{RIGHT}", "binomial", None),
    "poisson": (f"count{RIGHT} + offset(log(time))", "poisson", None),
}


@pytest.mark.parametrize("name", FITS)
def test_equals_lme4(name):
    formula, family, link = FITS[name]
    fit = cm.glmer(formula, DATA, family, link=link, methods="CC")
    theirs = LME4[LME4["name"] == name].set_index("term")
    ours = pd.concat([fit.tidy(), fit["CC"].variances()]).set_index("term")["estimate"]
    gaps = (ours[theirs.index] - theirs["estimate"]).abs()
    assert (gaps < 0.001 * theirs["error"].fillna(1.0)).all()
    assert ("no-cluster-variance" in codes(fit)) == (name == "singular")


def test_a_variance_of_zero_still_has_an_upper_limit():
    table = cm.lmer(f"flat{RIGHT}", DATA, methods="CC")["CC"].variances().set_index("term")
    assert table.loc["ICC", "conf_low"] == 0
    assert 0.02 < table.loc["ICC", "conf_high"] < 0.2


@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson", "negbin", "gamma(log)"])
def test_derivatives_are_those_of_the_integral(name):
    family, rows = FAMILIES[name], DATA.sort_values("g")
    y = {"gaussian": rows["flat"], "binomial": rows["event"], "gamma(log)": rows["count"] + 0.5}
    x = np.vstack([np.ones(len(rows)), rows["x"]])
    inputs = Inputs(x, y.get(name, rows["count"]).to_numpy(float))
    starts = np.flatnonzero(np.diff(rows["g"], prepend=0))
    chunks = [Clustered(inputs, starts, np.linspace(0.5, 2, len(starts)))]
    theta = np.array([0.2, 0.4, *[0.3] * family.shapes, 0.8])
    at = integral(family, chunks, theta, None, 31)
    for step, slope, curve in zip(1e-5 * np.eye(len(theta)), at.gradient, at.information):
        up, down = (integral(family, chunks, theta + s, None, 31) for s in (step, -step))
        assert (up.value - down.value) / 2e-5 == pytest.approx(slope, rel=1e-5, abs=1e-5)
        assert (down.gradient - up.gradient) / 2e-5 == pytest.approx(curve, rel=1e-4, abs=1e-4)


SPEC = cm.Spec("a ~ x + z", f"event{RIGHT}")


def test_the_g_formula_averages_over_the_intercept():
    fit = cm.fit(SPEC, DATA, methods="CC", estimators="gformula")
    beta, spread = fit["CC"].coef()["Estimate"], fit["CC"].variances()["estimate"][0]
    for arm, mean in zip(fit.means()["arm"], fit.means()["estimate"]):
        x = cm.model_matrix("~ x * a + z + kind", DATA.assign(a=int(arm)))
        eta = (x @ beta).to_numpy()
        exact = integrate.quad(
            lambda z, eta=eta: special.expit(eta + spread * z).mean() * stats.norm.pdf(z), -9, 9
        )
        assert mean == pytest.approx(exact[0], abs=1e-7)


@pytest.mark.parametrize("outcome", ["event", "y", "count"])
def test_the_sandwich_is_that_of_numerical_influences(outcome):
    data = DATA[DATA["g"] <= 16]
    family = {"count": "poisson"} if outcome == "count" else None
    spec = cm.Spec("a ~ x", f"{outcome} ~ a + x + (1 | g)", family=family)
    options = {"methods": "CC", "estimators": ["gformula", "AIPW", "regression"]}

    def table(weights):
        weighted = data.assign(w=weights)
        return cm.fit(spec, weighted, weights="w", variance="sandwich", **options).tidy()

    step, centre = 1e-3, table(1.0)
    influences = [
        (table(1 + step * (data["g"] == g))["estimate"] - centre["estimate"]) / step
        for g in range(1, 17)
    ]
    expected = np.sqrt(np.square(influences).sum(axis=0) * 16 / 15)
    assert centre["std_error"].to_numpy() == pytest.approx(expected, rel=5e-3)


def test_a_cluster_weight_of_two_is_a_second_copy():
    copies = DATA[DATA["g"] <= 20].assign(g=lambda d: d["g"] + 100)
    long = cm.glmer(f"event{RIGHT}", pd.concat([DATA, copies]), "binomial", methods="CC")
    weighted = DATA.assign(w=1.5 * (1 + (DATA["g"] <= 20)))
    short = cm.glmer(f"event{RIGHT}", weighted, "binomial", methods="CC", weights="w")
    assert short.tidy()["estimate"].tolist() == pytest.approx(long.tidy()["estimate"], abs=1e-4)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.01, 1000))
def test_order_labels_and_units_do_not_matter(seed, unit):
    changed = DATA.sample(frac=1, random_state=seed)
    changed = changed.assign(g="s" + (changed["g"] * 7 % 61).astype(str), y=changed["y"] * unit)
    fits = [cm.lmer(f"y{RIGHT}", each, methods="CC") for each in (DATA, changed)]
    first, second = (fit.tidy()[["estimate", "std_error"]].to_numpy() for fit in fits)
    assert second == pytest.approx(first * unit, rel=1e-5)
