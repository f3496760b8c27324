"""What counts as a dose, which family it gets, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import cmformula as cm

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")

RNG = np.random.default_rng(26)
X, E, NOISE = RNG.normal(size=(3, 1500))
DATA = pd.DataFrame({"A": 5 + X + E, "X": X, "Y": X + NOISE, "G": np.arange(1500) % 2})
CODES, NUMERIC = np.arange(1500) % 4 + 1, {"treatment": "as.numeric(A) ~ X"}


def fitted(change, formulas, **options):
    spec = cm.Spec(**{"treatment": "A ~ X", "outcome": "Y ~ A + X", **formulas})
    return cm.fit(spec, DATA.assign(**change), **{"methods": "CC", **options})


@pytest.mark.parametrize(
    ("dose", "family"),
    [
        (X + E, "gaussian"),
        (np.exp(0.4 * X + 0.6 * E), "ordinal"),
        (np.maximum(X + E, 0), "ordinal"),
        (np.round(X + E), "ordinal"),
        (2 * X + np.exp(0.6 * E), "mixture"),
        (X + E * np.exp(0.3 * X), "mixture"),
    ],
)
def test_the_family_follows_the_doses(dose, family):
    study = fitted({"A": dose}, NUMERIC)._record.study
    assert study.models[0].family.name == family


@pytest.mark.parametrize(
    ("change", "formulas", "options", "message"),
    [
        ({"A": CODES}, {}, {}, r"factor\(A\) ~.*as.numeric\(A\) ~"),
        ({"A": CODES}, {"family": {"A": "ordinal"}}, {}, r"as.numeric\(A\) ~"),
        ({"A": pd.Categorical(CODES)}, NUMERIC, {}, "codes are no quantity"),
        ({"A": CODES}, {**NUMERIC, "outcome": "Y ~ factor(A)"}, {}, "makes it a factor"),
        ({"A": 3.0}, NUMERIC, {}, "is 3 wherever"),
        ({"A": CODES % 2}, NUMERIC, {}, "only two values"),
        ({"A": CODES % 2}, {}, {"shift": 1}, "shift= needs a dose"),
        ({}, {"treatment": None}, {"at": [4, 5]}, "at= needs a dose"),
        ({}, {"family": {"A": "gamma"}}, {}, "gaussian, mixture or ordinal"),
        ({}, {"outcome": "Y ~ X + offset(A)"}, {}, "in an offset"),
        ({}, {}, {"at": [4, 50]}, "observed from"),
        ({"Y": CODES}, {"outcome": "ordered(Y) ~ A"}, {}, "outcome with levels"),
        ({"A": np.exp(E)}, {"outcome": "Y ~ log(A)"}, {"shift": -0.2}, r"log\(A\) is undefined"),
        ({"A": 2 * X}, {}, {}, "fix the dose exactly"),
        ({"A": X / 100}, {}, {}, "shift of 1 takes 100%"),
        ({"A": DATA["G"] * E}, {}, {"by": "G"}, "1 value in 750 rows where G = 0"),
        ({}, {}, {"shift": 0}, "other than zero"),
        ({}, {}, {"shift": np.inf}, "other than zero"),
        ({}, {}, {"shift": True}, "other than zero"),
        ({}, {}, {"at": 5}, "two or more"),
        ({}, {}, {"at": [4, np.nan]}, "two or more"),
        ({}, {}, {"at": range(10**9)}, "curves"),
        ({}, {}, {"at": [4, 5], "shift": 1}, "Give one of them"),
        ({}, {}, {"at": [4, 5], "reference": 6}, "not among the doses"),
        ({}, {}, {"reference": 5}, "as they were"),
        ({}, {}, {"estimand": "ATT"}, "needs arms"),
        ({}, {}, {"trim": 0.01}, "chance of an arm"),
        ({}, {}, {"treated": 5}, "names an arm"),
        ({}, {}, {"estimators": "TMLE"}, "Use AIPW"),
        ({}, {}, {"methods": "IPCW"}, "Use FI, MI1, MI2, CC, DR, SMC"),
        ({}, {}, {"methods": "MissI", "at": [4, 5, 6]}, "does not take a dose"),
    ],
)
def test_refusals(change, formulas, options, message):
    with pytest.raises(cm.CmformulaError, match=message):
        fitted(change, formulas, **options)


@pytest.mark.parametrize(
    ("treatment", "family", "verdict"),
    [
        ("A ~ X", "gaussian", "compatible"),
        ("A ~ I(X^3)", "gaussian", "incompatible"),
        ("A ~ X", "ordinal", "undecided"),
    ],
)
def test_the_check_covers_the_dose(treatment, family, verdict):
    spec = cm.Spec(treatment, "Y ~ A + X", "X ~ A", family={"A": family})
    data = DATA.assign(X=np.where(CODES == 1, np.nan, X))
    assert spec.check(data).verdict == spec.check().verdict == verdict
