"""Each mistake gets an error or a warning that names its cause."""

import cohorts
import numpy as np
import pandas as pd
import pytest
from noted import notes

import cmformula as cm

ROWS = np.arange(400)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.rename(columns={"X1": "x_1"}), "no column 'X1'. Did you mean 'x_1'"),
        (lambda d: d.assign(A=1), "one level"),
        (lambda d: d.assign(A=ROWS % 3), r"3 levels \(0, 1, 2\)"),
        (lambda d: d.assign(X2=np.nan), "'X2' is missing in every row"),
        (lambda d: d.assign(X2=None), "'X2' is missing in every row"),
        (lambda d: d.assign(X1=d["X1"].mask(ROWS == 7, np.inf)), "'X1' is infinite in row 7"),
        (lambda d: d.assign(X1=d["X1"].round(1).astype(str)), "'X1' holds numbers stored as text"),
        (
            lambda d: d.assign(Y=d["Y"].round().astype(str).mask(ROWS == 3, "n/a")),
            "stored as text, among them 'n/a'",
        ),
        (
            lambda d: d.assign(X1=d["X1"].astype(object).mask(ROWS == 3, "?")),
            "'X1' holds values of type float and str",
        ),
        (lambda d: d.assign(X3=[f"id{j}" for j in ROWS]), "'X3'.*like an identifier"),
        (lambda d: d.assign(X1=pd.Timestamp("2020-01-01")), "'X1' holds dates"),
        (lambda d: d.assign(X2=d["X1"].where(ROWS < 3)), "3 coefficients for 3 usable rows"),
        (lambda d: d.assign(Y=3.0), "'Y' is 3 wherever"),
        (lambda d: pd.concat([d, d["X1"]], axis=1), "Several columns are called 'X1'"),
        (lambda d: d[:0], "no rows"),
        (lambda d: d.to_numpy(), "must be a data frame"),
    ],
)
def test_bad_data(spec, cohort, change, message):
    with pytest.raises(cm.DataError, match=message):
        cm.fit(spec, change(cohort))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["FJ"]}, "Did you mean 'FI'"),
        ({"methods": ["FI", cm.FI(draws=5)]}, "label="),
        ({"methods": []}, "at least one"),
        ({"estimators": ["AIPTW"]}, "Did you mean 'AIPW'"),
        ({"estimand": "ATM"}, "ATE, ATT, ATC, ATO"),
        ({"scale": "odds_ratio"}, "binary outcome"),
        ({"variance": "robust"}, "analytic, sandwich, jackknife, bootstrap"),
        ({"level": 95}, "between 0 and 1"),
        ({"treated": "yes"}, "Use 0 or 1"),
        ({"trim": 0.7}, "trim bounds"),
        ({"seed": -1}, "seed must be"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"weights": "X1"}, "negative in rows"),
        ({"weights": "X2"}, "missing in rows"),
        ({"weights": np.ones(400)}, "by its name"),
        ({"cluster": "X2"}, "cluster 'X2' is missing"),
    ],
)
def test_bad_options(spec, cohort, options, message):
    with pytest.raises(cm.CmformulaError, match=message):
        cm.fit(spec, cohort, **options)


def test_a_job_beyond_the_memory_limit_is_refused(spec, cohort, monkeypatch):
    with pytest.raises(cm.DataError, match="memory limit of 8 GB"):
        cm.fit(spec, pd.concat([cohort] * 25), methods=cm.FI(draws=10**5))
    monkeypatch.setenv("CMFORMULA_MEMORY_GB", "0.00001")
    with pytest.raises(cm.DataError, match="CMFORMULA_MEMORY_GB"):
        cm.fit(spec, cohort)


def test_an_incompatible_specification_is_refused_unless_told_to_warn(spec, cohort):
    bad = spec.update(treatment=". ~ . + I(X2^2)", confounders=". ~ . + A")
    with pytest.raises(cm.IncompatibleSpecError, match=r"I\(X2\^2\)"):
        cm.fit(bad, cohort)
    assert any(
        "I(X2^2)" in text for text in warnings_of(bad, cohort, on_incompatible="warn").values()
    )


def warnings_of(spec, data, methods="FI", **options):
    """The texts of a fit's warnings by their codes. Each must also stand in its summary."""
    with pytest.warns(cm.CmformulaWarning) as caught:
        fit = cm.fit(spec, data, methods=methods, seed=1, **options)
    texts, printed = [str(each.message) for each in caught], "".join(str(fit.summary()).split())
    assert all("".join(text.split()) in printed for text in texts)
    by_code = {}
    for each in caught:
        by_code[each.message.code] = by_code.get(each.message.code, "") + str(each.message)
    return by_code


def test_poor_overlap_names_the_variable_and_the_rows(spec, cohort):
    cohort["A"] = cohorts.coin(np.random.default_rng(1), 4 * cohort["X1"].to_numpy() + 2)
    cohort.index = [f"p{j}" for j in ROWS]
    text = warnings_of(spec, cohort)["poor-overlap"]
    assert "rows p" in text and "on X1" in text


def test_a_confounder_missing_in_one_arm(spec, full_cohort):
    treated = full_cohort["A"] == 1
    some = full_cohort.assign(X2=full_cohort["X2"].mask(treated & (ROWS < 100)))
    text = warnings_of(spec, some, ["FI", "DR"])["missing-in-one-arm"]
    assert "X2" in text and "A = 1 (rows" in text
    none = full_cohort.assign(X2=full_cohort["X2"].mask(treated))
    texts = warnings_of(spec, none, ["MI1", "CC"])
    assert all(name in texts["never-observed-in-arm"] for name in ("X2", "A = 1"))
    assert "CC" in texts["method-failed"]
    assert "cannot estimate A" in " ".join(texts.values())


def test_an_absurd_estimate_comes_with_a_warning(full_cohort):
    data = full_cohort.assign(A=full_cohort["X1"] > 1.5, Y=np.sin(full_cohort["X1"]))
    texts = warnings_of(cm.Spec("A ~ X1", "Y ~ A * poly(X1, 3)"), data, estimators="gformula")
    assert "estimate-out-of-range" in texts


def test_an_undefined_ratio_is_explained(spec, cohort):
    texts = warnings_of(spec, cohort.assign(Y=cohort["Y"] - 100), scale="ratio")
    assert "undefined-ratio" in texts


def test_a_bare_power_is_flagged(spec, cohort):
    assert "I(X1^2)" in warnings_of(cm.Spec("A ~ X1^2", "Y ~ A + X2"), cohort)["formula-power"]


def test_an_exact_function_is_named_and_other_methods_go_on(spec, cohort):
    cohort["X2"] = (2 * cohort["X1"]).where(cohort["X2"].notna())
    fit = cm.fit(spec, cohort, methods=["FI", "CC"])
    assert fit.methods == ("CC",) and "exact function" in fit.failures["FI"]
    with pytest.raises(cm.CmformulaError, match="FI could not be fitted"):
        fit["FI"]


def test_clipping_is_counted_and_matches_clipped_scores(full_cohort):
    import statsmodels.formula.api as smf

    score = smf.logit("A ~ X1 + X2", full_cohort).fit(disp=0).predict()
    e, a, y = score.clip(0.4, 0.55), full_cohort["A"], full_cohort["Y"]
    fit = cm.fit(cm.Spec("A ~ X1 + X2", "Y ~ A"), full_cohort, methods="CC", trim=(0.4, 0.55))
    assert fit.tidy()["estimate"][0] == pytest.approx((a * y / e - (1 - a) * y / (1 - e)).mean())
    assert f" {(score != e).sum()} rows" in notes(fit, "scores-clipped")[0]


def test_confounder_formulas_in_different_forms_are_refused(spec, cohort):
    cohort.loc[:50, "X1"] = np.nan
    mixed = spec.update(confounders=["X1 ~ X3", "X2 ~ . + A"])
    with pytest.raises(cm.IncompatibleSpecError, match=r"Write X1 ~ X3 \+ A"):
        cm.fit(mixed, cohort)
    assert "X1 ~ X3 + A" in " ".join(mixed.check(cohort).notes)
    assert "X1 ~ X3 + A" in warnings_of(mixed, cohort, on_incompatible="warn")["mixed-forms"]


def test_an_arm_with_few_clusters(spec, cohort):
    cohort["site"] = ROWS % 40
    with pytest.raises(cm.DataError, match="A = 1 are in one cluster"):
        cm.fit(spec, cohort.assign(A=1 * (cohort["site"] < 1)), cluster="site")
    texts = warnings_of(spec, cohort.assign(A=1 * (cohort["site"] < 4)), cluster="site")
    assert "A = 1 in only 4 clusters" in texts["small-arm"]
