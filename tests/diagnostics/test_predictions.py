"""A right law looks right on the rows that show a variable, and a wrong one looks wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cmformula as cm
from cmformula.results.plots import fit_panels

SPEC = cm.Spec("A ~ C + L", "Y ~ A + C + L")


def cohort(shape="normal", n=2000):
    """Whether L is seen depends strongly on the outcome."""
    rng = np.random.default_rng(1)
    c, z = rng.normal(size=(2, n))
    x = np.exp(0.3 * c + 0.7 * z) if shape == "skewed" else 0.4 * c + z
    a = 1 * (rng.random(n) < expit(0.4 * c + 0.5 * (x - x.mean())))
    y = a + c + x + (rng.standard_t(3, n) if shape == "heavy" else rng.normal(size=n))
    if shape == "count":
        y = rng.negative_binomial(1, 1 / (1 + np.exp(0.8 + 0.3 * a + 0.4 * x)))
    seen = rng.random(n) < expit(1.5 * np.clip((y - y.mean()) / y.std(), -2, 2))
    return pd.DataFrame({"C": c, "L": np.where(seen, x, np.nan), "A": a, "Y": y})


def worst(fit, name):
    """The largest departure, in margins, and the distance between the two histograms."""
    (panels,) = fit_panels(fit._record, variable=name)
    distance = (panels.shares["observed"] - panels.shares["predicted"]).abs().sum() / 2
    return (panels.departures["gap"].abs() / panels.departures["margin"]).max(), distance


@pytest.mark.parametrize("confounder", ["L ~ C", "L ~ C + A", "L ~ C + A + Y"])
def test_a_right_law_looks_right_though_the_rows_are_no_fair_sample(confounder):
    data = cohort()
    assert (data["L"] - 0.4 * data["C"]).mean() > 0.2
    fit = cm.fit(SPEC.update(confounders=confounder), data, methods="FI")
    for name in "YAL":
        margins, distance = worst(fit, name)
        assert margins < 1.3 and distance < 0.07


@pytest.mark.parametrize("shape, name", [("skewed", "L"), ("heavy", "Y"), ("count", "Y")])
def test_the_chosen_family_looks_right_and_the_plain_one_wrong(shape, name):
    spec = SPEC.update(family={"Y": "poisson"} if shape == "count" else None)
    chosen, plain = (
        cm.fit(spec, cohort(shape), methods="FI", choose_families=choose)
        for choose in (True, False)
    )
    assert worst(chosen, name)[0] < 1.3 and worst(plain, name)[0] > 2.5


def test_the_plot_says_why_there_is_no_law():
    data = cohort(n=200)
    with pytest.raises(cm.SpecError, match="No joint distribution .* for CC. Use FI"):
        cm.fit(SPEC, data, methods="CC").plot("fit")
    with pytest.raises(cm.SpecError, match="Nothing is missing"):
        cm.fit(SPEC, data.dropna(), methods="FI").plot("fit")
    with pytest.raises(cm.SpecError, match="'C' has no model.*Y, A, L"):
        cm.fit(SPEC, data, methods="FI").plot("fit", variable="C")


def test_an_ordered_factor_is_tilted_by_level_whatever_its_codes():
    data = cohort(n=400)
    levels = pd.cut(data["L"], [-9, -0.5, 0.3, 1, 9], labels=list("dcba"))
    codes = levels.map({"d": 1, "c": 2, "b": 10, "a": 50}).astype(float)
    coded = cm.Spec("A ~ C + ordered(L)", "Y ~ A + C + ordered(L)")
    first, second = (
        cm.fit(spec, data.assign(L=values), methods="FI").sensitivity("L", [-1, 0, 1])
        for spec, values in ((SPEC, levels), (coded, codes))
    )
    columns = ["estimate", "imputed_mean"]
    assert np.allclose(first.tidy()[columns], second.tidy()[columns], atol=1e-5)
    assert first.tidy()["imputed_mean"].is_monotonic_increasing and "each step" in str(first)
    with pytest.raises(cm.SpecError, match="in no order"):
        cm.fit(SPEC, data.assign(L=levels.cat.as_unordered()), methods="FI").sensitivity("L")


def test_a_long_tailed_outcome_is_tilted_only_within_its_range():
    data = cohort("heavy").dropna().reset_index(drop=True)
    data.loc[::8, "Y"] = np.nan
    fit = cm.fit(SPEC, data, methods="FI", estimators="AIPW")
    law, gaps = fit._record.study.joint.fit, np.flatnonzero(data["Y"].isna())
    at = law.law.predict("Y", law.theta, law.law.sample.blocks(gaps)[0])
    scores = np.linspace(-6.5, 6.5, 1001)
    y = np.array([at.from_normal(np.full(len(gaps), z)) for z in scores]) * data["Y"].std(ddof=0)
    weights = np.exp(0.7 * y.clip(data["Y"].min(), data["Y"].max()) - scores[:, None] ** 2 / 2)
    expected = np.average(y, axis=0, weights=weights).mean()
    assert fit.sensitivity("Y", [0.7]).tidy()["imputed_mean"][0] == pytest.approx(expected, 0.01)
    with pytest.warns(cm.CmformulaWarning) as caught:
        fit.sensitivity("Y", [0, 5])
    assert "implausible-delta" in [warning.message.code for warning in caught]
