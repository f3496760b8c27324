"""A Cox model's strata take few columns, however many they are."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import cmformula as cm
from cmformula.tables import cox_model

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")


@pytest.fixture
def sites():
    """`size` is the same within a site, and `year` differs far more between sites than within."""
    rng, rows = np.random.default_rng(1), 2400
    site, x = rng.integers(300, size=rows), rng.normal(size=rows)
    since = rng.normal(size=rows)
    time = rng.exponential(size=rows) / np.exp(0.5 * x + 0.5 * since + rng.normal(size=300)[site])
    end = rng.exponential(2, size=rows)
    columns = {"site": site, "x": x, "size": np.sqrt(site + 0.1), "year": 10 * site + since}
    return pd.DataFrame({**columns, "time": np.minimum(time, end), "event": 1 * (time < end)})


def test_coefficients_agree_with_statsmodels(sites):
    formula = "Surv(time, event) ~ size + x + year + strata(site)"
    fit = cm.fit(cm.Spec(outcome=formula, censoring="~ x"), sites, methods="CC")
    found = fit.tidy().set_index("term")["estimate"].dropna()
    within = sites[["x"]].assign(year=sites["year"] - 10 * sites["site"])
    theirs = PHReg(sites["time"], within, sites["event"], strata=sites["site"], ties="efron").fit()
    assert list(found.index) == ["x", "year"]
    np.testing.assert_allclose(found, theirs.params, rtol=1e-6)


@pytest.mark.parametrize("terms", ["", "x + ", "x + size + year + "])
def test_every_method_gives_what_indicators_would(sites, terms, monkeypatch):
    data = sites[sites["site"] < 60].assign(
        x=sites["x"].mask(sites.index % 4 == 0), a=1 * (sites.index.to_series() % 3 == 0)
    )
    outcome = f"Surv(time, event) ~ {terms}a + strata(site)"
    spec = cm.Spec("a ~ x", outcome, "x ~ 1", censoring="~ strata(site)")

    def found():
        fit = cm.fit(spec, data, methods=["FI", "CC", "DR", cm.MI(m=2)], times=0.3, seed=1)
        assert not fit.failures
        return fit.tidy()[["estimate", "std_error"]], len(fit._record.study.outcome.design.names)

    few, width = found()
    monkeypatch.setattr(cox_model, "_FEW_STRATA", 1000)
    many, whole = found()
    assert width < 10 and whole > 60
    pd.testing.assert_frame_equal(few, many, atol=2e-5)


def test_a_term_that_two_kinds_of_strata_fix_together_is_aliased(sites):
    data = sites.assign(group=sites.index % 3, site=sites["site"] % 40)
    data["mix"] = np.sqrt(data["site"] + 1) + data["group"]
    formula = "Surv(time, event) ~ x + mix + strata(site) + strata(group)"
    fit = cm.fit(cm.Spec(outcome=formula, censoring="~ x"), data, methods="CC")
    assert fit.tidy()["term"].tolist() == ["x"]
    assert "aliased-terms" in set(fit.note_table()["code"])
