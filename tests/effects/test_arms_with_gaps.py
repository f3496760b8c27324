"""Three arms and an incomplete modifier, against equations written out and differenced here."""

import arms
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize
from scipy.special import expit, softmax

import cmformula as cm
from cmformula.methods.machinery import imputed

SIZES = {"t": 2, "t_e": 6, "t_m": 8, "e": 6, "m": 8, "pi": 5, "mu": 9}
LEVELS = np.array([[0.0], [1.0]])


def cohort(n=400):
    rng = np.random.default_rng(4)
    data, rows = arms.cohort(rng, n), np.arange(n)
    return data.assign(Y=data["Y"] + 4, w=rng.uniform(0.5, 2, n), layer=rows % 4, psu=rows % 3)


class Stacked:
    """Each row has a column of the two values of G."""

    def __init__(self, data, method, estimator, estimand):
        self.method, self.estimator, self.estimand = method, estimator, estimand
        self.c, self.y, self.seen = (
            data["C"].to_numpy(),
            data["Y"].to_numpy(),
            data["G"].notna().to_numpy(),
        )
        self.a = 1.0 * (data["A"].to_numpy(str) == arms.ARMS[:, None])[:, None]
        self.g, self.matches = LEVELS + 0 * self.c, data["G"].to_numpy() == LEVELS
        self.x = np.array([1 + 0 * self.g, self.c + 0 * self.g, self.g])

    def chances(self, theta):
        logits = np.tensordot(np.vstack([np.zeros(3), theta.reshape(2, 3)]), self.x, 1)
        e = softmax(logits, axis=0)
        return e, ((self.a - e)[1:, None] * self.x).reshape(6, 2, -1)

    def design(self, a):
        return np.vstack([self.x, a[1:] + 0 * self.g, a[1:] * self.g])

    def outcome(self, theta):
        x = self.design(self.a)
        z = (self.y - np.tensordot(theta[:-1], x, 1)) / np.exp(theta[-1])
        return np.exp(-z * z / 2), np.vstack([x * z, [z * z - 1]])

    def means(self, p):
        e = self.chances(p["e"])[0]
        m = np.array(
            [np.tensordot(p["m"][:-1], self.design(a[:, None, None]), 1) for a in np.eye(3)]
        )
        h = {"ATE": 1, "ATT": e[2], "ATC": e[1], "ATO": 1 / (1 / e).sum(axis=0)}[self.estimand]
        t, w = {"ATT": self.a[2], "ATC": self.a[1]}.get(self.estimand, h), self.a * h / e
        mu = p["mu"].reshape(3, 3, 1, 1)
        rows = {
            "IPW": w * self.y - t * mu,
            "Hajek": w * (self.y - mu),
            "AIPW": w * (self.y - m) + t * (m - mu),
            "gformula": t * (m - mu),
        }[self.estimator]
        return (rows * np.array([1 + 0 * self.g, 1 - self.g, self.g])[:, None]).reshape(9, 2, -1)

    def __call__(self, theta):
        p = dict(zip(SIZES, np.split(theta, np.cumsum(list(SIZES.values()))[:-1])))
        share = expit(p["t"][0] + p["t"][1] * self.c)
        (e, of_e), (density, of_m) = self.chances(p["t_e"]), self.outcome(p["t_m"])
        law = np.where(self.g, share, 1 - share) * (e * self.a).sum(axis=0) * density
        law /= law.sum(axis=0)
        fractions = np.where(self.seen, self.matches, law)
        x = np.array([1 + 0 * self.c, self.c, *self.a[1:, 0], self.y])
        chance = expit(p["pi"] @ x)
        table = {"FI": fractions, "CC": self.matches}.get(self.method, self.matches / chance)
        doubly = self.method == "DR"
        pieces = [
            fractions * np.vstack([self.x[:2] * (self.g - share), of_e, of_m]),
            table * self.chances(p["e"])[1],
            (fractions if doubly else table) * self.outcome(p["m"])[1],
            (x * (self.seen - chance))[:, None],
            (table + doubly * (1 - self.seen / chance) * law) * self.means(p),
        ]
        return np.vstack([piece.sum(axis=1) for piece in pieces])


@pytest.mark.parametrize(
    ("method", "estimator", "estimand", "scale", "survey"),
    [
        ("FI", "IPW", "ATE", "difference", False),
        ("FI", "AIPW", "ATO", "ratio", True),
        ("FI", "Hajek", "ATT", "difference", True),
        ("FI", "gformula", "ATO", "difference", False),
        ("CC", "AIPW", "ATC", "ratio", False),
        ("IPCW", "IPW", "ATO", "difference", True),
        ("IPCW", "Hajek", "ATE", "difference", False),
        ("DR", "AIPW", "ATE", "difference", True),
        ("DR", "AIPW", "ATT", "ratio", False),
        ("DR", "AIPW", "ATO", "difference", False),
    ],
)
def test_against_stacked_equations(method, estimator, estimand, scale, survey):
    data = cohort()
    equations, weights = Stacked(data, method, estimator, estimand), data["w"].to_numpy() ** survey
    model = [4, 1, 1, 0.5, 1, 0.6, -0.4, 0]
    start = np.concatenate([np.zeros(8), model, np.zeros(6), model, np.zeros(5), np.full(9, 5)])
    solved = optimize.root(lambda theta: equations(theta) @ weights, start, tol=1e-11)
    assert abs(solved.fun).max() < 1e-6
    steps = 1e-5 * np.eye(len(start))
    bread = (
        np.array([(equations(solved.x + s) - equations(solved.x - s)) @ weights for s in steps]).T
        / 2e-5
    )
    influence = pd.DataFrame(np.linalg.solve(bread, equations(solved.x) * weights)[-9:].T)
    if survey:
        sums = influence.groupby([data["layer"], data["psu"]]).sum()
        influence = (sums - sums.groupby("layer").transform("mean")) * np.sqrt(3 / 2)
    means, covariance = solved.x[-9:], (influence.T @ influence).to_numpy()

    design = {"weights": "w", "strata": "layer", "cluster": "psu"} if survey else {}
    options = {"estimand": estimand, "scale": scale, "treated": "c", "reference": "b", **design}
    fit = cm.fit(
        arms.SPEC,
        data,
        methods=method,
        estimators=estimator,
        by="G",
        variance="sandwich",
        **options,
    )
    assert fit.means()["estimate"].to_numpy() == approx(means, abs=1e-5)
    assert fit.means()["std_error"].to_numpy() == approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    if scale == "ratio":
        means, covariance = np.log(means), covariance / np.outer(means, means)
    pairs, table = np.kron(np.eye(3), [[1, -1, 0], [0, -1, 1], [-1, 0, 1]]), fit.contrasts()
    assert list(table["contrast"][:3]) == ["a vs b", "c vs b", "c vs a"]
    assert (table["statistic"] * table["std_error"]).to_numpy() == approx(pairs @ means, abs=1e-5)
    assert table["std_error"].to_numpy() ** 2 == approx(
        np.diag(pairs @ covariance @ pairs.T), rel=2e-4
    )
    gaps = pairs[6:8] - pairs[3:5]
    wald = gaps @ means @ np.linalg.solve(gaps @ covariance @ gaps.T, gaps @ means)
    assert fit.heterogeneity()["statistic"][0] == approx(wald / 2, rel=1e-3)


@pytest.mark.parametrize("method", ["FI", "DR", "IPCW"])
@pytest.mark.parametrize("estimand", ["ATT", "ATO"])
def test_an_incomplete_arm_and_clipping_against_derivatives_in_the_weights(method, estimand):
    data = cohort(600).assign(w=1.0)
    data = data.assign(A=data["A"].mask(data.index % 7 == 0), Y=1.0 * (data["Y"] > 5))
    options = {"estimand": estimand, "treated": "b", "trim": 0.2, "scale": "odds_ratio", "by": "G"}

    def run(group, step):
        rows = data.assign(w=1 + step * (data["layer"] == group))
        return cm.fit(
            arms.SPEC,
            rows,
            methods=method,
            weights="w",
            cluster="layer",
            variance="sandwich",
            **options,
        ).tidy()

    slopes = [np.log(run(g, 1e-3)["estimate"] / run(g, -1e-3)["estimate"]) / 2e-3 for g in range(4)]
    expected = np.sqrt(np.square(slopes).sum(axis=0) * 4 / 3)
    assert run(0, 0)["std_error"].to_numpy() == approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "method", [cm.MI(4), cm.MI(4, outcome=False), cm.SMC(4)], ids=lambda m: m.name
)
@pytest.mark.parametrize("stacked", [True, False])
def test_imputations_are_pooled_from_their_own_tables(method, stacked, monkeypatch):
    if not stacked:
        monkeypatch.setattr(imputed, "_STACKED_ROWS", 1)
    data = cohort()
    data["A"] = data["A"].mask(data.index % 9 == 0)
    options = {"by": "G", "estimand": "ATO", "scale": "ratio", "estimators": ["IPW", "AIPW"]}
    fit = cm.fit(arms.SPEC, data, methods=method, seed=1, **options)
    tables = fit[method.name].completed().groupby(".imp")
    each = [cm.fit(arms.SPEC, table, methods="CC", **options).contrasts() for _, table in tables]
    logs, errors = np.log([t["estimate"] for t in each]), np.array([t["std_error"] for t in each])
    total = (errors**2).mean(axis=0) + 1.25 * logs.var(axis=0, ddof=1)
    assert np.log(fit.contrasts()["estimate"].to_numpy()) == approx(logs.mean(axis=0), abs=1e-4)
    assert fit.contrasts()["std_error"].to_numpy() == approx(np.sqrt(total), rel=0.01)


def test_the_overall_rows_and_the_pairs_depend_on_neither_by_nor_the_reference():
    data, numbers = cohort(), ["estimate", "std_error"]
    options = {"methods": ["FI", "DR", cm.SMC(3)], "estimators": ["Hajek", "regression"], "seed": 1}
    plain = cm.fit(arms.SPEC, data, **options)
    other = cm.fit(arms.SPEC, data, by="G", reference="c", **options)
    assert other.means().query("group == 'All'")[numbers].to_numpy() == approx(
        plain.means()[numbers].to_numpy()
    )
    assert list(other.joint_test().query("group == 'All'")["p_value"]) == approx(
        list(plain.joint_test()["p_value"])
    )
    assert list(other.tidy().query("group == '1'")["n"])[0] == (data["G"] == 1).sum()
