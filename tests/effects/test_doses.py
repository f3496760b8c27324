"""A dose's means against published numbers, plain formulas and a numerical sandwich."""

import numpy as np
import pandas as pd
import pytest
from noted import codes, warned
from scipy import stats
from scipy.special import expit

import cmformula as cm
from cmformula.inference.rubin import applied

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")

EVERY = ["gformula", "IPW", "Hajek", "AIPW"]
CURVED = "Y ~ A + I(A^2) + X + C"
DOSES = {
    "gaussian": lambda score: 5 + 2 * score,
    "mixture": lambda score: 5 + 2 * score,
    "ordinal": lambda score: np.maximum(0, 2 + 4 * score),
}


def curve(dose):
    return 0.8 * dose - 0.04 * dose**2


def cohort(n=200, family="gaussian", lost=0.0):
    rng = np.random.default_rng(26)
    c, t = rng.normal(size=n), rng.uniform(0.5, 2, n)
    x = 0.4 * c + rng.normal(size=n)
    a = DOSES[family](0.4 * x - 0.2 * c + rng.normal(size=n))
    mean = curve(a) + 0.8 * x + 0.4 * c
    columns = {
        "A": a,
        "C": c,
        "X": np.where(rng.random(n) < 2 * lost * expit(c), np.nan, x),
        "Y": mean + rng.normal(size=n),
        "B": 1.0 * (rng.random(n) < expit(mean - 2.5)),
        "N": rng.poisson(t * np.exp(0.3 * mean)),
        "T": t,
        "G": np.arange(n) % 2,
        "W": rng.uniform(0.5, 2, n),
        "site": np.arange(n) // 4,
    }
    return pd.DataFrame(columns)


def test_hernan_and_robins_section_12_4():
    """As delicatessen's documentation replicates it."""
    pytest.importorskip("causaldata")
    data = cm.datasets.nhefs().query("smokeintensity <= 25").dropna(subset="wt82_71")
    terms = "sex + race + factor(education) + factor(exercise) + factor(active) + " + " + ".join(
        f"{name} + I({name}^2)" for name in ("age", "smokeintensity", "smokeyrs", "wt71")
    )
    dose = "smkintensity82_71"
    outcome = f"wt82_71 ~ {dose} + I({dose}^2) + {terms}"
    spec = cm.Spec(f"{dose} ~ {terms}", outcome, family={dose: "gaussian"})
    means = cm.fit(
        spec, data, methods="CC", estimators="IPW", at=[0, 20], variance="sandwich"
    ).means()
    assert means["estimate"].tolist() == pytest.approx([2.0045, 0.9027], abs=5e-5)
    assert means["conf_low"].tolist() == pytest.approx([1.441, -1.500], abs=0.01)
    assert means["conf_high"].tolist() == pytest.approx([2.568, 3.305], abs=0.01)


def test_a_shift_by_the_plain_formulas():
    data = cohort()
    a, y, z = data["A"], data["Y"], np.c_[np.ones(len(data)), data[["X", "C"]]]
    gamma, squares = np.linalg.lstsq(z, a, rcond=None)[:2]
    law = stats.norm(z @ gamma, np.sqrt(squares / (len(data) - 3)))
    ratio, x, moved = law.pdf(a - 0.5) / law.pdf(a), np.c_[z, a, a**2], a + 0.5
    beta = np.linalg.lstsq(x, y, rcond=None)[0]
    standardised = (np.c_[z, moved, moved**2] @ beta).mean() - y.mean()
    expected = [
        standardised,
        (ratio * (y - y.mean())).mean(),
        np.average(y, weights=ratio) - y.mean(),
        standardised + (ratio * (y - x @ beta)).mean(),
    ]
    fit = cm.fit(cm.Spec("A ~ X + C", CURVED), data, methods="CC", estimators=EVERY, shift=0.5)
    assert fit.tidy()["estimate"].tolist() == pytest.approx(expected)
    assert fit.means()["arm"].tolist()[:2] == ["as observed", "+0.5"]


def test_whole_doses_move_on_to_each_other_and_stop_at_the_top():
    data = cohort().assign(A=np.arange(200) % 7 // 2)
    means, shares = data.groupby("A")["Y"].mean(), data["A"].value_counts(True).sort_index()
    spec = cm.Spec("as.numeric(A) ~ 1", "Y ~ A")
    fit = cm.fit(spec, data, methods="CC", estimators="Hajek")
    assert fit.means()["estimate"][1] == pytest.approx(shares @ means[[1, 2, 3, 3]].to_numpy())
    assert "dose-outside-support" in warned(fit)
    fit = cm.fit(spec, data, methods="CC", estimators=["Hajek", "AIPW"], at=[0, 1, 2, 3])
    assert fit.means()["estimate"].tolist() == pytest.approx([*means, *means])


def test_a_round_shift_moves_heaps_on_to_heaps():
    counts = np.where(np.arange(61) % 5, 3, 40) * np.where(abs(np.arange(61) - 30) < 13, 2, 1)
    a = np.repeat(np.arange(61.0), counts)
    data = pd.DataFrame({"A": a, "Y": 1.0 * (a % 5 == 0) + 1e-3 * a})
    fit = cm.fit(cm.Spec("A ~ 1", "Y ~ A"), data, methods="CC", estimators="Hajek", shift=5)
    assert abs(fit.tidy()["estimate"][0]) < 0.03


@pytest.mark.parametrize("options", [{"shift": 0.7}, {"at": [3, 5, 7]}], ids=["shift", "curve"])
@pytest.mark.parametrize(
    ("method", "family", "outcome", "more"),
    [
        ("FI", "gaussian", CURVED, {"by": "G", "weights": "W"}),
        ("FI", "ordinal", "B ~ A * X + C", {"scale": "odds_ratio"}),
        ("DR", "ordinal", CURVED, {"by": "G"}),
        ("CC", "mixture", "Y ~ A + X + C + offset(T)", {}),
        ("FI", "gaussian", "N ~ A + X + C + offset(log(T))", {"per": 10}),
    ],
)
def test_influences_are_derivatives_in_the_units_weights(method, family, outcome, more, options):
    families = {"A": family, **({"N": "poisson"} if "per" in more else {})}
    spec, data = cm.Spec("A ~ X + C", outcome, family=families), cohort(200, family, 0.2)
    fit = cm.fit(spec, data, methods=method, estimators=EVERY, **more, **options)
    found = fit._record.estimations[method]
    weights, step = found.study.sample.weights, 0.02 * np.random.default_rng(1).normal(size=200)
    up, down = (found.refit(True, weights * (1 + sign * step)) for sign in (1, -1))
    numerical = applied(found.quantities.main.matrix, (up - down) / 2)
    errors = 0.02 * np.linalg.norm(found.influences, axis=1)
    assert (found.influences @ step - numerical) / errors == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("family", ["gaussian", "ordinal"])
@pytest.mark.parametrize(
    ("treatment", "outcome", "biased"),
    [("A ~ C", CURVED, "Hajek"), ("A ~ X + C", "Y ~ A + C", "gformula")],
)
def test_aipw_needs_one_formula(family, treatment, outcome, biased):
    data = cohort(8000, family)
    shifted = (curve(data["A"] + 1) - curve(data["A"])).mean()
    others = []
    for options, truth in (({}, shifted), ({"at": [3, 7]}, curve(7) - curve(3))):
        spec, estimators = cm.Spec(treatment, outcome), ["AIPW", biased]
        table = cm.fit(spec, data, methods="CC", estimators=estimators, **options).tidy()
        robust, other = abs(table["estimate"] - truth) / table["std_error"]
        others.append(other)
        assert robust < 3
    assert max(others) > 3


def test_weighting_compares_rates_where_exposure_follows_the_dose():
    rng, data = np.random.default_rng(3), cohort(6000)
    data["T"] *= np.exp(0.1 * data["A"])
    data["N"] = rng.poisson(data["T"] * np.exp(0.1 * data["A"] + 0.3 * data["X"] - 1))
    spec = cm.Spec("A ~ X + C", "N ~ A + X + offset(log(T))", family={"N": "poisson"})
    for options in ({}, {"at": [4, 5]}):
        fit = cm.fit(spec, data, methods="CC", estimators=EVERY, scale="ratio", **options)
        table = fit.tidy()
        assert (abs(np.log(table["estimate"]) - 0.1) < 3 * table["std_error"]).all()


def test_the_correction_of_a_slope_is_that_of_its_coefficient():
    spec, estimators = cm.Spec("A ~ X", "Y ~ A + X + C"), ["gformula", "regression"]
    table = cm.fit(spec, cohort(40), methods="CC", estimators=estimators).tidy()
    own = table.loc[table["term"] == "A", ["estimate", "std_error", "df"]].to_numpy()
    assert own[0] == pytest.approx(own[1])


@pytest.mark.parametrize("family", ["gaussian", "ordinal"])
def test_every_method_takes_an_incomplete_dose_in_a_survey(family):
    data = cohort(240, family, 0.2)
    truth = (curve(data["A"] + 1) - curve(data["A"])).mean()
    data.loc[::9, "A"], data["stratum"] = np.nan, data["site"] % 3
    methods = ["FI", cm.SMC(m=3), cm.MI(m=3), cm.MI(m=3, outcome=False), "CC", "DR"]
    spec = cm.Spec("A ~ X + C", CURVED, auxiliary=["B"])
    design = {"weights": "W", "cluster": "site", "strata": "stratum"}
    fit = cm.fit(spec, data, methods=methods, estimators="AIPW", seed=1, **design)
    table = fit.tidy()
    assert len(table) == 6
    assert (abs(table["estimate"] - truth) < 3 * table["std_error"]).all()
    assert np.isfinite(fit.compare().set_index("method")["std_error"]["DR"])


def test_the_jackknife_agrees_with_the_sandwich():
    spec, data = cm.Spec("A ~ X + C", CURVED), cohort(1500, "ordinal", 0.2)
    data["site"] //= 10
    options = {"methods": "CC", "estimators": ["gformula", "AIPW"], "cluster": "site"}
    analytic, resampled = (
        cm.fit(spec, data, variance=variance, **options).tidy()["std_error"].tolist()
        for variance in ("analytic", "jackknife")
    )
    assert analytic == pytest.approx(resampled, rel=0.2)


def test_notes():
    data = cohort(1000)

    def noted(outcome=CURVED, data=data, **options):
        return codes(cm.fit(cm.Spec("A ~ X + C", outcome), data, methods="CC", **options))

    assert not noted() & {"dose-not-linear", "dose-outside-support", "extreme-weights"}
    assert "copy-of-dose" not in noted("Y ~ A + X + C + G + B")
    for copy in ((data["A"] - 5) ** 2, data["A"] > 6):
        assert "copy-of-dose" in noted("Y ~ A + A2 + X", data.assign(A2=copy))
    assert "dose-not-linear" in noted("Y ~ A + X + C")
    assert "dose-not-linear" in noted("Y ~ scale(A) + X + C")
    straight = data.assign(Y=data["Y"] + 0.04 * data["A"] ** 2)
    assert "dose-not-linear" not in noted("Y ~ A + X + C", straight)
    assert {"extreme-weights", "dose-outside-support"} <= noted(shift=5)
    assert "dose-outside-support" in noted(at=[5, data["A"].max()])


def test_the_reference_is_the_first_dose_unless_it_is_named():
    spec, options = cm.Spec("A ~ X", CURVED), {"methods": "CC", "estimators": "gformula"}
    first = cm.fit(spec, cohort(), at=[5, 2.5, 7], **options).tidy()
    named = cm.fit(spec, cohort(), at=np.array([2.5, 5, 7]), reference=5, **options).tidy()
    assert first["contrast"].tolist() == named["contrast"].tolist() == ["2.5 vs 5", "7 vs 5"]
    assert first["estimate"].tolist() == pytest.approx(named["estimate"].tolist())


def test_a_lone_high_dose_that_decides_a_curve_is_warned_of():
    data = cohort(1000)
    data.loc[0, "A"] = 40
    spec = cm.Spec("A ~ 1", CURVED, family={"A": "gaussian"})
    fit = cm.fit(spec, data, methods="CC", estimators="Hajek", at=[5, 30])
    assert "extreme-weights" in warned(fit)
