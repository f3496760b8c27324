"""Each row makes a mistake, finds the message, and follows each remedy that the message offers.

A mistake or a remedy is a set of changes to one plain analysis. Capitalised keys replace columns,
`keep` picks rows, `then` is asked of the fit, and the rest are arguments of `Spec` or `fit`. A
remedy may be a function, which takes what it needs from the message itself.
"""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cmformula as cm

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
N = 400
ROW = np.arange(N)
RNG = np.random.default_rng(1)
X, NOISE, OTHER = RNG.normal(size=(3, N))
FULL = 0.5 * X + OTHER
A = 1 * (RNG.random(N) < expit(0.5 * X))
GAP = RNG.random(N) < 0.25
Y = A + X + FULL + NOISE
COUNT = RNG.poisson(np.exp(0.3 * X + 0.3 * A))
FLAG, EVENT = 1 * (FULL > 0), 1 * (RNG.random(N) < expit(A - 0.5))
THREE = np.array(["low", "mid", "top"])[RNG.integers(3, size=N)]
STEEP = 1 * (RNG.random(N) < expit(4 * X))
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(ROW % 30, "D")


def gappy(values):
    return pd.Series(values).mask(GAP)


DATA = pd.DataFrame({"A": A, "X": X, "Z": gappy(FULL), "Y": Y, "E": 1.0 + ROW % 3, "G": ROW % 2})
PLAIN = {"treatment": "A ~ X + Z", "outcome": "Y ~ A + X + Z", "methods": "CC", "seed": 1}
TRIAL = {"treatment": "A ~ 1", "X": 1 * (X > 0), "Z": gappy(FLAG), "Y": EVENT, "methods": "MI-R"}
FACTOR = {"treatment": "A ~ factor(X) + Z", "outcome": "Y ~ A + factor(X) + Z"}
RATES = {"outcome": "Y ~ A + X + Z + offset(log(E))", "family": {"Y": "poisson"}}
FI, SMC, DR, MI1 = ({"methods": name} for name in ("FI", "SMC", "DR", "MI1"))


def said(changes):
    """What an analysis says, and whether it gave every estimate."""
    given = {**PLAIN, **changes}
    data = DATA.assign(**{name: given.pop(name) for name in list(given) if name[0].isupper()})
    data, then = data[given.pop("keep", ROW >= 0)], given.pop("then", None)
    fields = ("treatment", "outcome", "confounders", "missingness", "family", "context")
    try:
        spec = cm.Spec(**{name: given.pop(name) for name in fields if name in given})
        fit = cm.fit(spec, data, **given)
        if then:
            then(fit)
    except cm.CmformulaError as error:
        return str(error), False
    return "\n".join(fit.notes), not fit.failures and np.isfinite(fit.tidy()["estimate"]).all()


def offered(field, before):
    """The formula that follows some words of the message."""
    return lambda text: {field: re.search(rf"{before}(.*?)\.?$", text, re.M)[1]}


def each_method(text):
    names = re.search(r"Use (.*?)\.$", text, re.M)[1].split(", ")
    return {"methods": [name for name in names if name != "DML"]}


DATA_ADVICE = [
    ("stored as text", {"X": X.round(1).astype(str)}, {"X": pd.to_numeric(X.round(1).astype(str))}),
    ("stored as text", {"X": (ROW % 4 / 2).astype(str)}, FACTOR),
    ("stored as a factor", {"X": pd.Categorical(ROW % 12 / 2)}, FACTOR),
    ("each is used as a level", {"X": DAYS.astype(str)}, FACTOR, {"X": ROW % 30}),
    ("holds dates or times", {"X": DAYS}, {"X": (DAYS - DAYS[0]).days}),
    (
        "values of type",
        {"X": pd.Series([1, "2"] * 200)},
        {"X": [1, 2] * 200},
        {"X": ["1", "2"] * 200},
    ),
    ("is infinite", {"X": np.where(ROW, X, np.inf)}, {"X": np.where(ROW, X, np.nan)}),
    ("used as a level", {"Z": gappy(THREE).fillna("NA")}, {"Z": gappy(THREE)}),
    (
        "used as two levels",
        {"X": np.where(ROW % 9, THREE, "Low")},
        {"X": np.where(ROW % 9, THREE, "low")},
    ),
    ("code for missing", {"Z": gappy(FULL).fillna(-99)}, {"Z": gappy(FULL)}),
    (
        "like an identifier",
        {"K": (ROW // 2).astype(str), "outcome": "Y ~ A + X + Z + factor(K)"},
        {"outcome": PLAIN["outcome"], "cluster": "K"},
    ),
    ("missing in every row", {"Z": np.nan}, {"treatment": "A ~ X", "outcome": "Y ~ A + X"}),
    (
        "wherever it is observed",
        {"Z": gappy(ROW * 0)},
        {"treatment": "A ~ X", "outcome": "Y ~ A + X"},
    ),
    ("last digits", {"K": 2.0**60 + 1024 * (ROW % 40), "cluster": "K"}, {"K": 2**60 + ROW % 40}),
    ("exact function", {"Z": gappy(2 * X), **FI}, {"Z": 2 * X}),
]
ROLE_ADVICE = [
    ("cannot be a cause", {"treatment": "A ~ X + Y"}, offered("treatment", "Remove it: ")),
    ("absent from the outcome", {"outcome": "Y ~ X + Z"}, offered("outcome", "Add it: ")),
    ("not a confounder", {"confounders": "Y ~ X"}, {"confounders": None}),
    ("on both sides", {"confounders": "Z ~ X + Z"}, offered("confounders", "Remove it: ")),
    ("more than one", {"confounders": ["Z ~ X", "Z ~ 1"]}, {"confounders": "Z ~ X"}),
    ("one-sided", {"missingness": "Z ~ X", **DR}, offered("missingness", "Write: ")),
    ("itself incomplete", {"missingness": "~ X + Z", **DR}, offered("missingness", "observed: ")),
    ("itself incomplete", {"missingness": "~ Z", **DR}, offered("missingness", "observed: ")),
    (
        "in a circle",
        {"confounders": ["Z ~ X", "X ~ Z"], **FI},
        lambda text: {
            "confounders": [new := text.rpartition(": ")[2], "X ~ Z" if new[0] == "Z" else "Z ~ X"]
        },
    ),
    (
        "call for the",
        {"X": np.where(ROW % 7, X, np.nan), "confounders": ["X ~ 1", "Z ~ X + A"], **FI},
        lambda text: {"confounders": [re.search("Write (.*?), or", text)[1], "Z ~ X + A"]},
        {"confounders": ["X ~ 1", "Z ~ X"]},
    ),
    (
        "all the same",
        {"treatment": "A ~ X + Z + I(Z^2)", "confounders": "Z ~ X + A", **FI},
        {"on_incompatible": "warn"},
    ),
    ("must be one column", {"outcome": "I(Y - X) ~ A + Z"}, {"D": Y - X, "outcome": "D ~ A + Z"}),
    (
        "Write (1 | K) for a random intercept",
        {"outcome": "Y ~ A + (A | K)", "K": ROW % 40},
        {"outcome": "Y ~ A + (1 | K)"},
    ),
]
FAMILY_ADVICE = [
    (
        "declared binomial",
        {"family": {"Y": "binomial"}},
        {"Y": Y > 0},
        {"family": {"Y": "gaussian"}},
    ),
    (
        "not counts",
        {"family": {"Y": "poisson"}},
        {"family": {"Y": "gaussian"}},
        {"Y": COUNT, **RATES},
    ),
    (
        "declared ordinal",
        {"Z": gappy(THREE), "family": {"Z": "ordinal"}, **FI},
        {"Z": pd.Categorical(gappy(THREE), ["low", "mid", "top"])},
        {"family": {"Z": "categorical"}},
    ),
    (
        "text or categories",
        {"Z": gappy(THREE), "family": {"Z": "gaussian"}},
        {"family": {"Z": "categorical"}},
    ),
    ("binomial or categorical", {"family": {"A": "gaussian"}}, {"family": {}}),
    (
        "Only the outcome",
        {"Z": gappy(COUNT), "family": {"Z": "poisson"}, **FI},
        {"family": {"Z": "ordinal"}},
        {"family": {}, "confounders": "sqrt(Z) ~ X"},
    ),
    (
        "is transformed",
        {"Z": gappy(COUNT), "confounders": "sqrt(Z) ~ X", "family": {"Z": "categorical"}, **FI},
        {"family": {}},
        {"confounders": "Z ~ X"},
    ),
    (
        "too small",
        {"Z": gappy(COUNT), "confounders": "log(Z) ~ X", **FI},
        *({"confounders": f"{left} ~ X"} for left in ("sqrt(Z)", "log1p(Z)", "Z")),
    ),
    (
        "taken to be normal",
        {"Z": gappy(np.exp(FULL)), "family": {"Z": "gaussian"}, **FI},
        lambda text: {"family": {"Z": re.search(r"family=\{'Z': '(\w+)'", text)[1]}},
    ),
    (
        "on the log scale",
        {"Z": gappy(np.exp(FULL)), "outcome": "Y ~ A + log(Z)", "family": {"Z": "gaussian"}, **FI},
        {"confounders": "log(Z) ~ X"},
        {"family": {"Z": "ordinal"}},
    ),
    ("make it a rate", {"Y": COUNT, "outcome": RATES["outcome"]}, RATES),
    ("need a count with an exposure", {"Y": COUNT, "per": 100}, RATES),
    ("pass per=1", {"Y": COUNT, **RATES}, {"per": 1}),
    (
        "cannot allow for",
        {"Y": EVENT, "outcome": "Y ~ A + offset(E)"},
        {"treatment": "A ~ X + Z + E"},
    ),
    ("odds ratio needs", {"Y": COUNT, "scale": "odds_ratio"}, {"scale": "ratio"}),
    (
        "odds ratio needs",
        {"Y": Y - 0.5, "scale": "odds_ratio"},
        lambda text: {"scale": re.search("scale='(.*?)'", text)[1]},
    ),
    ("is undefined", {"Y": Y - 100, "scale": "ratio"}, {"scale": "difference"}),
]
ARM_ADVICE = [
    (
        "which are numbers",
        {"A": ROW % 3},
        {"treatment": "factor(A) ~ X + Z"},
        {"family": {"A": "categorical"}},
    ),
    (
        "limit is 20 arms",
        {"A": pd.Categorical(ROW % 25)},
        {"A": pd.Categorical(ROW % 25 // 9)},
        {"A": ROW % 25, "treatment": "as.numeric(A) ~ X + Z"},
    ),
    ("fix the dose exactly", {"A": OTHER}, {"treatment": "A ~ X", "outcome": "Y ~ A + X"}),
    ("same one of the two", {"treated": 1, "reference": 1}, {"treated": None}, {"reference": None}),
    ("Use 0 or 1", {"treated": "yes"}, {"treated": 0}, {"treated": "1"}),
    ("needs treated=", {"A": THREE, "estimand": "ATT"}, {"treated": "low"}, {"treated": "top"}),
    ("is not used", {"A": THREE, "treated": "mid"}, {"treated": None, "reference": "mid"}),
    (
        "too few to compare",
        {"A": np.where(ROW < 3, "lwo", THREE)},
        {"A": THREE},
        {"subset": "A != 'lwo'"},
    ),
    ("needs two arms", {"A": THREE, "methods": "MissI"}, each_method),
    ("Poor overlap", {"A": STEEP}, {"estimand": "ATO"}, {"subset": "abs(X) < 0.6"}),
    ("Extreme weights", {"A": np.where(X > 2, 0, STEEP)}, {"trim": 0.1}),
    ("continuous", {"by": "X"}, {"H": pd.cut(X, [-9, 0, 9]), "by": "H"}),
    (
        "Rename it",
        {"H": np.where(ROW % 2, "All", "few"), "by": "H"},
        {"H": np.where(ROW % 2, "many", "few")},
    ),
    (
        "could impute them",
        {"H": gappy(ROW % 3), "by": "H", **FI},
        offered("outcome", "modify the effect: "),
    ),
    ("does not let", {"Z": gappy(FLAG), "by": "Z", **FI}, offered("outcome", "together. Write ")),
    (
        "is in neither",
        {"by": "G"},
        lambda text: {
            (
                "treatment" if (new := re.search("or write (.*)", text)[1])[0] == "A" else "outcome"
            ): new
        },
    ),
    (
        "no way to differ",
        {"by": "G", "outcome": "Y ~ A + G + Z", "estimators": "gformula"},
        {"outcome": "Y ~ A + G + Z + A:G"},
    ),
    (
        "among its levels",
        {"Z": gappy(ROW % 3), "by": "Z", "family": {"Z": "gaussian"}, **FI},
        {"family": {"Z": "categorical"}},
    ),
    ("in every row", {"Z": gappy(FLAG), "by": "Z", "methods": "Naive"}, FI, SMC, DR),
    (
        "do not come by group",
        {"by": "G", "estimators": "regression"},
        {"estimators": ["regression", "AIPW"]},
    ),
]
DESIGN_ADVICE = [
    ("must be numbers", {"W": ["1.5", "2"] * 200, "weights": "W"}, {"W": [1.5, 2] * 200}),
    ("are negative", {"weights": "X"}, {"keep": X > 0}),
    ("Give every row", {"K": gappy(ROW % 40), "cluster": "K"}, {"K": ROW % 40}),
    ("one cluster", {"K": 1, "cluster": "K"}, {"cluster": None}),
    (
        "Every stratum",
        {"K": ROW % 40, "cluster": "K", "strata": "K"},
        {"strata": None},
        {"S": ROW % 40 // 2, "strata": "S"},
    ),
    (
        "There is a single",
        {"K": ROW % 41, "S": ROW % 41 // 2, "cluster": "K", "strata": "S"},
        {"S": np.minimum(ROW % 41 // 2, 19)},
    ),
    (
        "lie in a single",
        {"K": ROW % 4, "cluster": "K", "strata": "G", "subset": "K == 1"},
        {"cluster": None, "strata": None},
    ),
    (
        "look like counts",
        {"Count": 1 + ROW % 3, "weights": "Count"},
        {"weights": None, "frequency": "Count"},
    ),
    (
        "not whole numbers",
        {"W": 1 + ROW / N, "frequency": "W"},
        {"frequency": None, "weights": "W"},
    ),
    ("memory limit", {"W": 10**9 + ROW, "frequency": "W"}, {"frequency": None, "weights": "W"}),
    ("given as both", {"weights": "E", "frequency": "E"}, {"weights": None}),
    ("Write a comparison", {"subset": "X"}, offered("subset", "as in ")),
    ("Write a comparison", {"H": THREE, "subset": "H"}, offered("subset", "as in ")),
    ("Write a comparison", {"subset": "X * (G - 1)"}, offered("subset", "as in ")),
    ("other row labels", {"subset": pd.Series(X > 0, ROW + 1)}, {"subset": X > 0}),
    ("two groups", {"keep": ROW < 60, "variance": cm.Jackknife(50)}, {"variance": cm.Jackknife(1)}),
]
METHOD_ADVICE = [
    (
        "Two methods",
        {"methods": ["FI", cm.FI(20)]},
        {"methods": ["FI", cm.FI(200, label="FI-200")]},
    ),
    ("at least one method", {"methods": []}, {"methods": ["FI", "CC"]}),
    ("trim bounds", {"trim": 0.7}, {"trim": (0.01, 0.99)}, {"trim": 0.3}),
    ("level must lie", {"level": 95}, {"level": 0.95}),
    ("Raise m", {"methods": cm.MI(2)}, {"methods": cm.MI(100)}),
    ("effective draws", {"methods": cm.FI(draws=2)}, {"methods": cm.FI(draws=200)}, FI),
    ("method that imputes", {"Z": np.where(A, np.nan, FULL)}, FI, MI1),
    ("takes no weights", {**TRIAL, "weights": "E"}, FI, SMC),
    ("for trials need 'Y'", {**TRIAL, "Y": np.where(ROW % 9, EVENT, np.nan)}, FI, SMC),
    ("categorical covariates", {**TRIAL, "X": ROW % 3}, FI, SMC, {"outcome": FACTOR["outcome"]}),
    ("needs a binary outcome", {**TRIAL, "Y": Y, "methods": "MI-NRY"}, SMC),
    ("too few for its", {**TRIAL, "Z": np.where(ROW < 4, FLAG, np.nan), "methods": "MI-NR"}, FI),
    ("understates", {**TRIAL, "methods": "Mean-NRY"}, {"methods": "MI-NRY"}),
    ("as observed", {**TRIAL, "methods": "Mean-R"}, {"methods": "MI-R"}),
    (
        "Use Mean-R",
        {**TRIAL, "Z": np.where(A, np.nan, FLAG), "methods": "Mean-NR"},
        {"methods": "Mean-R"},
    ),
    (
        "swamp a jackknife",
        {**TRIAL, "methods": cm.TrialMI("RY", m=4), "variance": "jackknife"},
        {"variance": "analytic"},
        {"variance": cm.Bootstrap(3)},
    ),
    (
        "takes no is.na",
        {**TRIAL, "outcome": "Y ~ A + Z + offset(X)", "methods": "MI-RY"},
        {"methods": "MI-NRY"},
    ),
    (
        "is separated",
        {"H": np.where((ROW < 60) & (A == 1), "rare", THREE), "treatment": "A ~ H"},
        {"H": THREE},
        {"treatment": "A ~ X"},
    ),
    (
        "too many terms",
        {"keep": ROW < 14, "outcome": "Y ~ A * poly(X, 4) * Z"},
        {"outcome": "Y ~ A + X"},
    ),
    ("Extreme missingness", {"Z": np.where(X + 0.3 * NOISE > 0, np.nan, FULL), **DR}, FI, MI1),
    (
        "Prefer AIPW or",
        {"A": STEEP, "Y": Y + 50, "estimators": "IPW"},
        {"estimators": ["AIPW", "Hajek"]},
    ),
    (
        "many sparse levels",
        {"Z": gappy(ROW % 130), "treatment": "A ~ X", "outcome": "Y ~ A + X + factor(Z)", **FI},
        {"Z": gappy(ROW % 130 // 50)},
    ),
    ("can be biased", {"outcome": "Y ~ A + X + Z + I(Z^2)", **MI1}, FI, SMC),
    (
        "make 5 folds",
        {"K": ROW % 4, "cluster": "K", "methods": "DML"},
        {"methods": cm.DML(folds=4)},
    ),
]
RESULT_ADVICE = [
    (
        "only coefficients",
        {"estimators": "regression", "then": lambda fit: fit.means()},
        {"estimators": "AIPW"},
    ),
    (
        "has no coefficients",
        {"methods": "DML", "then": lambda fit: fit[fit.methods[0]].coef()},
        FI,
        DR,
    ),
    ("No joint distribution", {"then": lambda fit: fit.plot("fit", variable="Z")}, FI, SMC, DR),
    ("has no groups", {"then": lambda fit: fit.heterogeneity()}, {"by": "G"}),
    ("were imputed", {"then": lambda fit: fit.plot("imputations")}, FI, MI1),
    ("was iterated", {"then": lambda fit: fit.plot("convergence")}, FI, MI1),
    (
        "in no order",
        {"Z": pd.Categorical(gappy(THREE)), "then": lambda fit: fit.sensitivity("Z", [0, 1]), **FI},
        {"Z": gappy(1 * (THREE == "top"))},
        {"family": {"Z": "ordinal"}},
    ),
    (
        "delta is a list",
        {"then": lambda fit: fit.sensitivity("Z", "big"), **FI},
        {"then": lambda fit: fit.sensitivity("Z", [-1, -0.5, 0, 0.5, 1])},
    ),
]
ADVICE = [
    *DATA_ADVICE,
    *ROLE_ADVICE,
    *FAMILY_ADVICE,
    *ARM_ADVICE,
    *DESIGN_ADVICE,
    *METHOD_ADVICE,
    *RESULT_ADVICE,
]


@pytest.mark.parametrize("advice", ADVICE, ids=[row[0] for row in ADVICE])
def test_the_remedy_works(advice):
    words, mistake, *remedies = advice
    text, _ = said(mistake)
    assert words in text
    for remedy in remedies:
        after, fitted = said({**mistake, **(remedy(text) if callable(remedy) else remedy)})
        assert fitted and words not in after, after
