"""Multiple imputation warns where it matters that it ignores the clusters."""

import numpy as np
import pandas as pd
import pytest

import cmformula as cm

SPEC = cm.Spec("A ~ 1", "Y ~ A + X")


def is_warned(data, method, **options):
    fit = cm.fit(SPEC, data, methods=method, estimators="AIPW", cluster="site", seed=1, **options)
    return any("ignore the clusters" in note for note in fit.notes)


def trial(between=1.0, missing=0.4):
    rng, site = np.random.default_rng(1), np.arange(480) // 24
    x = rng.normal(size=480)
    y = site % 2 + x + between * rng.normal(size=20)[site] + rng.normal(size=480)
    y[rng.random(480) < missing] = np.nan
    return pd.DataFrame({"A": site % 2, "X": x, "Y": y, "site": site})


@pytest.mark.parametrize("method", [cm.MI(m=5), cm.SMC(m=5)], ids=["MI1", "SMC"])
def test_only_many_gaps_in_a_clustered_variable_are_warned_of(method):
    assert is_warned(trial(), method)
    assert not is_warned(trial(between=0), method)
    assert not is_warned(trial(missing=0.02), method)


def test_both_remedies_give_the_error_of_the_observed_rows():
    """Rows that lack only the outcome say nothing about the effect, so complete cases are right."""
    data, options = trial(), {"estimators": "AIPW", "cluster": "site", "seed": 1}
    right = cm.fit(SPEC, data, methods="CC", **options).tidy()["std_error"].iloc[0]
    for method, variance in (("FI", "analytic"), (cm.MI(m=10), "jackknife")):
        assert not is_warned(data, method, variance=variance)
        found = cm.fit(SPEC, data, methods=method, variance=variance, **options).tidy()
        assert found["std_error"].iloc[0] == pytest.approx(right, rel=0.1)
    rubin = cm.fit(SPEC, data, methods=cm.MI(m=10), **options).tidy()
    assert rubin["std_error"].iloc[0] < 0.85 * right
