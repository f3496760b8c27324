"""The family that is chosen for each variable, and what the check makes of it."""

import numpy as np
import pandas as pd
import pytest
import shapes
from hypothesis import given, settings
from hypothesis import strategies as st
from noted import codes, warned

import cmformula as cm
from cmformula.data.ingest import Source


def cohort(shape, n=2000, seed=1):
    return shapes.cohort(shape, n, np.random.default_rng(seed))[1]


def chosen(spec, data):
    structure = spec._settle(Source(data))
    return structure.law_family("L").name, structure.law_family("Y").name


@pytest.mark.parametrize(
    ("names", "families"),
    [
        ("normal", ("gaussian", "gaussian")),
        ("skewed zeros count ceiling proportion heavy_tails", ("ordinal", "gaussian")),
        ("bimodal", ("mixture", "gaussian")),
        ("heavy_outcome unequal_spread skewed_outcome fanning_spread", ("gaussian", "mixture")),
        ("skewed_both", ("ordinal", "mixture")),
        ("overdispersed", ("gaussian", "negbin")),
        ("zero_heavy_outcome", ("gaussian", "ordinal")),
    ],
)
def test_each_shape_gets_its_family(names, families):
    assert {chosen(shapes.spec(name), cohort(name)) for name in names.split()} == {families}


def test_two_peaks_stay_ordinal_if_covariates_fill_them_or_a_draw_could_be_negative():
    data, spec, rng = cohort("bimodal"), shapes.spec("bimodal"), np.random.default_rng(1)
    filled = 3.0 * (data["C1"] + rng.normal(size=2000) > 0.5) + 0.3 * rng.normal(size=2000)
    assert chosen(spec, data.assign(L=filled.where(data["L"].notna())))[0] == "ordinal"
    assert chosen(spec, data.assign(L=(data["L"] + 1.2).abs()))[0] == "ordinal"
    assert chosen(spec, data.assign(L=data["L"] + 10))[0] == "mixture"
    shifted = spec.update(confounders="L ~ C1 + C2 + offset(10 + 0 * C1)")
    assert chosen(shifted, data.assign(L=data["L"] + 10))[0] == "mixture"


def test_selection_on_the_outcome_does_not_pass_for_skewness():
    rng = np.random.default_rng(1)
    full = shapes.cohort("normal", 40_000, rng)[0]
    data = full.assign(L=full["L"].where(rng.logistic(size=40_000) < 1.5 - full["Y"]))
    assert chosen(shapes.spec("normal"), data) == ("gaussian", "gaussian")


@settings(max_examples=10)
@given(st.sampled_from(shapes.DESIGNED[:-1]), st.integers(0, 1000), st.sampled_from([1e-6, 1e6]))
def test_units_and_row_order_do_not_change_the_choice(shape, seed, unit):
    data, spec = cohort(shape, 300, seed), shapes.spec(shape)
    other = data.sample(frac=1, random_state=seed) * [1 / unit, 1, unit, 1, unit]
    assert chosen(spec, other) == chosen(spec, data)


def test_an_ordered_factor_is_ordinal_and_keeps_its_levels():
    data = cohort("normal", 500)
    data["L"] = pd.cut(data["L"], [-9, -0.5, 0.3, 1, 9], labels=["none", "mild", "bad", "dire"])
    fit = cm.fit(shapes.spec("normal"), data, methods=["FI", cm.MI(3), cm.SMC(3), "DR"], seed=1)
    assert "[ordinal]" in str(fit.summary()) and not fit.failures
    assert list(fit["FI"].coef("L").index[-3:]) == ["none|mild", "mild|bad", "bad|dire"]
    assert all(set(fit[m].completed()["L"]) == set(data["L"].dropna()) for m in fit)
    assert (
        chosen(shapes.spec("normal"), data.assign(L=data["L"].cat.as_unordered()))[0]
        == "categorical"
    )


@pytest.mark.parametrize(
    ("shape", "name", "better"),
    [("zeros", "L", "ordinal"), ("bimodal", "L", "mixture"), ("heavy_outcome", "Y", "mixture")],
)
def test_a_declared_family_stands_but_is_warned_of_if_plainly_wrong(shape, name, better):
    data, spec = cohort(shape), shapes.spec(shape, **{name: "gaussian"})
    with pytest.warns(cm.CmformulaWarning, match=f"'{name}': '{better}'"):
        declared = cm.fit(spec, data, methods="FI")
    assert "not-normal" in codes(declared)
    earlier = cm.fit(shapes.spec(shape), data, methods="FI", choose_families=False)
    pd.testing.assert_frame_equal(declared.tidy(), earlier.tidy())
    right = cm.fit(shapes.spec("normal", **{name: "gaussian"}), cohort("normal"), methods="FI")
    assert "not-normal" not in codes(right)


@pytest.mark.parametrize("term", ["log(L)", "sqrt(L)", "log1p(L)", "log(L / C2p)"])
def test_a_variable_is_imputed_where_its_terms_are_defined(term):
    data = cohort("normal", 400).assign(C2p=lambda d: d["C2"] + 1)
    data["L"] += 0.01 - data["L"].min()
    spec = cm.Spec(f"A ~ C1 + {term}", f"Y ~ A + C1 + {term}")
    fit = cm.fit(spec, data, methods=["FI", cm.MI(3), cm.MI(3, False), "CC", "DR"], seed=1)
    assert len(fit.methods) == 5 and all(fit[m].completed()["L"].min() > 0 for m in fit)


@pytest.mark.parametrize(
    ("family", "error", "words"),
    [
        ({"L": "negbin"}, cm.SpecError, "Only the outcome may be negbin"),
        ({"Y": "negbin"}, cm.DataError, "not counts"),
        ({"text": "ordinal"}, cm.DataError, "levels in order"),
    ],
)
def test_mistakes_of_family(family, error, words):
    data = cohort("normal", 90).assign(text=["low", "mid", "high"] * 30)
    with pytest.raises(error, match=words):
        cm.fit(cm.Spec("A ~ L", "Y ~ A + L + text", family=family), data)


@pytest.mark.parametrize("shape", ["skewed", "skewed_outcome"])
@pytest.mark.parametrize("more", ["", " + A", " + A + Y"])
def test_an_ordinary_specification_is_neither_refused_nor_warned_of(shape, more):
    spec = shapes.spec(shape).update(confounders=f". ~ .{more}")
    fit = cm.fit(spec, cohort(shape), methods="FI", estimators="AIPW")
    shared = more if shape == "skewed" else "Y" in more
    expected = "undecided" if shared else "compatible" if more else "independent"
    assert fit.check.verdict == spec.check(cohort(shape)).verdict == expected
    assert not warned(fit)


def test_an_offset_is_never_added_on_another_scale():
    data = cohort("normal", 400).assign(
        L=lambda d: 40 + 9 * d["L"], base=lambda d: 40 + 4 * d["C1"]
    )
    spec = cm.Spec("A ~ C1 + log(L)", "Y ~ A + C1 + log(L)", "L ~ C2 + offset(base)")
    assert chosen(spec, data)[0] == "gaussian"
    ordinal = spec.update(family={"L": "ordinal"})
    found = [
        cm.fit(each, data, methods="FI").tidy()["estimate"]
        for each in (ordinal, ordinal.update(confounders="L ~ C2 + base"))
    ]
    pd.testing.assert_series_equal(*found, rtol=1e-6)
