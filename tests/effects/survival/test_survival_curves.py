"""Curves of risk never fall, and have simultaneous bands."""

from __future__ import annotations

import numpy as np
import pytest
from pytest import approx

import cmformula as cm
from cmformula.diagnostics.survival import _risks

SPEC = cm.Spec("A ~ x + z", "Surv(time, status) ~ A + x + z")


def test_curves_rise_within_their_bands_and_the_raw_ones_pass_through_the_means(cohort):
    fit = cm.fit(SPEC, cohort(150), methods="FI", times=[1, 3], by="g")
    curves, raw = fit.curves(), fit.curves(monotone=False)
    assert list(curves)[-3:] == ["at_risk", "band_low", "band_high"]
    assert raw.groupby(["group", "arm"])["estimate"].diff().min() < -1e-3
    assert curves.groupby(["group", "arm"])["estimate"].diff().min() >= 0
    nested = curves[["band_low", "conf_low", "estimate", "conf_high", "band_high"]].to_numpy()
    assert (np.diff(nested, prepend=0, append=1) >= 0).all()
    both = fit.means().merge(raw, on=["estimator", "group", "arm", "time"])
    assert len(both) == 12 and both["estimate_x"].to_numpy() == approx(both["estimate_y"])
    with pytest.raises(cm.SpecError, match="monotone"):
        fit.curves(monotone="no")


@pytest.mark.parametrize("method", ["FI", cm.SMC(m=3)])
def test_a_curves_covariance_is_that_of_the_fit_at_its_times(cohort, method):
    times = np.linspace(0.3, 3, 12)  # more than are estimated at once
    options = {"estimators": "Hajek", "variance": "sandwich", "cluster": "site", "seed": 1}
    fit = cm.fit(SPEC, cohort(150), methods=method, times=list(times), **options)
    estimation = fit._record.first(None)[1]
    expected = estimation.joint.covariance[1:24:2, 1:24:2]
    assert _risks(estimation, "IPW", times, 0.95)[1][0, 1] == approx(expected)
