"""With an offset, every estimator and method answers one question."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from noted import notes
from pytest import approx
from scipy.special import expit

import cmformula as cm

EVERY = ["IPW", "Hajek", "AIPW", "gformula"]
SPEC = cm.Spec("A ~ c + x", "Y ~ A * c + x + offset(log(t))", "x ~ c", family={"Y": "poisson"})


def rates(data, arm):
    return np.exp(0.3 * data["c"] + 0.3 * data["x"] + arm * (0.2 + 0.3 * data["c"]))


def followed(n, seed=1):
    """The treated are followed for less time, the more so the higher c is."""
    rng = np.random.default_rng(seed)
    c = rng.normal(size=n)
    data = pd.DataFrame({"c": c, "x": 0.5 * c + rng.normal(size=n), "site": np.arange(n) % 4})
    data["A"] = rng.binomial(1, expit(0.4 * c + 0.5 * data["x"]))
    data["t"] = rng.uniform(0.5, 3, n) * np.exp(-data["A"] * (0.7 + 0.3 * c))
    return data.assign(Y=rng.poisson(data["t"] * rates(data, data["A"])), g=1 * (c > 0))


def with_gaps(data, *names):
    rng = np.random.default_rng(0)
    return data.assign(**{n: data[n].mask(rng.random(len(data)) < 0.2) for n in names})


@pytest.mark.parametrize("per", [None, 100])
def test_every_estimator_finds_the_same_means(per):
    data = followed(20_000)
    truth = np.array([(data["t"] * rates(data, arm)).mean() for arm in (0, 1)])
    truth *= per / data["t"].mean() if per else 1
    methods = ["FI", "CC", "IPCW", "DR", cm.SMC(3)]
    fit = cm.fit(SPEC, with_gaps(data, "x"), methods=methods, estimators=EVERY, per=per, seed=1)
    table = fit.means()
    assert (abs(table["estimate"] - np.tile(truth, 17)) < 3.5 * table["std_error"]).all()
    assert table["estimate"].to_numpy() == approx(np.tile(truth, 17), rel=0.05)
    words = "rate difference per 100 of t" if per else "difference in mean counts at the same t"
    assert words in str(fit.summary()).splitlines()[0]


def test_hajek_is_weighted_events_over_weighted_time():
    data = followed(500)
    e = (
        smf.glm("A ~ c + x", data, family=sm.families.Binomial(), var_weights=data["t"])
        .fit()
        .predict()
    )
    sums = data[["Y", "t"]].div(np.where(data["A"], e, 1 - e), axis=0).groupby(data["A"]).sum()
    crude = data.groupby("A")[["Y", "t"]].sum()
    fit = cm.fit(SPEC, data, methods=["CC", "Unadjusted"], estimators="Hajek", per=1, scale="ratio")
    assert list(fit.means()["estimate"]) == approx([*sums.eval("Y / t"), *crude.eval("Y / t")])
    assert "rate ratio" in str(fit.summary())


@pytest.mark.parametrize(
    ("method", "gap"), [("FI", "x"), ("DR", "x"), ("IPCW", "x"), ("IPCW", "t"), ("Naive", "t")]
)
def test_standard_errors_against_derivatives_in_the_weights(method, gap):
    data = with_gaps(followed(400), gap)
    options = {"estimators": EVERY, "weights": "w", "cluster": "site", "by": "g", "per": 1}

    def run(site, step):
        rows = data.assign(w=1 + step * (data["site"] == site))
        return cm.fit(
            SPEC, rows, methods=method, estimand="ATT", variance="sandwich", **options
        ).tidy()

    slopes = [(run(s, 0.01)["estimate"] - run(s, -0.01)["estimate"]) / 0.02 for s in range(4)]
    expected = np.sqrt(np.square(slopes).sum(axis=0) * 4 / 3)
    assert run(0, 0)["std_error"].to_numpy() == approx(expected, rel=0.01)


def test_a_gaussian_offset_gives_every_estimator_the_change():
    data = followed(2000)
    data["Y"] = 3 * data["t"] + data["A"] + data["c"] + np.random.default_rng(2).normal(size=2000)
    options = {"methods": "CC", "estimators": EVERY}
    fit = cm.fit(cm.Spec("A ~ c + x", "Y ~ A + c + offset(3 * t)"), data, **options)
    change = cm.fit(cm.Spec("A ~ c + x", "Y ~ A + c"), data.eval("Y = Y - 3 * t"), **options)
    numbers = ["estimate", "std_error"]
    assert fit.tidy()[numbers].to_numpy() == approx(change.tidy()[numbers].to_numpy())
    shift = fit.means()["estimate"] - change.means()["estimate"]
    assert shift.to_numpy() == approx(3 * data["t"].mean())


def test_offsets_that_make_no_rate_bring_a_warning():
    data, spec = followed(300), cm.Spec("A ~ c", "Y ~ A + c + offset(log(t))")
    with pytest.warns(cm.CmformulaWarning, match="gaussian") as caught:
        cm.fit(spec, data, methods="CC")
    assert any(each.message.code == "offset-not-rate" for each in caught)
    binary = cm.fit(spec, data.assign(Y=data["Y"] > 0), methods="CC")
    assert "Add t to" in notes(binary, "offset-not-balanced")[0]
    with pytest.raises(cm.SpecError, match="per= gives rates"):
        cm.fit(spec, data, per=1000)


@pytest.mark.parametrize(("scale", "value"), [("ratio", 0), ("odds_ratio", 0), ("odds_ratio", 1)])
@pytest.mark.parametrize("gap", ["x", "Y"])
def test_an_arm_without_events_gets_no_p_value(scale, value, gap):
    data = followed(600).assign(A=list("abc") * 200)
    data = with_gaps(data.assign(Y=np.where(data["A"] == "a", value, data["Y"] > 1)), gap)
    spec, methods = cm.Spec("A ~ c + x", "Y ~ A + c + x"), ["FI", cm.MI(3), "CC", "DR"]
    fit = cm.fit(spec, data, methods=methods, estimators=EVERY, scale=scale, seed=1)
    table = fit.contrasts()
    assert (table["p_value"].notna() == (table["contrast"] == "c vs b")).all()
    assert fit.joint_test()["p_value"].isna().all() and fit.means()["estimate"].notna().all()
    assert any("A = a has" in note for note in notes(fit, "undefined-ratio"))
