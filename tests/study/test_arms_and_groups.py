"""Several arms, groups and strata: what is refused, what is remarked on, and what is the same."""

import arms
import numpy as np
import pytest
from noted import codes, notes
from pytest import approx

import cmformula as cm

ROWS = np.arange(400)
NUMBERS = ["estimate", "std_error"]


@pytest.fixture
def data():
    return arms.cohort(np.random.default_rng(1), 400).assign(site=ROWS % 40)


def codes_of(data, spec=arms.SPEC, **options):
    return codes(cm.fit(spec, data, **{"methods": "FI", **options}))


@pytest.mark.parametrize(
    "spec",
    [
        cm.Spec("factor(A) ~ C + G", "Y ~ A * G + C", "G ~ C + A"),
        cm.Spec("A ~ C + G", "Y ~ A * G + C", "G ~ C + A", family={"A": "categorical"}),
        cm.Spec("factor(A) ~ C + G", "Y ~ factor(A) * G + C", "G ~ C + A"),
    ],
)
def test_numeric_codes_are_never_a_dose(data, spec):
    data["A"] = data["A"].mask(ROWS % 11 == 0)
    options = {"methods": ["FI", "DR", cm.MI(3)], "estimators": "gformula", "seed": 1}
    text = cm.fit(arms.SPEC.update(confounders="G ~ C + A"), data, reference="b", **options)
    coded = cm.fit(
        spec, data.assign(A=data["A"].map({"a": 0, "b": 5, "c": 50})), reference=5, **options
    )
    assert coded.tidy()[NUMBERS].to_numpy() == approx(text.tidy()[NUMBERS].to_numpy())
    assert list(coded.tidy()["contrast"][:2]) == ["0 vs 5", "50 vs 5"]
    assert coded.check.verdict == text.check.verdict == "compatible"


@pytest.mark.parametrize(
    ("treatment", "confounder", "verdict"),
    [
        ("C + L", "L ~ C", "independent"),
        ("C + L", "L ~ C + A", "compatible"),
        ("C + L + I(L^2)", "L ~ C + A", "incompatible"),
        ("C * L", "L ~ C + A", "incompatible"),
        ("C + L", "L ~ C + I(A == 2)", "incompatible"),
    ],
)
def test_the_check_covers_several_arms(treatment, confounder, verdict):
    data = cm.datasets.evans(300, seed=1).assign(A=ROWS[:300] % 3)
    spec = cm.Spec(f"factor(A) ~ {treatment}", "Y ~ A + L + C", confounder)
    assert spec.check(data).verdict == spec.check().verdict == verdict


def test_a_dose_is_fitted_when_it_is_asked_for(data):
    data["A"] = data["A"].map({"a": 0, "b": 5, "c": 50})
    fit = cm.fit(
        cm.Spec("factor(A) ~ 1", "Y ~ as.numeric(A)"), data, methods="CC", estimators="gformula"
    )
    slope = np.polyfit(data["A"], data["Y"], 1)[0]
    assert list(fit.tidy()["estimate"]) == approx([5 * slope, 50 * slope])


def test_two_arms_take_a_reference(spec, cohort):
    first, second = (
        cm.fit(spec, cohort, methods="CC", **o).tidy() for o in ({"treated": 0}, {"reference": 1})
    )
    assert first.equals(second) and first["contrast"][0] == "0 vs 1"
    with pytest.raises(cm.SpecError, match="same one of the two arms"):
        cm.fit(spec, cohort, treated=1, reference=1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"A": ROWS % 3}, {}, r"write factor\(A\) ~"),
        ({"A": [f"drug {row % 25}" for row in ROWS]}, {}, "limit is 20 arms"),
        (
            {"A": np.where(ROWS < 3, "placbo", np.where(ROWS % 2, "drug", "placebo"))},
            {},
            "only 3 rows with A = placbo.*Did you mean 'placebo'",
        ),
        ({}, {"reference": "d"}, "reference='d' is not a level of 'A'.*Use a, b or c"),
        ({}, {"estimand": "ATT"}, "needs treated="),
        ({}, {"methods": "MissI"}, "MissI needs two arms"),
        ({}, {"by": "C"}, "taken to be continuous"),
        ({}, {"by": "A"}, "is the treatment"),
        ({}, {"by": "h"}, "no column 'h'"),
        ({}, {"by": ["G", "site"]}, "by its name"),
        ({"H": 1}, {"by": "H"}, "fewer than two levels"),
        ({"H": ROWS < 5}, {"by": "H"}, "and H = TRUE, too few"),
        ({"H": np.where(ROWS % 2, "All", "few")}, {"by": "H"}, "Rename it"),
        ({"H": np.where(ROWS % 9, ROWS % 3, np.nan)}, {"by": "H"}, r"A \* factor\(H\)"),
        ({"A": ROWS % 2}, {"by": "G", "methods": "Naive"}, "needs by='G' in every row"),
        ({}, {"strata": "G"}, "stratum 'G' is missing"),
        ({}, {"strata": "site", "cluster": "site"}, "Every stratum of 'site' has a single cluster"),
        ({}, {"per": -1}, "per is an amount"),
    ],
)
def test_refusals(data, change, options, message):
    with pytest.raises(cm.CmformulaError, match=message):
        cm.fit(arms.SPEC, data.assign(**change), **options)


@pytest.mark.parametrize(
    ("levels", "doubted"),
    [
        (["placebo", "plaecbo", "drug"], True),
        (["placebo", "placbo", "drug"], True),
        (["control", "contrel", "drug"], True),
        (["usual care", "usual-care", "drug"], True),
        (["yes", "no", "unknown"], True),
        (["drug A", "drug B", "none"], False),
        (["drugA", "drugAB", "drugB"], False),
        (["trt1", "trt2", "ctrl"], False),
        (["1.5 mg", "15 mg", "0 mg"], False),
        (["Lev", "Lev+5FU", "Obs"], False),
        (["CBT", "CT", "Cont"], False),
        (["treated", "untreated", "pretreated"], False),
        (["phase I", "phase II", "phase III"], False),
    ],
)
def test_a_misspelt_arm_is_remarked_on(data, levels, doubted):
    data["A"] = data["A"].map(dict(zip("abc", levels)))
    assert ("doubtful-arm" in codes_of(data, methods="CC")) == doubted


def test_groups_that_the_outcome_formula_cannot_tell_apart(data):
    spec = cm.Spec("A ~ C + G", "Y ~ A + G + C")
    fit = cm.fit(spec, data, methods="FI", estimators=["AIPW", "gformula"], by="G")
    assert list(fit.heterogeneity()["p_value"].isna()) == [False, True]
    assert "no way to differ" in fit.heterogeneity()["note"][1]
    assert {"assumed-group-effects", "groups-pulled-together"} <= codes(fit)
    assert "assumed-group-effects" not in codes_of(data, estimators="gformula", by="G")
    assert "groups-not-balanced" in codes_of(data.assign(H=ROWS % 2), by="H")


def test_incomplete_numeric_groups_are_imputed_among_their_levels(data):
    data["G"] = data["G"] + (data["C"] > 0.5) * (ROWS % 2) * (2 - data["G"])
    spec = cm.Spec("A ~ C + G", "Y ~ A * G + C")
    fit = cm.fit(spec, data, methods=["FI", cm.MI(2), cm.SMC(2)], by="G", seed=1)
    assert all(set(fit[method].completed()["G"]) == {0, 1, 2} for method in ("FI", "MI1", "SMC"))
    assert list(fit.tidy()["group"].unique()) == ["All", "0", "1", "2"]


def test_a_dot_leaves_out_the_strata(data):
    fit = cm.fit(cm.Spec("A ~ .", "Y ~ ."), data, methods="CC", strata="site")
    assert "site" not in fit["CC"].coef().index and "360 design degrees" in " ".join(
        str(fit).split()
    )


def test_poor_overlap_offers_the_overlap_population(data):
    data["A"] = np.where((data["C"] < 0) & (data["A"] == "c") & (ROWS > 3), "a", data["A"])
    data["A"] = np.where(data["C"] > 1, "c", data["A"])
    assert "estimand='ATO'" in notes(cm.fit(arms.SPEC, data, methods="FI"), "poor-overlap")[0]
    assert "poor-overlap" not in codes_of(data, estimand="ATO")
