"""Each influence is the derivative of the whole analysis in a unit's weight."""

from __future__ import annotations

import numpy as np
import pytest

import cmformula as cm
from cmformula.likelihood import law
from cmformula.tables.table import Run

PLAIN = cm.Spec("A ~ x + z", "Surv(time, status) ~ A + x + z")
COMPETING = cm.Spec(
    "arm ~ x + z",
    "Surv(time, factor(cause)) ~ arm + x + strata(g) + offset(z / 4)",
    censoring="~ x + z + strata(g)",
)
BY_ARM = cm.Spec("A ~ x + z", "Surv(time, status) ~ strata(A) + x + A:x")
EVERY = ["Hajek", "AIPW", "gformula", "regression"]


def assert_derivatives(spec, data, method, rtol=2e-4, **options):
    options = {"estimators": EVERY, **options}
    fit = cm.fit(spec, data, methods=method, weights="w", variance="sandwich", **options)
    found = fit._record.estimations[method]
    sample, rng = found.study.sample, np.random.default_rng(0)

    def at(weights, variance=False):
        return next(found.plan.estimates(Run(weights), found.target, variance))[1]

    centre = at(sample.weights, True)
    errors = np.linalg.norm(influences := centre.free.by_unit(), axis=1)
    step, count = 1e-3 * rng.normal(size=len(sample)), centre.quantities.count
    up, down = (at(sample.weights * (1 + sign * step)) for sign in (1, -1))
    change = np.roll((up.vector - down.vector)[count:], count) / 2
    assert (abs(change - influences @ step) < rtol * 1e-3 * errors).all()
    return fit, centre


@pytest.mark.parametrize(
    ("method", "measure"), [("FI", "rmst"), ("DR", "risk"), ("DR", "hazard"), ("FI", "hazard")]
)
def test_with_gaps_and_weights(cohort, method, measure):
    assert_derivatives(PLAIN, cohort(200), method, measure=measure, times=[2, 4])


@pytest.mark.parametrize(
    ("method", "measure", "estimand"),
    [
        ("FI", "risk", "ATO"),
        ("DR", "rmst", "ATT"),
        ("IPCW", "hazard", "ATE"),
        ("CC", "risk", "ATC"),
    ],
)
def test_with_competing_events_ties_strata_arms_and_groups(cohort, method, measure, estimand):
    options = {"estimand": estimand, "treated": "low" if estimand == "ATT" else None}
    data = cohort(300, digits=1)
    assert_derivatives(
        COMPETING, data, method, measure=measure, times=3, event=1, by="g", **options
    )


def test_with_a_baseline_for_each_arm_and_gaps_in_the_arm(cohort):
    data = cohort(250, digits=0)
    assert_derivatives(BY_ARM, data.assign(A=data["A"].mask(data.index % 9 == 0)), "FI", times=3)


@pytest.mark.parametrize(
    ("method", "measure"), [("FI", "risk"), ("FI", "hazard"), ("IPCW", "rmst")]
)
def test_with_delayed_entry(cohort, method, measure):
    data = cohort(450, digits=1).assign(entry=lambda d: np.maximum(d.index % 20 - 8, 0) / 5)
    spec = cm.Spec("A ~ x + z", "Surv(entry, time, factor(cause)) ~ A + x + strata(g)")
    options = {"estimators": ["Hajek", "gformula", "regression"], "measure": measure, "by": "g"}
    assert_derivatives(spec, data.query("time > entry"), method, times=3, event=1, **options)


@pytest.mark.parametrize("method", ["FI", "DR"])
def test_with_many_small_strata(cohort, method):
    spec = PLAIN.update(outcome=". ~ . + strata(k)")
    assert_derivatives(spec, cohort(420, digits=1).assign(k=np.arange(420) % 60), method, times=2)


def test_clusters_add_up_their_rows_influences(cohort):
    fit, centre = assert_derivatives(PLAIN, cohort(200), "FI", times=3, cluster="site")
    totals = np.array([np.bincount(cohort(200)["site"], row) for row in centre.influences])
    count = cohort(200)["site"].nunique()
    expected = np.sqrt((totals**2).sum(axis=1) * count / (count - 1))
    np.testing.assert_allclose(fit.tidy()["std_error"], expected, rtol=1e-8)


def test_a_wide_law_gives_the_same(cohort, monkeypatch):
    data, options = cohort(300), {"methods": "FI", "estimators": EVERY, "times": 3, "event": 1}
    narrow = cm.fit(COMPETING, data, **options).tidy()
    monkeypatch.setattr(law, "_MOST_NARROW", 0)
    wide = cm.fit(COMPETING, data, **options).tidy()
    assert (abs(wide["estimate"] - narrow["estimate"]) < 0.01 * narrow["std_error"]).all()
    np.testing.assert_allclose(wide["std_error"], narrow["std_error"], rtol=0.005)
