"""The samplers, held to exact posteriors and to the data before deletion."""

import numpy as np
import pandas as pd
import pytest
from noted import codes, notes, warned
from scipy import special

import cmformula as cm
from cmformula.methods.machinery.two_level.regression import Clusters, sampled
from cmformula.models.density import Inputs
from cmformula.models.families import FAMILIES
from cmformula.models.random_intercept import Clustered, fitted

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
FEW = [cm.SMC(m=10, iterations=1), cm.MI(m=10, iterations=1)]


@pytest.mark.parametrize("name", ["gaussian", "binomial", "poisson"])
def test_the_posterior_is_near_the_likelihood(name):
    rng, family, codes_ = np.random.default_rng(3), FAMILIES[name], np.repeat(np.arange(150), 6)
    x = np.vstack([np.ones(900), rng.normal(size=900), rng.normal(size=150)[codes_]])
    eta = np.array([0.2, 0.5, -0.4]) @ x + 0.9 * rng.normal(size=150)[codes_]
    y = family.density.of(eta, np.zeros(family.shapes), eta).from_normal(rng.normal(size=900))
    inputs, size = Inputs(x, y), 3 + family.shapes
    chunk = Clustered(inputs, np.arange(0, 900, 6), np.ones(150))
    best = fitted(family, [chunk], np.append(np.zeros(size), 1.0))
    errors = np.sqrt(np.diag(np.linalg.inv(best.last.information)))
    chain = sampled(family, inputs, Clusters(codes_, np.ones(150)), 1e-6 * np.eye(size), True)
    draws = []
    for cycle in range(900):
        chain.update(inputs, rng, tuning=cycle < 40)
        draws.append(np.append(chain.theta, chain.spread))
    draws = np.array(draws[40:])
    assert abs((draws.mean(axis=0) - best.theta) / errors).max() < 0.45
    assert draws.std(axis=0) == pytest.approx(errors, rel=0.15)


def schools(seed, count, size):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(count), size)

    def shared():
        return rng.normal(size=count)[g]

    z, n = shared(), len(g)
    x = 0.4 * z + 0.8 * shared() + 0.7 * rng.normal(size=n)
    b = 1.0 * (rng.random(n) < special.expit(0.5 * x + shared()))
    y = 0.5 * (x + z + b + x * z) + 0.3 * x**2 + shared() + rng.normal(size=n)
    full = pd.DataFrame({"g": g, "x": x, "z": z, "b": b, "y": y})
    score = (y - y.mean()) / y.std()
    data = full.copy()
    for name in "xb":
        data.loc[(rng.random(n) < special.expit(score - 1.2)) | (shared() > 1.3), name] = np.nan
    data.loc[rng.random(count)[g] < special.expit(np.bincount(g, score)[g] / size - 1), "z"] = (
        np.nan
    )
    return full, data


def test_smc_recovers_interactions_and_curves_that_mi1_loses():
    formula, (full, data) = "y ~ x * z + I(x^2) + b + (1 | g)", schools(1, 700, 5)
    before = cm.lmer(formula, full, methods="CC").tidy().set_index("term")
    table = cm.lmer(formula, data, methods=FEW, seed=1).tidy()
    table["off"] = (table["estimate"] - table["term"].map(before["estimate"])) / table["std_error"]
    off = table.set_index(["method", "term"])["off"]
    assert off["SMC"].abs().max() < 2
    assert off["MI1", "x:z"] < -3


def test_a_missing_cluster_value_has_its_exact_conditional_distribution():
    """Only a cluster's mean of y tells of z, by the line that the complete clusters give."""
    rng, g = np.random.default_rng(2), np.repeat(np.arange(1500), 3)
    z = rng.normal(size=1500)
    y = z[g] + 0.5 * rng.normal(size=1500)[g] + rng.normal(size=4500)
    data = pd.DataFrame({"g": g, "y": y, "z": np.where(g < 300, np.nan, z[g])})
    fit = cm.lmer("y ~ z + (1 | g)", data, methods=FEW, seed=1)
    means = np.bincount(g, y) / 3
    line = np.polyval(np.polyfit(means[300:], z[300:], 1), means)
    for method in fit.methods:
        rows = fit[method].completed().query("`.id` < 900")
        errors = rows["z"] - line[g[rows[".id"]]]
        assert errors.mean() == pytest.approx(0, abs=0.04)
        assert errors.var() == pytest.approx(np.var((z - line)[300:]), rel=0.1)


def test_drop_out_gives_the_likelihood_of_the_observed_visits():
    rng = np.random.default_rng(4)
    y = rng.normal(size=(300, 1)) + 0.6 * rng.normal(size=(300, 4)) + 0.3 * np.arange(4)
    y[:, 1:][np.cumsum(y[:, :3] > 0.8, axis=1) > 0] = np.nan
    data = pd.DataFrame({"id": np.arange(1200) // 4, "t": np.arange(1200) % 4, "y": y.ravel()})
    fit = cm.lmer("y ~ t + (1 | id)", data, seed=1)
    table = fit.tidy().query("term == 't'").set_index("method")
    for method in ("SMC", "MI1"):
        gap = table.loc[method, "estimate"] - table.loc["CC", "estimate"]
        assert abs(gap) < 0.4 * table.loc["CC", "std_error"]
        assert table.loc[method, "std_error"] == pytest.approx(table.loc["CC", "std_error"], 0.25)
    ignoring = cm.lm("y ~ t", data, cluster="id", methods=["FI", "MI1"], seed=1)
    for code in ("imputation-ignores-clusters", "strong-clustering"):
        assert code in warned(ignoring) - codes(fit)
        assert "(1 | id)" in notes(ignoring, code)[0]


def test_a_cluster_has_one_value_of_its_own_variables():
    _, data = schools(5, 60, 4)
    rng = np.random.default_rng(0)
    data["kind"] = rng.choice(["p", "q", "r", None], 60)[data["g"]]
    data["mood"] = rng.choice(["low", "fair", "high", None], 240)
    known = data["z"].copy()
    data.loc[data.index % 4 > 1, "z"] = np.nan
    untouched = data.copy()
    fit = cm.lmer("y ~ x + z + kind + mood + (1 | g)", data, methods=FEW, seed=1)
    pd.testing.assert_frame_equal(data, untouched)
    for method in fit.methods:
        rows = fit[method].completed()
        by_cluster = rows.groupby([".imp", data["g"].to_numpy()[rows[".id"]]])
        assert (by_cluster[["z", "kind"]].nunique() == 1).all(axis=None)
        assert by_cluster["mood"].nunique().max() > 1
        seen = known.to_numpy()[rows[".id"]]
        assert (np.isnan(seen) | (rows["z"] == seen)).all()
    lines = dict(line.split(":", 1) for line in str(fit.summary()).split("\n") if ":" in line)
    assert "z, kind" in lines["By cluster"]
    assert "x, mood" in lines["By row"]
    assert f"z in {known.notna().sum() // 2} rows" in lines["Filled"]


def test_a_seed_repeats_the_chain_whatever_else_is_fitted():
    _, data = schools(6, 40, 4)
    one = cm.lmer("y ~ x + z + (1 | g)", data, methods=FEW[0], seed=3)
    both = cm.lmer("y ~ x + z + (1 | g)", data, methods=FEW[::-1], seed=3, n_jobs=2)
    pd.testing.assert_frame_equal(one["SMC"].tidy(), both["SMC"].tidy())


def test_pairs_that_lack_a_strongly_clustered_covariate_still_mix():
    rng, g = np.random.default_rng(7), np.repeat(np.arange(200), 2)
    x = rng.normal(size=200)[g] + 0.05 * rng.normal(size=400)
    y = x + 0.3 * rng.normal(size=200)[g] + 0.3 * rng.normal(size=400)
    lost = (rng.random(200) < special.expit(np.bincount(g, y) / 2 - 1))[g]
    data = pd.DataFrame({"g": g, "y": y, "x": np.where(lost, np.nan, x)})
    fit = cm.lmer("y ~ x + (1 | g)", data, methods=cm.SMC(m=20), seed=1)
    assert "poor-mixing" not in codes(fit)
    assert fit["SMC"].variances()["estimate"][0] == pytest.approx(0.3, abs=0.06)


def test_matching_among_tied_clusters_varies_as_a_bayesian_bootstrap_does():
    """The outcome tells nothing of z, so the mean of n0 values from n1 donors has the variance
    s^2 (1 / n0 + 1 / n1) over imputations. Ties broken at random give only the first term."""
    rng, g = np.random.default_rng(1), np.repeat(np.arange(400), 2)
    z = np.where(np.arange(400) < 100, rng.exponential(size=400), np.nan)
    data = pd.DataFrame({"g": g, "z": z[g], "y": rng.integers(2, size=800)})
    fit = cm.lmer("y ~ z + (1 | g)", data, methods=cm.MI(100, draw="pmm"), seed=1)
    table = fit["MI1"].completed()
    means = table[table[".id"] >= 200].groupby(".imp")["z"].mean()
    assert means.var() == pytest.approx(np.nanvar(z) * (1 / 300 + 1 / 100), rel=0.35)
