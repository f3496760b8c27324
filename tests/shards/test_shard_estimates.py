"""Shards are held to the single fit of the same rows."""

import dask
import numpy as np
import pandas as pd
import pytest
from large import assert_close, cohort, lazy

import cmformula as cm
from cmformula.shards import rules

DATA = cohort()
EFFECT = cm.Spec("a ~ x + z", "y ~ a * sex + x + z")


def both(spec, data=DATA, **options):
    options = {"methods": "FI", "seed": 1, **options}
    sharded = cm.fit(spec, lazy(data), shard_rows=4500, **options)
    assert "Shards:" in sharded.summary().as_text()
    return sharded, cm.fit(spec, data, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"methods": ["FI", "DR"], "by": "sex", "estimand": "ATT", "weights": "w"},
        {"cluster": "site", "strata": "region", "weights": "w", "subset": "x > quantile(x, 0.1)"},
        {"cluster": "site", "strata": "pair", "methods": "CC"},
    ],
    ids=["groups", "large strata", "small strata"],
)
def test_effects_and_descriptions_are_those_of_the_single_fit(options):
    sharded, single = both(EFFECT, **options)
    assert_close(sharded.tidy(), single.tidy())
    assert_close(sharded.means(), single.means())
    facts = dict(sharded.summary()._facts)
    del facts["Shards"]
    assert facts == dict(single.summary()._facts)
    pd.testing.assert_frame_equal(sharded.missingness(), single.missingness())
    exact = single.table1().columns.difference(["before", "after"])
    pd.testing.assert_frame_equal(sharded.table1()[exact], single.table1()[exact])
    pd.testing.assert_frame_equal(sharded.balance(), single.balance(), atol=0.01)
    if len(single.methods) > 1:
        gaps = sharded.compare().std_error - single.compare().std_error
        assert gaps.abs().max() < 0.01 * single.tidy().std_error.min()


def test_a_mean_is_combined_exactly_by_the_weights():
    mean = cm.lm("y ~ 1", lazy(DATA), weights="w", methods="CC", shard_rows=3000, seed=1).tidy()
    assert mean.estimate[0] == pytest.approx(np.average(DATA.y, weights=DATA.w), rel=1e-10)


def test_imputations_are_pooled_within_and_added_across_shards():
    sharded, single = both(EFFECT, methods=cm.MI(m=20), estimators="AIPW")
    assert_close(sharded.tidy(), single.tidy(), gap=0.4, ratio=0.05)
    assert 0.3 < sharded.tidy().df[0] / single.tidy().df[0] < 3


def test_a_time_to_an_event_has_one_default_time_and_the_events_of_all_rows():
    spec = cm.Spec("a ~ x + z", "Surv(time, died) ~ a + x + z")
    sharded, single = both(spec, methods="CC", estimators=["gformula", "regression"])
    assert_close(sharded.tidy(), single.tidy())
    assert dict(sharded.summary()._facts)["Events"] == dict(single.summary()._facts)["Events"]
    assert set(single.methods_text().split(". ")) < set(sharded.methods_text().split(". "))


def test_a_dose_is_described_by_its_exact_quartiles():
    sharded, single = both(cm.Spec("dose ~ x", "y ~ dose + x + z"), estimators="gformula")
    assert_close(sharded.tidy(), single.tidy())
    assert dict(sharded.summary()._facts)["Dose"] == dict(single.summary()._facts)["Dose"]
    assert sharded.table1().filter(regex="^n_").iloc[0].sum() == len(DATA)


@pytest.mark.parametrize(
    "terms",
    [
        "poly(x, 3) + scale(time) + I(w > median(w))",
        "ns(x, 3) + cut(w, 3) + I(dose / mad(dose))",
        "bs(scale(x), df = 4, Boundary.knots = c(-2, 2)) + I(time - mean(time * (sex == 'm')))",
    ],
)
def test_knots_and_centres_are_those_of_all_the_rows(terms):
    """An outcome that the terms fit exactly has the same coefficients in any rows, but only if the
    terms are the same."""
    design = cm.model_matrix(f"~ {terms}", DATA)
    slopes = np.arange(1.0, design.shape[1] + 1)
    noise = 1e-9 * DATA["y"]
    data = DATA.assign(exact=design.to_numpy() @ slopes + noise)
    found = cm.lm(f"exact ~ {terms}", lazy(data), methods="CC", shard_rows=4500, seed=1)
    assert "Shards:" in found.summary().as_text()
    np.testing.assert_allclose(found.tidy().estimate, slopes, atol=1e-6)


def test_the_parts_of_a_mediated_effect_are_combined():
    spec = cm.Spec("a ~ x", "y ~ a + m + x", mediators="m ~ a + x")
    data = DATA.assign(m=DATA.dose + DATA.a, y=DATA.y + DATA.dose + DATA.a)
    sharded, single = both(spec, data, estimators="gformula")
    assert_close(sharded.tidy(), single.tidy())
    assert "indirect" in set(sharded.tidy().effect)


def test_a_random_intercept_keeps_its_clusters_whole():
    sharded, single = both(cm.Spec(outcome="y ~ a + x + (1 | site)"), methods="CC")
    assert_close(sharded.tidy(), single.tidy())
    pd.testing.assert_frame_equal(sharded["CC"].variances(), single["CC"].variances(), rtol=0.01)
    assert dict(sharded.summary()._facts)["Clusters"] == dict(single.summary()._facts)["Clusters"]


def test_a_regression_has_its_tests_of_terms():
    sharded, single = both(cm.Spec(outcome="high ~ x + z + sex"))
    assert_close(sharded.tidy(), single.tidy())
    np.testing.assert_allclose(sharded.anova().statistic, single.anova().statistic, rtol=0.05)
    pd.testing.assert_frame_equal(sharded.table1(), single.table1())


def test_the_deal_does_not_depend_on_the_partitions_or_the_scheduler():
    options = {"methods": "CC", "cluster": "site", "shard_rows": 3000}
    first = cm.fit(EFFECT, lazy(DATA, 2), seed=1, **options).tidy()
    with dask.config.set(scheduler="synchronous"):
        again = cm.fit(EFFECT, lazy(DATA, 7), seed=1, **options).tidy()
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert (cm.fit(EFFECT, DATA, seed=2, **options).tidy().estimate != first.estimate).all()


def test_a_frame_that_fits_in_one_shard_has_the_ordinary_fit():
    small = DATA.iloc[::20]
    found, single = (cm.fit(EFFECT, data, methods="FI", seed=1) for data in (lazy(small), small))
    pd.testing.assert_frame_equal(found.tidy(), single.tidy(), check_exact=True)
    assert len(found.overlap()) == 2


def test_so_has_a_small_subset_of_a_large_frame():
    frame, options = lazy(DATA), {"methods": "CC", "seed": 1}
    found = cm.fit(EFFECT, frame, subset=frame["x"] > 1, shard_rows=3000, **options)
    single = cm.fit(EFFECT, DATA, subset="x > 1", **options)
    pd.testing.assert_frame_equal(found.tidy(), single.tidy(), check_exact=True)


def test_the_kin_of_lm_do_not_collect_the_frame(monkeypatch):
    monkeypatch.setattr(rules, "SHARD_ROWS", 4500)
    monkeypatch.setattr("cmformula.data.backends.Foreign.__init__", None)
    found = cm.glm("high ~ x", lazy(DATA), family="binomial", methods="CC", seed=1)
    assert_close(found.tidy(), cm.glm("high ~ x", DATA, family="binomial", methods="CC").tidy())
