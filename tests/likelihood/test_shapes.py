"""The ordinal, mixture and negative binomial families in the law: against R, derivatives in the
weights, random draws and known truths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapes
from noted import codes, notes
from pytest import approx

import cmformula as cm
from cmformula.likelihood import rules

R_OUTPUT = Path(__file__).parents[1] / "r_output"
FORMS = ["L ~ C1 + C2", "L ~ C1 + C2 + A", "L ~ C1 + C2 + A + Y"]


def cohort(shape, n, seed=1):
    return shapes.cohort(shape, n, np.random.default_rng(seed))[1]


def aipw(spec, data, methods="FI", variance="sandwich", **options):
    fit = cm.fit(
        spec, data, methods=methods, estimators="AIPW", seed=1, variance=variance, **options
    )
    assert not fit.failures
    return fit


def with_an_empty_row(name):
    """A row that lacks the last variable of a law says nothing about that variable's model."""
    data, theirs = (pd.read_csv(R_OUTPUT / f"families{end}.csv") for end in ("_data", ""))
    return pd.concat([data, data[:1].assign(**{name: np.nan})]), theirs.groupby("model")


def test_an_ordinal_fit_is_polrs():
    data, theirs = with_an_empty_row("score")
    spec = cm.Spec("A ~ 1", "count ~ A", "score ~ x + A", family={"score": "ordinal"})
    fit, expected = aipw(spec, data), theirs.get_group("polr")
    found = fit["FI"].coef("score")
    assert list(found.index) == list(expected["term"])
    assert list(found["Estimate"]) == approx(list(expected["estimate"]), abs=1e-5)
    joint = fit._record.study.joint.fit  # R's errors are the information's, and ours the sandwich's
    to_terms = joint.law.models[0].to_coefficients
    errors = np.sqrt(np.diag(joint.equations.solve(to_terms) @ to_terms.T))
    assert list(errors) == approx(list(expected["std_error"]), rel=1e-3)


def test_a_negative_binomial_fit_is_glm_nbs_and_the_coefficients_stay_poissons():
    data, theirs = with_an_empty_row("count")
    spec = cm.Spec("A ~ x", "count ~ A + x", family={"count": "negbin"})
    fit = aipw(spec, data, ["FI", "CC"])
    joint = fit._record.study.joint.fit
    found = [*joint.law.models[0].to_coefficients @ joint.theta, np.exp(joint.theta[-1])]
    assert found == approx(list(theirs.get_group("glm.nb")["estimate"]), rel=2e-3)
    poisson = fit["CC"].coef()["Estimate"]
    assert list(fit["FI"].coef()["Estimate"]) == approx(list(poisson), abs=1e-3)


@pytest.mark.parametrize("family", ["mixture", "ordinal"])
def test_with_nothing_missing_a_family_changes_nothing(family):
    full = shapes.cohort("skewed_outcome", 200, np.random.default_rng(1))[0]
    plain, shaped = (shapes.spec("normal", **given) for given in ({}, {"Y": family}))
    pd.testing.assert_frame_equal(aipw(plain, full).tidy(), aipw(shaped, full).tidy())


@pytest.mark.parametrize(
    ("shape", "form", "family"),
    [
        *(("count", form, {"L": "ordinal", "Y": "gaussian"}) for form in FORMS),
        ("skewed_outcome", FORMS[0], {"L": "gaussian", "Y": "mixture"}),
        ("bimodal", FORMS[0], {"L": "mixture", "Y": "gaussian"}),
        ("bimodal", FORMS[2], {"L": "mixture", "Y": "gaussian"}),
        ("skewed_both", FORMS[1], {"L": "ordinal", "Y": "mixture"}),
        ("overdispersed", FORMS[0], {"L": "gaussian", "Y": "negbin"}),
        ("zero_heavy_outcome", FORMS[0], {"L": "gaussian", "Y": "ordinal"}),
    ],
)
def test_standard_errors_are_the_derivatives_in_the_weights(shape, form, family, monkeypatch):
    """The sandwich is the sum of the estimate's squared derivatives in the clusters' weights."""
    # Every fit must have the same rule. Between two peaks the nodes move fast, so it is the finest.
    monkeypatch.setattr(rules, "SETTLED", 0.0 if shape == "bimodal" else 0.1)
    data = cohort(shape, 300).assign(group=np.arange(300) % 3)
    data["L"] = data["L"].round() if family["L"] == "ordinal" else data["L"]
    data["Y"] = data["Y"].round().clip(0, 8) if family["Y"] == "ordinal" else data["Y"]
    spec = shapes.spec("normal", **family).update(confounders=form)

    def run(group, step):
        rows = data.assign(w=1 + step * (data["group"] == group))
        fit = aipw(spec, rows, ["FI", "DR"], weights="w", cluster="group", on_incompatible="warn")
        return pd.concat([fit.tidy(), fit.sensitivity("L", [0.3]).tidy()])

    slopes = [(run(g, 0.02)["estimate"] - run(g, -0.02)["estimate"]) / 0.04 for g in range(3)]
    expected = np.sqrt(np.square(slopes).sum(axis=0) * 3 / 2)
    assert run(0, 0)["std_error"].to_numpy() == approx(expected, rel=0.005)


@pytest.mark.parametrize("shape", ["skewed_both", "overdispersed", "fanning_spread"])
def test_quadrature_agrees_with_random_draws_when_the_outcome_is_missing_too(shape):
    data = cohort(shape, 250)
    data["Y"] = data["Y"].mask(data.index % 6 == 0)
    spec = shapes.spec(shape) if shape == "overdispersed" else shapes.spec(shape, Y="mixture")
    table = aipw(spec, data, ["FI", cm.FI(draws=600, label="drawn")]).tidy()
    assert table["estimate"][0] == approx(table["estimate"][1], abs=0.12 * table["std_error"][0])
    assert table["std_error"][0] == approx(table["std_error"][1], rel=0.03)


@pytest.mark.parametrize("shape", ["skewed", "unequal_spread", "overdispersed"])
def test_the_chosen_families_remove_the_normal_laws_bias(shape):
    full, data = shapes.cohort(shape, 12_000, np.random.default_rng(3))
    spec = shapes.spec(shape)
    known = aipw(spec, full).tidy()["estimate"][0]
    table = aipw(spec, data, ["FI", cm.SMC(5), "DR"]).tidy()
    assert (abs(table["estimate"] - known) < 1.5 * table["std_error"]).all()
    pinned = aipw(spec, data, choose_families=False).tidy()["estimate"][0]
    assert abs(pinned - known) > 2 * abs(table["estimate"][0] - known)


def test_a_mixture_imputes_a_two_peaked_confounder_into_its_peaks():
    full, data = shapes.cohort("bimodal", 2000, np.random.default_rng(3))
    methods, gaps = ["FI", cm.SMC(20), cm.FI(draws=200, label="drawn")], data["L"].isna()
    fit = aipw(shapes.spec("bimodal"), data, methods)
    table = fit.tidy()
    assert list(table["estimate"]) == approx([table["estimate"][0]] * 3, abs=0.015)
    assert list(table["std_error"]) == approx([table["std_error"][0]] * 3, rel=0.1)

    def between_peaks(rows):
        return (rows["L"] - 0.3 * rows["C1"]).between(0.2, 0.7).mean()

    drawn = fit["SMC"].completed()
    imputed = drawn[drawn["C1"].isin(data["C1"][gaps])]
    assert between_peaks(imputed) == approx(between_peaks(full[gaps]), abs=0.012)


@pytest.mark.parametrize("name", ["L", "Y"])
@pytest.mark.parametrize("share", [0.5, 0.3, 0.1])
@pytest.mark.parametrize("seed", range(2))
def test_a_mixture_finds_two_peaks_even_if_they_are_alike(name, share, seed):
    rng = np.random.default_rng(seed)
    c, errors = rng.normal(size=500), dict(zip("LY", 0.6 * rng.normal(size=(2, 500))))
    errors[name] += 5 * (rng.random(500) < share)
    x, a = 1.2 * c + errors["L"], 1 * (rng.logistic(size=500) < 0.3 * c)
    data = pd.DataFrame({"C": c, "L": x, "A": a, "Y": a + c + 0.3 * x + errors["Y"]})
    data[name] = data[name].mask(gaps := rng.random(500) < 0.35)
    spec = cm.Spec("A ~ C + L", "Y ~ A + C + L", family={name: "mixture"})
    drawn = aipw(spec, data, cm.SMC(5))["SMC"].completed()
    rows = drawn[drawn["C"].isin(c[gaps])]
    rest = 1.2 * rows["C"] if name == "L" else rows["A"] + rows["C"] + 0.3 * rows["L"]
    assert (rows[name] - rest).between(1.8, 3.2).mean() < 0.04


def test_one_outlying_outcome_in_an_incomplete_row_does_little_harm():
    data = cohort("normal", 300)
    before = aipw(shapes.spec("normal"), data).tidy()
    data.loc[data["L"].isna().idxmax(), "Y"] = -40
    after = aipw(shapes.spec("normal"), data, ["FI", cm.MI(10)]).tidy()
    assert (abs(after["estimate"] - before["estimate"][0]) < 1).all()


def test_resampling_survives_the_loss_of_a_thin_level():
    data = cohort("skewed", 150)
    analytic = aipw(shapes.spec("skewed"), data).tidy()["std_error"][0]
    fit = aipw(shapes.spec("skewed"), data, variance=cm.Bootstrap(60))
    assert fit.tidy()["std_error"][0] == approx(analytic, rel=0.35)
    assert "failed-replicates" not in codes(fit)


def test_values_called_for_beyond_the_observed_range_are_reported():
    full = shapes.cohort("normal", 800, np.random.default_rng(1))[0]
    data = full.assign(L=full["L"].where(full["Y"] < 1))
    fit = aipw(shapes.spec("normal", L="ordinal"), data)
    assert "L above" in notes(fit, "imputed-at-range-end")[0]
    assert "imputed-at-range-end" not in codes(aipw(shapes.spec("skewed"), cohort("skewed", 800)))
