"""Times that are tied, that differ by rounding, or that are durations."""

import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from noted import codes
from scipy.special import expit

import cmformula as cm
from cmformula.data.ingest import Source
from cmformula.data.times import tied
from cmformula.formulas.designs.formula import Formula
from cmformula.spec.surv import time_names
from cmformula.spec.survival import survival_of

SPEC = cm.Spec("A ~ x + z", "Surv(time, status) ~ A + x + z")
EVERY = ["Hajek", "AIPW", "gformula", "regression"]


@pytest.mark.parametrize("competing", [False, True])
def test_yearly_visits_give_the_full_datas_estimate(competing):
    rng, n = np.random.default_rng(1), 8000
    z, g = rng.normal(size=n), rng.integers(2, size=n)
    a = rng.binomial(1, expit(0.8 * z))
    rates = [0.15 * np.exp(z / 2), 0.5 * np.exp(z - 0.6 * a + g / 2), 0.2 * np.exp(-z / 2)]
    waits = (rng.exponential(size=(3, n)) / rates)[: 2 + competing]
    end, first = np.minimum(np.ceil(waits[0]), 3), waits[1:].min(axis=0)
    cause = (first <= end) * (1 + waits[1:].argmin(axis=0))
    data = pd.DataFrame({"a": a, "z": z, "g": g, "t": np.minimum(np.ceil(first), end), "s": cause})
    spec = cm.Spec("a ~ z", "Surv(t, factor(s)) ~ a + z + strata(g)", censoring="~ z")
    options = {"estimators": ["AIPW", "regression"], "times": 2, "event": 1, "seed": 1}
    full = cm.fit(spec, data, methods="CC", **options).tidy()
    data["z"] = data["z"].mask(rng.random(n) < 0.5)
    found = cm.fit(spec, data, methods="FI", **options).tidy()
    noise = np.sqrt(found["std_error"] ** 2 - full["std_error"] ** 2)
    assert (abs(found["estimate"] - full["estimate"]) < 3 * noise).all()


@pytest.mark.parametrize("how", ["product", "single", "single product", "difference", "zero"])
def test_rounding_changes_nothing(cohort, how):
    data = cohort(300)
    visit, entry = np.floor(2 * data["time"]), (60 + 10 * data["z"]).round(1)
    noisy = {
        "product": visit * 0.1,
        "single": np.float32(visit / 10),
        "single product": np.float32(visit) * np.float32(0.1),
        "difference": (entry + visit / 10) - entry,
        "zero": visit / 10 + (visit == 0) * (data["g"] - 0.5) * 1e-16,
    }
    options = {"methods": ["FI", cm.MI(m=2)], "estimators": EVERY, "seed": 1}
    clean = cm.fit(SPEC, data.assign(time=visit / 10), times=[0.3, 0.7, 1.6], **options)
    found = cm.fit(SPEC, data.assign(time=noisy[how]), times=[0.3, 7 * 0.1, 1.6], **options)
    rows = slice(None) if how in ("product", "difference", "zero") else slice(0, 12)
    pd.testing.assert_frame_equal(found.tidy()[rows], clean.tidy()[rows], rtol=1e-6)
    pd.testing.assert_frame_equal(found.curves(), clean.curves(), rtol=1e-6)


def test_the_numbers_at_risk_under_a_plot_count_a_tied_time(cohort):
    data = cohort(200).assign(time=lambda d: np.ceil(d["time"]) / 10)
    axes = cm.fit(SPEC, data, methods="FI", times=0.6).plot("curves").axes[0]
    shown = [int(text.get_text()) for text in axes.texts if abs(text.xy[0] - 0.6) < 1e-9]
    assert shown == (data["time"] >= 0.6).groupby(data["A"]).sum().tolist()


def test_ties_are_those_of_rs_aeqsurv():
    """Within 1.5e-8, absolutely or of the mean of the distinct times."""
    assert len(set(tied(np.array([0, 1e-8, 0.1, 0.1 + 1.4e-8, 0.2, 0.2 + 2e-8])))) == 4
    assert len(set(tied(np.array([1, 1 + 5e-6, 2000, 2000 + 2e-5])))) == 3


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), power=st.integers(-12, 12))
def test_ties_in_any_unit_keep_the_order_and_the_distinct_times(seed, power):
    rng = np.random.default_rng(seed)
    visits = rng.integers(0, 30, 100)
    times = visits * rng.uniform(1, 10) * 10.0**power
    found = tied(times * (1 + 1e-14 * rng.normal(size=100)))
    assert found == pytest.approx(times, rel=1e-7, abs=0)
    assert (np.unique(found, return_inverse=True)[1] == np.unique(visits, False, True)[1]).all()


def test_events_just_after_a_time_bring_a_warning_that_rounding_ends(cohort):
    data = cohort(200).assign(time=lambda d: np.ceil(d["time"]) + 1e-5)
    with pytest.warns(cm.CmformulaWarning, match="time 2") as caught:
        cm.fit(SPEC, data, methods="CC", times=2)
    assert any(each.message.code == "near-tied-times" for each in caught)
    rounded = cm.fit(SPEC, data.round({"time": 3}), methods="CC", times=2)
    assert "near-tied-times" not in codes(rounded)


@pytest.mark.parametrize(
    "times", [range(1, 10**30), itertools.count(1), [range(1, 10**12)], np.arange(1, 102)]
)
def test_endless_times_are_refused_at_once(cohort, times):
    with pytest.raises(cm.SpecError, match="over 100 values"):
        cm.fit(SPEC, cohort(100), times=times)


def test_times_may_be_any_collection(cohort):
    for times in range(1, 3), (t for t in (2, 1)), {1, 2}, pd.Series([1, 2]), np.array([[1, 2]]):
        found = cm.fit(SPEC, cohort(100), methods="CC", estimators="IPW", times=times)
        assert found.tidy()["time"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "times", [pd.Timedelta(days=2), [datetime.timedelta(2)], np.array([48], "timedelta64[h]")]
)
def test_a_duration_cannot_be_compared_with_plain_numbers(cohort, times):
    with pytest.raises(cm.SpecError, match="unit is not known"):
        cm.fit(SPEC, cohort(100), times=times)


def _read(time, library):
    entry = pd.to_datetime(["2020-02-28", "2021-01-01"])
    span = pd.to_timedelta([36, 240], unit="h")
    data = pd.DataFrame({"entry": entry, "exit": entry + span, "span": span, "A": [0, 1]})
    if library != "pandas":
        module = pytest.importorskip(library)
        data = module.table(data) if library == "pyarrow" else module.from_pandas(data)
    outcome = Formula.read(f"Surv({time}) ~ A", None)
    source = Source(data).with_times(time_names(outcome))
    return survival_of(outcome, source.frame(["A", *outcome.left.variables]))


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_durations_and_differences_of_dates_are_days(library):
    for time, values, unit in (
        ("span", [1.5, 10], "days"),
        ("exit - entry + 1", [2.5, 11], "days"),
        ("as.numeric(exit - entry) / 2", [0.75, 5], ""),
    ):
        found = _read(time, library)
        assert (found.times.tolist(), found.unit) == (values, unit)
    with pytest.raises(cm.DataError, match="is a date.*exit - entry"):
        _read("exit", library)
