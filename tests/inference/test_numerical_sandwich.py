"""Estimates and variances against estimating equations written out and differenced here."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import expit, logit

import cmformula as cm

GRID = np.linspace(-9, 9, 91)[:, None]
FORMULAS = {"sequential": "L ~ C", "odds ratio": "L ~ C + A", "conditional": "L ~ C + A + Y"}


def cohort():
    data = cm.datasets.evans(250, seed=3)
    rng = np.random.default_rng(0)
    return data.assign(Y=data["Y"] / 2 + 3, w=rng.uniform(0.5, 2, 250), site=np.arange(250) % 40)


class Stacked:
    """Each row has a column of 91 values of L: the grid, or its observed value repeated."""

    def __init__(self, data, method, form, estimator, estimand, delta=0.0):
        self.method, self.form, self.estimator, self.estimand = method, form, estimator, estimand
        self.c, self.a, self.y = (data[name].to_numpy(float) for name in "CAY")
        self.seen, self.delta = data["L"].notna().to_numpy(), delta
        self.grid = GRID + np.zeros(len(data))
        self.filled = np.where(self.seen, data["L"].to_numpy(), self.grid)
        self.sizes = {
            "t": 3 + list(FORMULAS).index(form),
            "t_e": 3,
            "t_m": 5,
            "e": 3,
            "m": 5,
            "pi": 4,
            "mu": 2,
        }

    def split(self, theta):
        return dict(zip(self.sizes, np.split(theta, np.cumsum(list(self.sizes.values()))[:-1])))

    @staticmethod
    def regression(columns, response, theta, gaussian):
        x = np.array(np.broadcast_arrays(*columns, response)[:-1])
        if not gaussian:
            p = expit(np.tensordot(theta, x, 1))
            return np.log(np.where(response, p, 1 - p)), x * (response - p)
        sigma = np.exp(theta[-1])
        z = (response - np.tensordot(theta[:-1], x, 1)) / sigma
        return stats.norm.logpdf(z) - theta[-1], np.vstack([x * z / sigma, [z * z - 1]])

    def treatment(self, theta, values):
        return self.regression([1, values, self.c], self.a, theta, False)

    def outcome(self, theta, values):
        return self.regression([1, self.a, values, self.c], self.y, theta, True)

    def law(self, p, values, tilt=0.0):
        columns = [1, self.c, self.a, self.y][: len(p["t"]) - 1]
        own, e, m = (
            self.regression(columns, values, p["t"], True),
            self.treatment(p["t_e"], values),
            self.outcome(p["t_m"], values),
        )
        log = (
            own[0]
            + (self.form == "sequential") * e[0]
            + (self.form != "conditional") * m[0]
            + tilt * values
        )
        weights = np.exp(log - log.max(axis=0))
        return weights / weights.sum(axis=0), np.vstack([own[1], e[1], m[1]])

    def effect(self, p, values):
        a, y = self.a, self.y
        e = expit(p["e"][0] + p["e"][1] * values + p["e"][2] * self.c)
        m0 = p["m"][0] + p["m"][2] * values + p["m"][3] * self.c
        population, share = {"ATE": (1, 1), "ATT": (a, e), "ATC": (1 - a, 1 - e)}[self.estimand]
        rows = []
        for w, m, mu in zip(
            (a * share / e, (1 - a) * share / (1 - e)), (m0 + p["m"][1], m0), p["mu"]
        ):
            rows.append(
                {
                    "IPW": w * y - population * mu,
                    "Hajek": w * (y - mu),
                    "AIPW": w * (y - m) + population * (m - mu),
                    "gformula": population * (m - mu),
                }[self.estimator]
            )
        return np.array(rows)

    def __call__(self, theta):
        p = self.split(theta)
        fractions, scores = self.law(p, self.filled)
        x = np.array([np.ones_like(self.c), self.c, self.a, self.y])
        chance = expit(p["pi"] @ x)
        inverse = self.seen / chance / len(GRID)
        tilted = self.law(p, self.filled, self.delta)[0]
        table = {"FI": tilted, "CC": self.seen / len(GRID)}.get(self.method, inverse)
        effect = (table * self.effect(p, self.filled)).sum(axis=1)
        if (self.method, self.estimator) == ("IPCW", "IPW"):  # it divides by the true count
            population = {"ATE": 1, "ATT": self.a, "ATC": 1 - self.a}[self.estimand]
            effect += (self.seen / chance - 1) * population * p["mu"][:, None]
        if self.method == "DR":
            expected = (self.law(p, self.grid)[0] * self.effect(p, self.grid)).sum(axis=1)
            effect += (1 - self.seen / chance) * expected
        return np.vstack(
            [
                (fractions * scores).sum(axis=1),
                (table * self.treatment(p["e"], self.filled)[1]).sum(axis=1),
                (
                    (fractions if self.method == "DR" else table)
                    * self.outcome(p["m"], self.filled)[1]
                ).sum(axis=1),
                x * (self.seen - chance),
                effect,
            ]
        )

    def start(self, data):
        import statsmodels.formula.api as smf

        def linear(formula):
            fit = smf.ols(formula.replace("C", "Q('C')"), data).fit()
            return [*fit.params, np.log(fit.scale) / 2]

        models = [0, 0, 0, *linear("Y ~ A + L + C")]
        return np.array([*linear(FORMULAS[self.form]), *models, *models, 0, 0, 0, 0, 3, 3])


def numerical(data, equations, contrast, weights, clusters):
    total = lambda theta: equations(theta) @ weights  # noqa: E731
    solved = optimize.root(total, equations.start(data), tol=1e-10)
    assert abs(solved.fun).max() < 1e-6
    steps = 1e-5 * np.eye(len(solved.x))
    bread = np.array([total(solved.x + step) - total(solved.x - step) for step in steps]).T / 2e-5
    slope = (
        np.array([contrast(solved.x + step) - contrast(solved.x - step) for step in steps]) / 2e-5
    )
    influence = slope @ np.linalg.solve(bread, equations(solved.x) * weights)
    if clusters is None:
        return contrast(solved.x), np.sqrt(influence @ influence)
    sums = pd.Series(influence).groupby(clusters).sum()
    return contrast(solved.x), np.sqrt((sums**2).sum() * len(sums) / (len(sums) - 1))


@pytest.mark.parametrize(
    ("method", "form", "estimator", "estimand", "scale", "survey", "delta"),
    [
        ("FI", "sequential", "IPW", "ATE", "difference", False, 0),
        ("FI", "sequential", "AIPW", "ATT", "ratio", True, 0),
        ("FI", "odds ratio", "Hajek", "ATC", "difference", False, 0),
        ("FI", "conditional", "gformula", "ATT", "difference", True, 0),
        ("FI", "conditional", "AIPW", "ATE", "difference", False, 0.8),
        ("FI", "sequential", "IPW", "ATC", "difference", True, -0.5),
        ("CC", "sequential", "AIPW", "ATC", "difference", False, 0),
        ("CC", "sequential", "Hajek", "ATE", "ratio", True, 0),
        ("IPCW", "sequential", "IPW", "ATT", "difference", False, 0),
        ("IPCW", "sequential", "AIPW", "ATE", "difference", True, 0),
        ("DR", "sequential", "AIPW", "ATE", "difference", False, 0),
        ("DR", "odds ratio", "AIPW", "ATC", "ratio", True, 0),
        ("DR", "conditional", "AIPW", "ATT", "difference", False, 0),
    ],
)
def test_against_stacked_equations(method, form, estimator, estimand, scale, survey, delta):
    data, spec = cohort(), cm.Spec("A ~ L + C", "Y ~ A + L + C", FORMULAS[form])
    design = {"weights": "w", "cluster": "site"} if survey else {}
    fit = cm.fit(
        spec,
        data,
        methods=method,
        estimators=estimator,
        estimand=estimand,
        scale=scale,
        variance="sandwich",
        **design,
    )
    found = (fit.sensitivity("L", [delta]) if delta else fit).tidy().iloc[0]
    link = np.log if scale == "ratio" else float
    expected = numerical(
        data,
        Stacked(data, method, form, estimator, estimand, delta),
        lambda theta: link(theta[-2]) - link(theta[-1]),
        data["w"].to_numpy() if survey else np.ones(len(data)),
        data["site"].to_numpy() if survey else None,
    )
    assert link(found["estimate"]) == approx(expected[0], abs=2e-6)
    assert found["std_error"] == approx(expected[1], rel=5e-5)


def finite_difference_error(run, data, groups):
    """The sandwich is the sum of the estimate's squared derivatives in the clusters' weights."""
    slopes = []
    for group in groups:
        changed = [
            data.assign(w=data["w"] * (1 + step * (data["group"] == group)))
            for step in (0.02, -0.02)
        ]
        slopes.append((run(changed[0])["estimate"] - run(changed[1])["estimate"]) / 0.04)
    return np.sqrt((np.array(slopes) ** 2).sum(axis=0) * len(slopes) / (len(slopes) - 1))


@pytest.mark.parametrize("method", ["FI", "DR", "MissI", "SepPS", "Naive"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_mixed_types_against_derivatives_in_the_weights(method, family):
    import cohorts

    rng = np.random.default_rng(2)
    data = cohorts.mixed(rng, 400).assign(w=1.0, group=np.arange(400) % 4)
    if family == "poisson":
        data["Y"] += rng.poisson(2, 400)
    spec = cm.Spec("A ~ C + L1 + G", "Y ~ A * L1 + C + G", family={"Y": family})

    def run(rows):
        options = {"estimators": ["AIPW", "regression"], "weights": "w", "cluster": "group"}
        return cm.fit(
            spec,
            rows,
            methods=method,
            trim=(0.2, 0.9) if method == "FI" else None,
            variance="sandwich",
            **options,
        ).tidy()

    assert run(data)["std_error"].to_numpy() == approx(
        finite_difference_error(run, data, range(4)), rel=0.01
    )


def test_odds_ratio_of_a_two_by_two_table():
    data = pd.DataFrame(
        {
            "A": np.repeat([1, 1, 0, 0], [30, 20, 15, 35]),
            "Y": np.repeat([1, 0, 1, 0], [30, 20, 15, 35]),
        }
    )
    table = cm.fit(
        cm.Spec("A ~ 1", "Y ~ A"), data, methods="CC", scale="odds_ratio", variance="sandwich"
    ).tidy()
    error = np.sqrt(1 / 30 + 1 / 20 + 1 / 15 + 1 / 35)
    assert np.log(table["estimate"]).to_numpy() == approx(logit(0.6) - logit(0.3))
    assert table["std_error"].to_numpy() == approx(error)
    assert table["conf_high"].to_numpy() == approx(3.5 * np.exp(1.959964 * error))
