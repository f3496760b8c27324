"""Times, status codes and options that cannot be taken as they are."""

import numpy as np
import pandas as pd
import pytest

import cmformula as cm

OUTCOME = "Surv(time, status) ~ A + x + z"


def fit(data, outcome=OUTCOME, treatment="A ~ x + z", spec=None, **options):
    options = {"methods": "FI", "estimators": "AIPW", **options}
    return cm.fit(cm.Spec(treatment, outcome, **spec or {}), data, **options)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("Surv(z, time, status) ~ A", "comes before the entry z"),
        ("Surv(time = z, time2 = time) ~ A", "With delayed entry, write"),
        ("Surv(time - 1, time, status) ~ A", "Make it a column first"),
        ("Surv(z, time, status, type = 'interval') ~ A", "censoring on the right"),
        ("Surv(time, status, type = 'left') ~ A", "censoring on the right"),
        ("Surv(time, 1) ~ A", "a column of times and one of events"),
        ("Surv(time - 1, status) ~ A", "negative or undefined in rows"),
        ("Surv(status, time) ~ A", "takes the time first"),
        ("Surv(time, cause) ~ A", r"codes 0, 1, 2.*cause == 2.*factor\(cause\)"),
        ("Surv(time, arm) ~ A", "is text, so it is unclear"),
        ("Surv(time, factor(cause)) ~ A", "competing events 1, 2. Name the one"),
        ("Surv(time, cause == 7) ~ A", "Every row is censored"),
        ("Surv(time, x > 0) ~ A", "'x' is missing in rows"),
        ("Surv(time, status) ~ A + status", "part of the outcome"),
        ("Surv(time, status) ~ A - 1", "no intercept"),
        ("Surv(time, status) ~ A + Surv(z, g)", "belongs on the left"),
        ("Surv(time, status) ~ A + tt(z)", "change with time"),
        ("time ~ A + strata(g)", "no Surv"),
    ],
)
def test_a_formula_that_cannot_be_read_says_why(cohort, outcome, message):
    with pytest.raises(cm.CmformulaError, match=message):
        fit(cohort(100), outcome, "A ~ z")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": 9}, "beyond the follow-up, which ends at 8"),
        ({"times": [0, 1]}, "positive numbers"),
        ({"times": "1"}, "positive numbers"),
        ({"measure": "median"}, "rmst"),
        ({"measure": "rmst", "scale": "odds_ratio"}, "compares risks"),
        ({"event": 2}, "not an event of status"),
        ({"per": 100}, "rates of a count"),
        ({"estimators": "TMLE"}, "TMLE does not take a time to an event"),
        ({"methods": "MissI"}, "MissI does not take a time to an event"),
        ({"spec": {"family": {"time": "gaussian"}}}, "part of Surv"),
        ({"spec": {"censoring": "g ~ A"}}, "one-sided"),
        ({"spec": {"censoring": "~ time"}}, "part of the outcome"),
        ({"spec": {"confounders": "status ~ z"}}, "is the outcome"),
        ({"treatment": "A ~ status"}, "in the treatment formula"),
        ({"outcome": "time ~ A", "times": 1}, "times= needs a time to an event"),
        ({"outcome": "time ~ A", "spec": {"censoring": "~ A"}}, "censoring= needs"),
        ({"outcome": "Surv(time, status) ~ strata(A)", "estimators": "regression"}, "no coeffic"),
    ],
)
def test_an_option_that_does_not_apply_says_why(cohort, options, message):
    with pytest.raises(cm.CmformulaError, match=message):
        fit(cohort(200), **options)


def test_a_missing_time_is_refused_with_its_rows(cohort):
    data = cohort(100)
    data.loc[[3, 5], "time"] = np.nan
    with pytest.raises(cm.DataError, match="'time' is missing in rows 3, 5"):
        fit(data)


def test_a_time_beyond_one_arms_follow_up_is_refused(cohort):
    data = cohort(200)
    late = (data["A"] == 1) & (data["time"] > 2)
    data.loc[late, ["time", "status"]] = 2.0, 0
    with pytest.raises(cm.DataError, match="beyond the follow-up where A = 1.*censored at 2"):
        fit(data, times=3)
    assert fit(data).tidy()["time"].tolist() == [2]


def test_every_coding_of_the_status_gives_one_answer(cohort):
    data = cohort(150)
    labels = np.where(data["status"] == 1, "dead", "alive")
    data = data.assign(
        two=data["status"] + 1,
        flag=data["status"] == 1,
        text=labels,
        level=pd.Categorical(labels),
        wrong=pd.Categorical(labels, ["dead", "alive"]),
    )
    expected = fit(data).tidy()
    lefts = ["time, two", "time, flag", "time, cause == 1", "time, text == 'dead'", "time, level"]
    for left in [*lefts, "event = status, time = time"]:
        pd.testing.assert_frame_equal(
            fit(data, f"survival::Surv({left}) ~ A + x + z").tidy(), expected
        )
    with pytest.raises(cm.DataError, match="has 'dead' as its first level"):
        fit(data, "Surv(time, wrong) ~ A + x + z")


def test_a_first_level_that_no_row_has_is_still_censoring(cohort):
    data = cohort(200).query("cause > 0")
    data["end"] = pd.Categorical.from_codes(data["cause"], ["none", "relapse", "death"])
    means = fit(data, "Surv(time, end) ~ A + x", "A ~ 1", event="death", times=2, estimators="IPW")
    shares = data.eval("cause == 2 and time <= 2").groupby(data["A"]).mean()
    assert means.means()["estimate"].to_numpy() == pytest.approx(shares.to_numpy())


@pytest.mark.parametrize("measure", ["risk", "hazard"])
def test_an_arm_without_events_has_no_ratio(cohort, measure):
    data = cohort(200).eval("status = status * A")
    options = {"methods": ["FI", "CC", "DR"], "estimators": ["IPW", "AIPW", "gformula"]}
    with pytest.warns(cm.CmformulaWarning, match="A = 0") as caught:
        found = fit(data, measure=measure, scale="ratio", times=3, **options)
    assert any(each.message.code == "no-events" for each in caught)
    assert not found.failures and found.tidy()[["estimate", "p_value"]].isna().all(axis=None)


def test_a_dot_leaves_out_the_time_and_the_status(cohort):
    data = cohort(150)[["time", "status", "A", "x", "z"]]
    dotted = fit(data, "Surv(time, status) ~ .", "A ~ .", {"missingness": "~ ."}, methods="DR")
    assert dotted["DR"].coef().index.tolist() == ["A", "x", "z"]


def test_the_censoring_formula_is_kept_and_updated(tmp_path):
    spec = cm.Spec("A ~ x", "Surv(time, status == k) ~ A", censoring="~ A", context={"k": 2})
    spec.to_toml(path := tmp_path / "spec.toml")
    assert cm.Spec.from_toml(path, context={"k": 2}) == spec != spec.update(censoring="~ . + x")
    assert spec.update(censoring="~ . + x", outcome=". ~ . + x").censoring == "~ A + x"


@pytest.mark.parametrize(
    ("confounder", "verdict"),
    [
        ("x ~ z", "independent"),
        ("x ~ z + A", "compatible"),
        ("x ~ z + A + status", "undecided"),
        ("x ~ z + A + status + nelsonaalen(time, status)", "undecided"),
    ],
)
def test_the_check_decides_only_what_it_can(cohort, confounder, verdict):
    spec = cm.Spec("A ~ x + z", OUTCOME, confounder)
    assert spec.check().verdict == spec.check(cohort(200)).verdict == verdict
    found = cm.fit(spec, cohort(200), methods=["FI", "DR", cm.MI(m=2, outcome=False)], times=3)
    assert not found.failures and found.tidy()["std_error"].between(0.03, 0.15).all()
