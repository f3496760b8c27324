"""The short summary has IPW, and warns against it, only if the user named it."""

import warnings

import numpy as np
from noted import codes

import cmformula as cm

SPEC = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")


def fitted(spec=SPEC, **options):
    """Far from zero, IPW strays from its normalised form."""
    data = cm.datasets.corder_yang(300, seed=1)
    data = data.assign(Y=data["Y"] + 1000, time=np.exp(data["Y"] / 4))
    data["entry"] = data["time"] / 4 * (data.index % 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = cm.fit(spec, data, methods="CC", **options)
    return fit, {getattr(each.message, "code", "") for each in caught}


def estimators(summary):
    return [line.split()[1] for line in summary.as_text().splitlines() if line.startswith("CC ")]


def test_by_default_only_the_table_and_the_full_summary_have_it():
    fit, warned = fitted()
    assert estimators(fit.summary()) == ["AIPW"] and "IPW is" not in str(fit)
    assert estimators(fit.summary(full=True)) == ["AIPW", "IPW"]
    assert fit.tidy()["estimator"].tolist() == ["IPW", "AIPW"]
    assert "unnormalised-weights" in codes(fit) - warned


def test_named_it_is_shown_with_its_warning():
    fit, warned = fitted(estimators=["IPW", "AIPW"])
    assert estimators(fit.summary()) == ["AIPW", "IPW"]
    assert "unnormalised-weights" in warned


def test_it_gives_way_to_the_gformula_where_that_stands_in_for_aipw():
    fit, _ = fitted(SPEC.update(outcome="Surv(entry, time, X3) ~ ."))
    assert estimators(fit.summary()) == ["gformula"]
