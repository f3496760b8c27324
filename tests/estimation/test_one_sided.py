"""A separation among the observed outcomes is warned of, although imputation hides it."""

import numpy as np
import pandas as pd
import pytest
from noted import codes, notes

import cmformula as cm


def stages(extreme, seed=1, n=240):
    """`y` has three levels. A tenth of it is missing, and stage a shows only `extreme`."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"stage": rng.choice(list("abc"), n), "x": rng.normal(size=n)})
    data["y"] = np.where(data["stage"] == "a", extreme, rng.integers(3, size=n))
    return data.assign(y=data["y"].mask(rng.random(n) < 0.1))


def said(fit):
    return {"hidden-separation", "separation"} & codes(fit)


@pytest.mark.parametrize("method", ["FI", "MI1", "SMC"])
def test_a_level_without_events_is_named(method):
    data = stages(0).assign(y=lambda d: d["y"].clip(upper=1))
    fit = cm.glm("y ~ x + stage", data, family="binomial", methods=method, seed=1)
    assert said(fit)
    assert all("stage is a" in text for text in notes(fit, "hidden-separation"))


def test_an_ordered_outcome_is_separated_only_at_its_ends():
    assert said(cm.polr("y ~ x + stage", stages(2), methods="FI"))
    assert not said(cm.polr("y ~ x + stage", stages(1), methods="FI"))


def test_counts_are_separated_only_at_zero():
    assert said(cm.glm("y ~ x + stage", stages(0), family="poisson", methods="MI1", seed=1))
    assert not said(cm.glm("y ~ x + stage", stages(2), family="poisson", methods="MI1", seed=1))


@pytest.mark.parametrize("regression", [cm.polr, cm.multinom])
def test_complete_cases_that_lack_a_level_are_refused(regression):
    data = stages(1).assign(x=lambda d: d["x"].mask(d["y"] == 2))
    fit = regression("y ~ x", data, methods=["FI", "CC"])
    assert "y = 2" in str(fit.failures["CC"])
    assert ("never-observed-at-level" in codes(fit)) == (regression is cm.multinom)
