"""The analyses that each release recorded, with the features that it added.

The data are well behaved, since a result under separation or tied times may be corrected.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import cmformula as cm

COHORT = ("A ~ X1 + X2 + X3", "Y ~ (X1 + X2 + X3) * A", "X2 ~ X1 + X3")
EXACT = ["FI", "CC", "DR", "IPCW", "MissI", "SepPS", "Naive", "Unadjusted"]
IMPUTING = ["MI1", "MI2", "SMC", "ProR", "MCDLM", "MI-improper", "ImpR"]
TRIALS = [f"{how}-{by}" for how in ("MI", "Mean", "Reg") for by in ("R", "NR", "NRY")] + ["MI-RY"]
EVERY = ["IPW", "Hajek", "AIPW", "gformula", "regression"]
SURVEY = {"weights": "w", "cluster": "site", "estimand": "ATT", "trim": 0.3, "level": 0.9}


def cohort():
    data = cm.datasets.corder_yang(1000, seed=1)
    return data.assign(w=1 + np.arange(1000) % 3, site=np.arange(1000) % 50)


def large_cohort():
    return cm.datasets.corder_yang(6000, seed=1)


def trial():
    return cm.datasets.kamat_reiter(1000, seed=1)


def clinic(n=1000):
    """Outcomes of each kind. RandomState's stream is the same in every version of NumPy."""
    rng, row = np.random.RandomState(1), np.arange(n)
    x, sex = rng.normal(size=n), rng.choice(["f", "m"], n)
    lab = 0.5 * x + rng.normal(size=n)
    a = (rng.rand(n) < expit(0.3 * x + 0.3 * lab)).astype(int)
    arm = np.digitize(0.3 * x + 0.3 * lab + rng.logistic(size=n), [-0.7, 0.7])
    mean = 0.4 * a + 0.2 * arm + 0.3 * x + 0.3 * lab
    waits = rng.exponential(size=(3, n)) * [15 + 0 * x, 8 * np.exp(-mean), 20 + 0 * x]
    years, gap = rng.uniform(1, 3, n), rng.rand(n) < expit(-1.4 + 0.4 * x)
    columns = {
        "X": x,
        "sex": sex,
        "L": np.where(gap, np.nan, lab),
        "skewed": np.where(gap, np.nan, np.exp(0.7 * lab)),
        "grade": pd.Categorical.from_codes(
            np.where(gap, -1, np.digitize(lab, [-0.5, 0.5])), ["low", "mid", "high"], ordered=True
        ),
        "A": a,
        "arm": np.array(["a", "b", "c"])[arm],
        "Y": mean + 0.3 * a * (sex == "m") + rng.normal(size=n),
        "cost": mean + rng.exponential(size=n),
        "ill": (rng.rand(n) < expit(mean - 0.5)).astype(int),
        "visits": rng.poisson(years * np.exp(mean) * rng.gamma(2, 0.5, n)),
        "years": years,
        "time": waits.min(axis=0),
        "died": (waits.argmin(axis=0) == 1).astype(int),
        "end": waits.argmin(axis=0),
    }
    return pd.DataFrame(columns).assign(w=1 + row % 3, site=row % 100, region=row % 4)


def wards():
    """The clinic, with sites that differ in their outcomes."""
    data = clinic()
    shift = np.random.RandomState(2).normal(size=100)[data["site"]]
    return data.assign(Y=data["Y"] + shift, ill=1 * (data["Y"] + shift > 0.5))


class Call(NamedTuple):
    """`tables` are the members of the fit that were recorded beside `tidy()`."""

    formulas: tuple
    methods: list
    options: dict
    data: object = clinic
    tables: tuple = ()
    spec: dict = {}

    def fit(self, seed=1, methods=None, **options):
        spec, methods = cm.Spec(*self.formulas, **self.spec), methods or self.methods
        return cm.fit(spec, self.data(), methods=methods, seed=seed, **self.options, **options)

    @property
    def random(self):
        exact = [*EXACT, "Raking", "Mean-R", "Mean-NR", "Mean-NRY"]
        return [method for method in self.methods if method not in exact]


def first_calls():
    return {
        "cohort": Call(COHORT, EXACT + IMPUTING, {"estimators": EVERY}, cohort),
        "survey": Call(COHORT, EXACT + IMPUTING, {"estimators": EVERY[:4], **SURVEY}, cohort),
        "odds ratio form": Call(
            (*COHORT[:2], "X2 ~ X1 + X3 + A"), ["FI", "DR"], {"estimand": "ATC"}, cohort
        ),
        "jackknife": Call(
            COHORT, ["FI", "CC"], {"variance": cm.Jackknife(100), "treated": 0}, cohort
        ),
        "bootstrap": Call(COHORT, ["FI", "CC"], {"variance": cm.Bootstrap(10)}, cohort),
        "trial": Call(
            ("T ~ 1", "Y ~ X1 + X2 * T"), TRIALS + ["FI"], {"scale": "odds_ratio"}, trial
        ),
    }


def second_calls():
    two, three = "A ~ X + L", ("arm ~ X + L", "Y ~ arm + X + L")
    cox, weighted = (two, "Surv(time, died) ~ A + X + L"), ["FI", "CC", "DR", "IPCW", "Raking"]
    return {
        "arms": Call(
            three,
            [*weighted, cm.MI(20)],
            {"estimators": ["IPW", "AIPW", "TMLE"], "reference": "b"},
            tables=("means", "contrasts", "joint_test"),
        ),
        "one arm's population": Call(three, ["FI", "DR"], {"estimand": "ATT", "treated": "c"}),
        "groups": Call(
            ("A ~ X + L + sex", "Y ~ A * sex + X + L"),
            weighted,
            {"estimators": EVERY[1:], "by": "sex"},
            tables=("means", "heterogeneity", "table1"),
        ),
        "strata": Call(
            (two, "ill ~ A + X + L"),
            weighted,
            {"weights": "w", "cluster": "site", "strata": "region", "scale": "ratio"},
            tables=("means",),
        ),
        "overlap": Call(
            (two, "ill ~ A + X + L"), weighted, {"estimand": "ATO", "estimators": ["Hajek", "TMLE"]}
        ),
        "rates": Call(
            (two, "visits ~ A + X + L + offset(log(years))"),
            ["FI", "CC", "DR"],
            {"per": 100, "estimators": EVERY[1:]},
            tables=("means",),
            spec={"family": {"visits": "poisson"}},
        ),
        "learners": Call(
            (two, "Y ~ A + X + L"), ["CC", cm.DML(folds=2, bound=0.02)], {"estimators": "TMLE"}
        ),
        "chosen families": Call(
            ("A ~ X + skewed", "cost ~ A + X + skewed"), ["FI", cm.MI(20, draw="pmm")], {}
        ),
        "normal families": Call(
            ("A ~ X + skewed", "cost ~ A + X + skewed"), ["FI"], {"choose_families": False}
        ),
        "ordered factor": Call(("A ~ X + grade", "Y ~ A + X + grade"), ["FI", "DR"], {}),
        "risks": Call(
            cox,
            ["FI", "CC", "DR", "IPCW"],
            {"times": [2, 5], "estimators": EVERY[1:]},
            tables=("means", "curves", "proportional_hazards"),
            spec={"censoring": "~ A + X"},
        ),
        "restricted means": Call(cox, ["FI", cm.SMC(10)], {"measure": "rmst", "times": 5}),
        "hazards": Call(cox, ["FI", "CC"], {"measure": "hazard", "times": 8}),
        "competing events": Call(
            (two, "Surv(time, factor(end)) ~ A + X + L"), ["FI", "CC"], {"event": 2}
        ),
    }


def third_calls():
    corrected, usual = {"variance": "analytic"}, ["FI", "CC", "DR"]
    dose = "X ~ L + sex", "Y ~ X + I(X^2) + L + sex"
    return {
        "regression": Call((None, "Y ~ A * L + X"), usual, corrected, tables=("anova",)),
        "logistic regression": Call(
            (None, "ill ~ A + L"), usual, {**corrected, "subset": "X > -1"}, spec={"auxiliary": "Y"}
        ),
        "Cox regression": Call((None, "Surv(time, died) ~ A + X + L"), usual, corrected),
        "unordered outcome": Call(("A ~ X + L", "arm ~ A + X + L"), usual, corrected),
        "shifted dose": Call(dose, usual, {**corrected, "shift": 0.5}),
        "doses": Call(dose, usual, {**corrected, "at": [-1, 0, 1]}, tables=("means",)),
    }


def fourth_calls():
    corrected, usual = {"variance": "analytic"}, ["FI", "CC", "DR"]
    mediated, through = ("A ~ X", "Y ~ A * L + X"), {"mediators": "L ~ A + X"}
    sharded = {**corrected, "shard_rows": 3000}
    return {
        "random intercept": Call(
            (None, "Y ~ A + L + (1 | site)"), ["CC", cm.SMC(10), cm.MI(10)], corrected, wards
        ),
        "logistic random intercept": Call(
            (None, "ill ~ A + L + (1 | site)"), ["CC"], corrected, wards
        ),
        "effect in clusters": Call(
            ("A ~ X + L", "Y ~ A + X + L + (1 | site)"),
            [cm.SMC(10), "CC"],
            corrected,
            wards,
            ("means",),
        ),
        "mediator": Call(
            mediated, usual, {**corrected, "hold": {"L": 0}}, tables=("means",), spec=through
        ),
        "mediator of odds": Call(
            ("A ~ X", "ill ~ A + L + X"), usual, {**corrected, "scale": "odds_ratio"}, spec=through
        ),
        "mediator of risks": Call(
            ("A ~ X", "Surv(time, died) ~ A + L + X"),
            ["FI", "CC"],
            {**corrected, "times": 5},
            spec=through,
        ),
        "shards": Call(COHORT, usual, sharded, large_cohort, ("means", "table1")),
        "regression in shards": Call((None, COHORT[1]), ["FI", "CC"], sharded, large_cohort),
    }


CALLS = {
    "c551a76": first_calls,
    "d8569cf": second_calls,
    "11be92d": third_calls,
    "4bb6ee2": fourth_calls,
}
