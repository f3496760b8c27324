"""What must not change a result."""

import pickle

import cohorts
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from noted import notes
from pytest import approx

import cmformula as cm
from cmformula.methods.machinery import imputed
from cmformula.methods.registry import METHODS

EXACT = ["FI", "CC", "DR"]
SPECS = [
    cm.Spec("A ~ C + L1 + G", "Y ~ A * L1 + C + G"),
    cm.Spec("A ~ C + L1 + B", "Y ~ A + C + poly(L1, 2) + B", ["L1 ~ C", "B ~ C + L1"]),
    cm.Spec("A ~ C + L1", "Y ~ A + C + L1", "L1 ~ A + C"),
]
seeds, specs = st.integers(0, 10_000), st.sampled_from(SPECS)


def numbers(spec, data, **options):
    fit = cm.fit(spec, data, **{"methods": EXACT, "seed": 1, **options})
    assert not fit.failures
    return fit.tidy()[["estimate", "std_error"]].to_numpy()


def mixed(seed):
    return cohorts.mixed(np.random.default_rng(seed), 250)


@settings(max_examples=8)
@given(seeds, specs)
def test_row_order_and_index_do_not_matter_and_the_frame_is_unchanged(seed, spec):
    data = mixed(seed)
    shuffled = data.sample(frac=1, random_state=seed).set_axis(["same"] * len(data))
    before = shuffled.copy(deep=True)
    assert numbers(spec, shuffled) == approx(numbers(spec, data), rel=1e-6, abs=1e-9)
    pd.testing.assert_frame_equal(shuffled, before)


@settings(max_examples=8)
@given(seeds, specs, st.sampled_from([1e-5, 3.0, 1e9]), st.sampled_from([1e-5, 1e9]))
def test_units_do_not_matter(seed, spec, first, second):
    data = mixed(seed)
    changed = data.assign(C=(data["C"] + 2000) * first, L1=(data["L1"] + 50) * second)
    assert numbers(spec, changed) == approx(numbers(spec, data), rel=1e-5, abs=1e-7)


@settings(max_examples=6)
@given(seeds, specs, st.sampled_from([("ATE", "ATE"), ("ATT", "ATC"), ("ATC", "ATT")]))
def test_swapping_labels_flips_the_sign_and_the_population(seed, spec, estimands):
    data = mixed(seed)
    expected = approx(numbers(spec, data, estimand=estimands[0]) * [-1, 1], rel=1e-5, abs=1e-7)
    assert numbers(spec, data.assign(A=1 - data["A"]), estimand=estimands[1]) == expected
    assert numbers(spec, data, estimand=estimands[1], treated=0) == expected


def test_with_nothing_missing_every_method_agrees(spec, full_cohort):
    methods = [name for name in METHODS if name not in ("Unadjusted", "DML")]
    table = cm.fit(spec, full_cohort, methods=methods, estimators="AIPW").tidy()
    assert len(table) == len(methods) and len(table.drop(columns="method").drop_duplicates()) == 1


def test_a_calendar_year_and_its_square_are_harmless(cohort):
    cohort["year"] = 2005 + cohort.index % 12
    found = [
        numbers(cm.Spec(f"A ~ X2 + {terms}", f"Y ~ A * (X2 + {terms})"), cohort)
        for terms in ("year + I(year^2)", "poly(year, 2)")
    ]
    assert found[0] == approx(found[1], rel=1e-6)


def test_the_outcomes_units_scale_the_estimate(spec, cohort):
    for unit in (1e-5, 1e9):
        assert numbers(spec, cohort.assign(Y=cohort["Y"] * unit)) / unit == approx(
            numbers(spec, cohort)
        )


def test_weights_act_as_copies_and_their_scale_does_not_matter(spec, cohort):
    cohort["w"] = cohort.index % 3
    copies = cohort.loc[cohort.index.repeat(cohort["w"])]
    assert numbers(spec, cohort, weights="w")[:, 0] == approx(numbers(spec, copies)[:, 0])
    options = {"weights": "w", "methods": [*EXACT, cm.MI(5), cm.SMC(5)]}
    assert numbers(spec, cohort.assign(w=cohort["w"] * 1e6), **options) == approx(
        numbers(spec, cohort, **options)
    )
    assert "134 rows" in notes(cm.fit(spec, cohort, weights="w", methods="CC"), "rows-left-out")[0]


@pytest.mark.parametrize(
    "kind",
    ["nullable", "arrow", "object", "category", "text", "logical", "polars", "pyarrow", "lazy"],
)
def test_frames_as_they_come(kind):
    data, spec = mixed(1), SPECS[0]
    make = {
        "nullable": data.convert_dtypes,
        "arrow": lambda: data.convert_dtypes(dtype_backend="pyarrow"),
        "object": lambda: data.astype(object).where(data.notna(), None),
        "category": lambda: data.assign(
            G=pd.Categorical(data["G"], ["z", "a", "b", "c", "y"]), unused=np.nan
        ),
        "text": lambda: data.assign(
            A=data["A"].map({0: "no", 1: "Yes"}), Y=data["Y"].map({0: "alive", 1: "dead"})
        ),
        "logical": lambda: data.assign(A=data["A"] == 1, Y=data["Y"].astype("boolean")),
        "polars": lambda: pytest.importorskip("polars").from_arrow(make["pyarrow"]()),
        "lazy": lambda: pytest.importorskip("polars").from_arrow(make["pyarrow"]()).lazy(),
        "pyarrow": lambda: pytest.importorskip("pyarrow").Table.from_pandas(data),
    }
    assert numbers(spec, make[kind]()) == approx(numbers(spec, data), rel=1e-6)


def test_a_method_does_not_depend_on_the_others_or_on_its_label(spec, cohort):
    methods = [cm.FI(draws=20), cm.MI(5), cm.SMC(5), cm.ImproperMI(5), "DR"]
    together = cm.fit(spec, cohort, methods=methods[::-1], seed=3)
    for method in methods:
        alone = cm.fit(spec, cohort, methods=method, seed=3)
        pd.testing.assert_frame_equal(
            alone.tidy(), together[alone.methods[0]].tidy(), check_exact=True
        )
    assert (
        numbers(spec, cohort, methods=cm.MI(5, label="mine"))
        == numbers(spec, cohort, methods=cm.MI(5))
    ).all()


def test_a_drawn_seed_is_kept_and_printed(spec, cohort):
    first = cm.fit(spec, cohort, methods=cm.MI(5))
    assert f"seed {first.seed}" in str(first.summary())
    pd.testing.assert_frame_equal(
        first.tidy(), cm.fit(spec, cohort, methods=cm.MI(5), seed=first.seed).tidy()
    )
    assert not first.tidy().equals(
        cm.fit(spec, cohort, methods=cm.MI(5), seed=first.seed + 1).tidy()
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scale": "odds_ratio", "weights": "w", "cluster": "site", "trim": 0.2, "estimand": "ATT"},
    ],
)
def test_imputations_side_by_side_equal_one_at_a_time(options, monkeypatch):
    data = cohorts.mixed(np.random.default_rng(1), 300, survey=True)
    data.loc[data.index[:10], "A"] = np.nan
    options = {
        "methods": cm.MI(6),
        "estimators": ["IPW", "AIPW", "gformula", "regression"],
        **options,
    }
    stacked = numbers(SPECS[0], data, **options)
    monkeypatch.setattr(imputed, "_STACKED_ROWS", 0)
    assert stacked == approx(numbers(SPECS[0], data, **options), rel=2e-3, abs=1e-5)


def test_a_fit_survives_pickling_and_later_changes_to_the_frame(spec, cohort):
    fit = cm.fit(spec, cohort, methods=["FI", cm.MI(3), "DR"], seed=1)
    balance, copy = fit.balance("MI1"), pickle.loads(pickle.dumps(fit))
    cohort.loc[:, "X1"] = 0.0
    assert str(copy) == str(fit)
    for each in (fit, copy):
        pd.testing.assert_frame_equal(each.balance("MI1"), balance)
