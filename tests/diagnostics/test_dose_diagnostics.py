"""A dose's diagnostics, held to statsmodels, scipy and numpy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cmformula as cm
from cmformula.diagnostics.missingness import dose_thirds
from cmformula.diagnostics.support import support_of

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
N = 400
SPEC = cm.Spec("a ~ x + g", "y ~ a * g + x", family={"a": "gaussian"})


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(1), N
    x, g = rng.normal(size=n), rng.integers(0, 2, n)
    a = 10 + 0.6 * x + 0.4 * g + rng.normal(size=n)
    y, w = a + x + rng.normal(size=n), rng.uniform(0.5, 2, n)
    return pd.DataFrame({"x": x, "g": g, "a": a, "y": y, "w": w}, index=np.arange(n) + 1000)


def laws(rows, w):
    """The dose's normal law given the covariates, and by itself, with lm's variances."""
    model, mean = smf.wls("a ~ x + g", rows, weights=w).fit(), np.average(rows["a"], weights=w)
    given, alone = (np.average(e**2, weights=w) for e in (model.resid, rows["a"] - mean))
    return (
        stats.norm(model.fittedvalues, np.sqrt(given * N / (N - 3))),
        stats.norm(mean, np.sqrt(alone * N / (N - 1))),
    )


def correlation(x, a, w):
    c = np.cov(x, a, aweights=w)
    return c[0, 1] / np.sqrt(c[0, 0] * c[1, 1])


def test_correlations_overall_and_within_groups(data):
    table = cm.fit(SPEC, data, methods="CC", shift=0.5, by="g", weights="w").balance()
    given, alone = laws(data, data["w"])
    a = data["a"]
    rows = data.assign(s=alone.pdf(a) / given.pdf(a), r=given.pdf(a - 0.5) / given.pdf(a))
    assert list(table) == ["variable", "before", "after", "group", "shifted"]
    assert table["variable"].tolist() == ["x", "g", "x", "x"]
    for row in table.itertuples():
        own = rows if row.group == "All" else rows[rows["g"] == int(row.group)]
        x, w = own[row.variable], own["w"]
        moved = np.average(x, weights=w * own["r"]) - np.average(x, weights=w)
        assert [row.before, row.after, row.shifted] == pytest.approx(
            [
                correlation(x, own["a"], w),
                correlation(x, own["a"], w * own["s"]),
                moved / np.sqrt(np.cov(x, aweights=w, ddof=0)),
            ],
            abs=1e-6,
        )


@pytest.mark.parametrize("asked", [{"shift": -1.5}, {"at": [10, 7.5]}])
def test_effective_size_and_support(data, asked):
    fit = cm.fit(SPEC, data, methods="CC", weights="w", **asked)
    (given, alone), a, w = laws(data, data["w"]), data["a"], data["w"]
    doses = a - 1.5 if "shift" in asked else a * 0 + 7.5
    weights = (given.pdf(a + 1.5) if "shift" in asked else alone.pdf(a)) / given.pdf(a)
    fitted = stats.norm(given.mean(), given.std() * np.sqrt((N - 3) / N))  # maximum likelihood
    beyond, (low, high) = doses < a.min(), fitted.interval(0.99)
    row = fit.overlap().iloc[1]
    assert row["ess"] == pytest.approx((w @ weights) ** 2 / ((w * weights) ** 2).sum())
    assert row["max_weight"] == pytest.approx(weights.max())
    assert row["max_weight_row"] == data.index[weights.argmax()]
    assert row["beyond_range"] == pytest.approx(np.average(beyond, weights=w))
    unlikely = np.average(beyond | (doses < low) | (doses > high), weights=w)
    assert row["unlikely"] == pytest.approx(unlikely) and unlikely > 0.1
    bins, reach = support_of(fit._record.first(None)[1])
    assert bins["observed"].sum() == pytest.approx(1)
    likely = [np.average((low <= dose) & (dose <= high), weights=w) for dose in reach.index]
    assert reach.tolist() == pytest.approx(likely)


def test_with_gaps_they_are_those_of_the_completed_table(data):
    gappy = data.assign(x=data["x"].mask(data.index % 5 == 0), a=data["a"].mask(data.index % 9 < 1))
    fit = cm.fit(SPEC, gappy, methods="FI", at=[9, 11], choose_families=False)
    rows = fit["FI"].completed()
    (given, alone), w = laws(rows, rows[".weight"]), rows[".weight"]
    weights = w * alone.pdf(rows["a"]) / given.pdf(rows["a"])
    found = fit.balance().set_index("variable").loc["x", ["before", "after"]]
    expected = [correlation(rows["x"], rows["a"], each) for each in (w, weights)]
    assert found.tolist() == pytest.approx(expected, abs=1e-4)
    units = weights.groupby(rows[".id"]).sum()
    assert fit.overlap()["ess"][0] == pytest.approx(units.sum() ** 2 / (units @ units), rel=1e-3)
    assert "The dose is unknown in 44 rows." in " ".join(str(fit.summary(table="table1")).split())


def test_an_ordinal_model_finds_the_far_end_of_its_last_bin_unlikely():
    rng, n = np.random.default_rng(2), 3000
    x = rng.normal(size=n)
    data = pd.DataFrame({"x": x, "a": np.exp(0.5 * x + rng.normal(size=n)), "y": x[::-1]})
    spec = cm.Spec("a ~ x", "y ~ a + x", family={"a": "ordinal"})
    table = cm.fit(spec, data, methods="CC", at=[1, 6, 30], estimators="gformula").overlap()
    truth = [np.mean(abs(np.log(dose) - 0.5 * x) > stats.norm.ppf(0.995)) for dose in (1, 6, 30)]
    assert table["unlikely"].tolist() == pytest.approx(truth, abs=0.12)


def test_table_1_is_by_thirds_of_the_dose(data):
    fit = cm.fit(SPEC, data, methods="CC")
    thirds = data.groupby(pd.qcut(data["a"], 3, labels=False))["x"].agg(["size", "mean", "std"])
    row = fit.table1().set_index("variable").loc["x"]
    for name, expected in zip(("low", "middle", "high"), thirds.to_numpy()):
        assert [row[f"{each}_{name}"] for each in ("n", "mean", "sd")] == pytest.approx(expected)
    assert row["before"] == pytest.approx(data["x"].corr(data["a"]))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0, 0, 0, 0, 1, 2, 2.5, 9, np.nan]), max_size=40))
def test_thirds_are_ordered_never_empty_and_hold_every_dose(more):
    doses = np.array([0, 2, 9, *more], dtype=float)
    low, middle, high = groups = list(dose_thirds(doses).values())
    assert (np.sum(groups, axis=0) == ~np.isnan(doses)).all()
    assert doses[low].max() < doses[middle].min() and doses[middle].max() < doses[high].min()
