"""Each argument either changes the estimates or says that it does not."""

import re

import numpy as np
import pandas as pd
import pytest
from noted import notes
from pytest import approx
from sklearn.linear_model import LogisticRegression

import cmformula as cm


def _data(n=300):
    rng = np.random.default_rng(1)
    x, a, gap = rng.normal(size=n), rng.integers(2, size=n), rng.random(n) < 0.2
    lab = x / 2 + rng.normal(size=n)
    columns = {"X": x, "A": a, "L": np.where(gap, np.nan, lab), "Z": rng.normal(size=n)}
    columns |= {"B": np.where(gap, np.nan, lab > 0), "arm": rng.choice(list("abc"), n)}
    columns |= {"Y": rng.random(n) < 0.3 + 0.2 * a, "time": rng.exponential(size=n)}
    return pd.DataFrame(columns).assign(count=rng.poisson(2, n), years=rng.uniform(1, 2, n))


DATA = _data()
PLAIN, WHOLE = cm.Spec("A ~ X + L", "Y ~ A + X + L"), cm.Spec("A ~ X", "Y ~ A + X")
ARMS, COX = cm.Spec("arm ~ X", "Y ~ arm + X"), cm.Spec("A ~ X", "Surv(time, Y) ~ A + X")
RATES = cm.Spec("A ~ X", "count ~ A + offset(log(years))", family={"count": "poisson"})
BINARY = cm.Spec("A ~ B", "Y ~ A + B")
COEFFICIENTS = {"estimators": "regression"}
LEARNER = LogisticRegression()
# The words that the note has, the analysis, and what is then changed in it.
IDLE = [
    ("scale=", PLAIN, COEFFICIENTS, {"scale": "odds_ratio"}),
    ("estimand=", PLAIN, COEFFICIENTS, {"estimand": "ATT"}),
    ("trim=", PLAIN, COEFFICIENTS, {"trim": 0.49}),
    ("per=", RATES, COEFFICIENTS, {"per": 100}),
    ("measure=", COX, COEFFICIENTS, {"measure": "hazard"}),
    ("treated=", PLAIN, COEFFICIENTS, {"treated": 0}),
    ("reference=", ARMS, COEFFICIENTS, {"reference": "b"}),
    ("trim=", PLAIN, {"estimators": "gformula", "estimand": "ATT"}, {"trim": 0.49}),
    ("estimators=", PLAIN, {"methods": "DR"}, {"estimators": ["AIPW", "gformula"]}),
    ("missingness=", PLAIN, {}, {"spec": PLAIN.update(missingness="~ Z")}),
    ("missingness=", WHOLE, {"methods": "DR"}, {"spec": WHOLE.update(missingness="~ Z")}),
    ("confounders=", PLAIN, {"methods": "CC"}, {"spec": PLAIN.update(confounders="L ~ Z")}),
    ("confounders=", WHOLE, {}, {"spec": WHOLE.update(confounders="X ~ Z")}),
    ("censoring=", COX, {"estimators": "gformula"}, {"spec": COX.update(censoring="~ Z")}),
    ("family=", PLAIN, {}, {"spec": PLAIN.update(family={"X": "mixture"})}),
    ("draws=", WHOLE, {}, {"methods": cm.FI(draws=20)}),
    ("iterations=", PLAIN, {"methods": cm.MI(3)}, {"methods": cm.MI(3, iterations=9)}),
    ("draw=", BINARY, {"methods": cm.MI(3)}, {"methods": cm.MI(3, draw="pmm")}),
    ("iterations=", cm.Spec("A ~ 1", "Y ~ A + B"), {"methods": cm.TrialMI(m=3)},
     {"methods": cm.TrialMI(m=3, iterations=9)}),
    ("pattern of missingness", PLAIN, {"methods": cm.MI(3), "estimators": "gformula"},
     {"methods": cm.MI(3, pattern=True)}),
    ("learner for missingness", WHOLE, {"methods": cm.DML(folds=2)},
     {"methods": cm.DML({"missingness": LEARNER}, 2)}),
    ("learner for treatment", WHOLE.update(treatment="A ~ 1"), {"methods": cm.DML(folds=2)},
     {"methods": cm.DML({"treatment": LEARNER}, 2)}),
]  # fmt: skip
ACTIVE = [
    ("scale=", PLAIN, {"estimators": ["AIPW", "regression"]}, {"scale": "odds_ratio"}),
    ("scale=", PLAIN, {"methods": "DR", **COEFFICIENTS}, {"scale": "odds_ratio"}),
    ("trim=", PLAIN, {"estimators": "gformula", "estimand": "ATO"}, {"trim": 0.49}),
    ("trim=", PLAIN, {"estimators": "gformula", "methods": ["FI", "DR"]}, {"trim": 0.49}),
    ("missingness=", PLAIN, {"methods": "Raking"}, {"spec": PLAIN.update(missingness="~ Z")}),
    ("confounders=", PLAIN, {"methods": cm.MI(3)}, {"spec": PLAIN.update(confounders="L ~ Z")}),
    ("confounders=", PLAIN, {"methods": cm.SMC(3)}, {"spec": PLAIN.update(confounders="L ~ Z")}),
    ("censoring=", COX, {}, {"spec": COX.update(censoring="~ Z")}),
    ("draw=", PLAIN, {"methods": cm.MI(3)}, {"methods": cm.MI(3, draw="pmm")}),
]


def fitted(spec, **options):
    return cm.fit(spec, DATA, **{"methods": "FI", "seed": 1, **options})


def says(fit, words):
    return any(words in note for note in notes(fit, "unused-argument"))


@pytest.mark.parametrize(("words", "spec", "options", "change"), IDLE)
def test_an_argument_that_changes_nothing_says_so(words, spec, options, change):
    before, after = fitted(spec, **options), fitted(**{"spec": spec, **options, **change})
    assert list(after.tidy()["estimate"]) == approx(list(before.tidy()["estimate"]), abs=1e-4)
    assert says(after, words) and not says(before, words)
    assert words in " ".join(str(after.summary()).split())


@pytest.mark.parametrize(("words", "spec", "options", "change"), ACTIVE)
def test_an_argument_that_acts_brings_no_such_note(words, spec, options, change):
    before, after = fitted(spec, **options), fitted(**{"spec": spec, **options, **change})
    assert list(after.tidy()["estimate"]) != approx(list(before.tidy()["estimate"]), abs=1e-9)
    assert not says(after, words)


@pytest.mark.parametrize(("spec", "arm"), [(WHOLE, 1), (ARMS, "b")])
def test_the_advice_on_the_reference_gives_it_and_ends_the_warning(spec, arm):
    with pytest.warns(cm.CmformulaWarning, match="reference="):
        [note] = notes(fitted(spec, reference=arm, **COEFFICIENTS), "unused-argument")
    term = re.search(r"write (.*) in the outcome", note)[1]
    fit = fitted(spec.update(outcome=f"Y ~ {term} + X"), reference=arm, **COEFFICIENTS)
    first = fitted(spec, **COEFFICIENTS).tidy()["estimate"][1]
    assert fit.tidy()["estimate"][1] == approx(-first) and not says(fit, "reference=")


def test_an_ordered_treatments_trend_has_no_reference():
    data = DATA.assign(arm=pd.Categorical(DATA["arm"], ordered=True))
    options = {"methods": "FI", "reference": "b", **COEFFICIENTS}
    [note] = notes(cm.fit(ARMS, data, **options), "unused-argument")
    term = re.search(r"write (.*) in the outcome", note)[1]
    fit = cm.fit(ARMS.update(outcome=f"Y ~ {term} + X"), data, **options)
    first = fitted(ARMS, **COEFFICIENTS).tidy()["estimate"][1]
    assert fit.tidy()["estimate"][1] == approx(-first) and not says(fit, "reference=")


def test_the_formulas_own_reference_brings_no_warning():
    assert not says(fitted(ARMS, reference="a", **COEFFICIENTS), "reference=")
    assert not says(fitted(PLAIN, treated=1, **COEFFICIENTS), "treated=")


def test_a_plot_warns_of_what_it_does_not_use():
    fit = fitted(PLAIN)
    with pytest.warns(cm.CmformulaWarning, match="variable=") as first:
        fit.plot("balance", variable="L")
    with pytest.warns(cm.CmformulaWarning, match="method=") as second:
        fit.plot("missingness", method="FI")
    assert first[0].message.code == second[0].message.code == "unused-argument"


def test_sensitivity_says_what_it_does_not_take_from_the_fit():
    fit = fitted(PLAIN, methods="CC", variance=cm.Bootstrap(5))
    text = str(fit.sensitivity("L", [0]))
    assert "FI's estimates" in text and "variance= does not apply" in text
    assert "whatever" not in str(fitted(PLAIN).sensitivity("L", [0]))
