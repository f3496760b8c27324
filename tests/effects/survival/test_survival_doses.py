"""A dose with a time to an event: against R's survival, and a numerical derivative."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from test_survival_derivatives import assert_derivatives

import cmformula as cm

STORED = Path(__file__).parents[2] / "r_output"
DATA = pd.read_csv(STORED / "dose_survival_data.csv")
R = pd.read_csv(STORED / "dose_survival.csv").groupby("case")["estimate"]
SPEC = cm.Spec("A ~ x", "Surv(time, status) ~ A + I(A^2) + x")
COMPETING = SPEC.update(outcome="Surv(time, factor(cause)) ~ A + I(A^2) + x")
ARMS = {"shift": {"shift": 0.25}, "at": {"at": [4, 5, 6.5]}}


def with_gaps():
    rows = DATA.index
    return DATA.assign(x=DATA["x"].mask(rows % 5 == 0), site=rows % 30, entry=rows % 4 // 3 * 0.55)


@pytest.mark.parametrize("case", R.groups)
def test_the_means_are_rs(case):
    estimator, arms, *rest = case.split()
    options = {"estimators": estimator, "times": [2, 5], "weights": "w", **ARMS[arms]}
    if "rmst" in rest:
        options["measure"] = "rmst"
    if "competing" in rest:
        options["event"] = 1
    fit = cm.fit(COMPETING if "competing" in rest else SPEC, DATA, methods="FI", **options)
    assert fit.means()["estimate"].to_numpy() == approx(R.get_group(case).to_numpy(), rel=1e-6)


@pytest.mark.parametrize("arms", ARMS)
@pytest.mark.parametrize("measure", ["risk", "rmst"])
def test_influences_are_derivatives_with_gaps_groups_and_competing_events(arms, measure):
    data, spec = with_gaps(), COMPETING
    if measure == "rmst":
        data = data.query("time > entry")
        spec = cm.Spec("A ~ x", "Surv(entry, time, factor(cause)) ~ A + x + strata(g)")
    options = {"estimators": ["Hajek", "gformula", "regression"], "event": 1, "by": "g"}
    assert_derivatives(spec, data, "FI", measure=measure, times=[4, 6], **options, **ARMS[arms])


def test_clusters_add_up_their_rows_influences_when_the_dose_has_gaps():
    data = with_gaps().assign(A=DATA["A"].mask(DATA.index % 7 == 0))
    options = {"estimators": ["Hajek", "gformula"], "cluster": "site", **ARMS["at"]}
    fit, centre = assert_derivatives(SPEC, data, "FI", times=4, **options)
    totals = np.array([np.bincount(data["site"], row) for row in centre.influences])
    assert fit.tidy()["std_error"].to_numpy() == approx(np.sqrt((totals**2).sum(axis=1) * 30 / 29))


def test_the_curve_is_of_the_risk_by_each_time():
    fit = cm.fit(SPEC, with_gaps(), methods=[cm.SMC(m=2), "DR"], times=[2, 5], at=[4, 6], seed=1)
    assert fit.tidy()["estimator"].unique().tolist() == ["IPW", "gformula"]
    assert "no-aipw-with-dose" in set(fit.note_table()["code"]) and "AIPW" in fit.failures["DR"]
    means = fit.means().assign(dose=lambda d: d["arm"].astype(float))
    both = means.merge(fit.curves(), on=["estimator", "time", "dose"])
    assert len(both) == 4 and both["estimate_x"].to_numpy() == approx(both["estimate_y"])
    assert len(fit.plot("curves").axes[0].lines) == 2
    assert fit.joint_test()["p_value"].max() < 0.05


def test_a_bend_in_the_hazard_is_noticed():
    bent = DATA.assign(time=DATA["time"] * np.exp(-0.5 * (DATA["A"] - 5) ** 2))
    line = cm.Spec("A ~ x", "Surv(time, status) ~ A + x")
    for data, noticed in ((DATA, False), (bent, True)):
        fit = cm.fit(line, data, methods="FI", estimators="gformula", shift=0.25)
        assert ("dose-not-linear" in set(fit.note_table()["code"])) == noticed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimators": "AIPW"}, "AIPW does not take a dose"),
        ({"measure": "hazard"}, "no marginal hazard ratio"),
        ({"times": 1000}, "beyond the follow-up"),
    ],
)
def test_what_is_not_built_is_refused(options, words):
    with pytest.raises(cm.CmformulaError, match=words):
        cm.fit(SPEC, DATA, methods="FI", **options)
