"""In small strata the sandwich is too small, unless each stratum lies within a cluster."""

import numpy as np
import pandas as pd
import pytest
import sites

import cmformula as cm

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")


def warning(data, spec=sites.SPEC, **options):
    fit = cm.fit(spec, data, methods="FI", estimators="regression", **options)
    notes = fit.note_table()
    return " ".join(map(str, notes[notes["code"] == "small-strata"].to_numpy().ravel()))


def test_in_pairs_the_note_gives_the_shortfall_and_clusters_mend_it():
    """The treated row fails first in half of 16 pairs, so the information is 16 / 4."""
    rows = np.arange(32)
    data = pd.DataFrame({"pair": rows // 2, "A": (rows + rows // 2) % 2, "time": 1 + rows % 2})
    spec = cm.Spec(None, "Surv(time) ~ A + strata(pair)")

    def variance(how, cluster=None):
        fit = cm.fit(spec, data, methods="CC", variance=how, cluster=cluster)
        return fit.tidy()["std_error"][0] ** 2

    assert variance("sandwich") == pytest.approx(1 / 8)
    assert variance("sandwich", "pair") == pytest.approx(1 / 4 * 16 / 15)
    assert variance(cm.Jackknife(leave_out=1)) == pytest.approx(31 * np.log(8 / 7) ** 2, rel=1e-3)
    text = warning(data, spec)
    assert "29%" in text and "cluster='pair'" in text
    assert not warning(data, spec, cluster="pair")


def test_only_clusters_that_keep_the_strata_whole_silence_it():
    data = sites.cohort(40, 8, np.random.default_rng(1))[1]
    data = data.assign(region=data["site"] // 2, doctor=data.index % 25, sex=data.index % 2)
    assert not warning(data, cluster="region")
    assert "keeps each stratum whole" in warning(data, cluster="doctor")
    both = sites.SPEC.update(outcome="Surv(time, status) ~ A + x + z + strata(sex, site)")
    assert "cluster='site'" in warning(data, both) and not warning(data, both, cluster="site")


@pytest.mark.parametrize(("count", "size"), [(4, 15), (12, 100)])
def test_few_or_large_strata_bring_no_warning(count, size):
    assert not warning(sites.cohort(count, size, np.random.default_rng(2))[1])


def test_the_report_holds_the_warnings(tmp_path):
    data = sites.cohort(60, 10, np.random.default_rng(1))[1]
    cm.fit(sites.SPEC, data, methods="FI", times=2).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The strata are small" in page and "Some strata are not followed" in page
