"""A time to an event that is a duration, or a difference of dates."""

import pandas as pd
import pytest

import cmformula as cm

OPTIONS = {"methods": ["FI", cm.MI(m=2), "DR"], "seed": 1}


@pytest.fixture
def data(cohort):
    data = cohort(200).assign(time=lambda d: (100 * d["time"]).round())
    entry = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["site"], unit="D")
    span = pd.to_timedelta(data["time"], unit="D")
    return data.assign(span=span, entry=entry, exit=entry + span)


def fit(data, time, terms="x", **options):
    spec = cm.Spec("A ~ x + z", f"Surv({time}, status) ~ A + {terms}")
    return cm.fit(spec, data, **OPTIONS, **options)


@pytest.mark.parametrize("time", ["span", "exit - entry"])
@pytest.mark.parametrize("times", [300, pd.Timedelta(hours=7200)])
def test_it_is_counted_in_days(data, time, times):
    found = fit(data, time, times=times)
    pd.testing.assert_frame_equal(found.tidy(), fit(data, "time", times=300).tidy())
    assert "times are in days" in str(found.summary())
    assert found.plot("curves").axes[0].get_xlabel().endswith("(days)")


def test_a_date_is_no_time_and_no_covariate(data):
    with pytest.raises(cm.DataError, match="Subtract the date"):
        fit(data, "exit")
    with pytest.raises(cm.DataError, match="holds dates or times"):
        fit(data, "span", "entry")
