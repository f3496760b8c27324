import sys

import numpy as np
import pandas as pd
import pytest
from noted import codes
from pytest import approx

import cmformula as cm


def test_the_jackknife_over_clusters_equals_refitting_without_each(spec, cohort):
    cohort["site"] = cohort.index % 8
    options = {"methods": ["FI", "CC", "DR"], "estimators": ["IPW", "AIPW"]}
    found = cm.fit(spec, cohort, cluster="site", variance="jackknife", **options).tidy()
    refits = np.array(
        [cm.fit(spec, cohort[cohort["site"] != s], **options).tidy()["estimate"] for s in range(8)]
    )
    assert found["std_error"].to_numpy() == approx(np.sqrt(7 * refits.var(axis=0)), rel=2e-3)
    assert set(found["variance"]) == {"jackknife"}


@pytest.mark.parametrize("scheme", [cm.Jackknife(leave_out=4), cm.Bootstrap(100)])
def test_resampling_is_near_the_analytic_error(spec, cohort, scheme):
    options = {
        "methods": ["FI", cm.MI(4), cm.SMC(3), cm.ImproperMI(3), "DR"],
        "estimators": "AIPW",
        "seed": 1,
    }
    analytic, resampled = (
        cm.fit(spec, cohort, variance=v, **options).tidy() for v in ("analytic", scheme)
    )
    assert resampled["estimate"].equals(analytic["estimate"])
    assert resampled["std_error"].to_numpy() == approx(analytic["std_error"].to_numpy(), rel=0.3)


def test_failed_replicates_are_counted(full_cohort):
    data = full_cohort[:60].assign(A=np.arange(60) < 2)
    with pytest.warns(cm.CmformulaWarning) as caught:
        cm.fit(cm.Spec("A ~ 1", "Y ~ A"), data, methods="CC", variance=cm.Bootstrap(50), seed=1)
    assert any(
        each.message.code == "failed-replicates" and "of 50" in str(each.message) for each in caught
    )


def test_results_do_not_depend_on_the_workers(spec, cohort):
    options = {"methods": ["FI", cm.MI(3), "DR"], "variance": cm.Bootstrap(12), "seed": 1}
    one, two = (cm.fit(spec, cohort, n_jobs=jobs, **options).tidy() for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_the_same_call_runs_on_a_dask_cluster(spec, cohort):
    distributed = pytest.importorskip("distributed")
    import joblib

    options = {"methods": "FI", "variance": cm.Bootstrap(12), "seed": 1}
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote = cm.fit(spec, cohort, n_jobs=-1, **options).tidy()
        assert all(client.run(lambda: "cmformula.support.parallel" in sys.modules).values())
    pd.testing.assert_frame_equal(remote, cm.fit(spec, cohort, **options).tidy(), check_exact=True)


def test_progress_goes_to_standard_error_and_only_when_asked(spec, cohort, capsys):
    cm.fit(spec, cohort, methods="CC", variance=cm.Bootstrap(5))
    assert capsys.readouterr() == ("", "")
    cm.fit(spec, cohort, methods="CC", variance=cm.Bootstrap(5), progress=True)
    out, err = capsys.readouterr()
    assert not out and "CC bootstrap" in err and "/5" in err


def test_losing_a_rare_level_does_not_tie_the_error_to_the_outcomes_origin(full_cohort):
    data = full_cohort.assign(G=full_cohort.index < 6)
    data.loc[:5, "A"] = [0, 1, 0, 0, 0, 1]
    spec = cm.Spec("A ~ X1", "Y ~ A * G + X1 + X2")
    options = {"methods": "CC", "variance": cm.Bootstrap(40), "seed": 1}
    near, far = (
        cm.fit(spec, data.assign(Y=data["Y"] + shift), estimators="AIPW", **options)
        for shift in (0, 1000)
    )
    assert far.tidy()["std_error"][0] == approx(near.tidy()["std_error"][0], rel=1e-3)
    assert "Merge rare levels" in " ".join(
        cm.fit(spec, data, estimators="regression", **options).notes
    )


def test_leave_out_joins_whole_clusters_within_strata(spec, cohort):
    cohort = cohort.assign(pair=cohort.index // 2, area=cohort.index // 100)
    options = {"methods": "CC", "estimators": "AIPW", "cluster": "pair", "strata": "area"}
    joined, single, idle = (
        cm.fit(spec, cohort, variance=cm.Jackknife(size), seed=1, **options) for size in (8, 10, 2)
    )
    assert "one of 48 random groups of clusters" in joined.methods_text()
    assert "one cluster at a time" in str(single.summary())
    assert joined.tidy()["std_error"][0] == approx(single.tidy()["std_error"][0], rel=0.25)
    assert idle.tidy().equals(single.tidy()) and "unused-argument" in codes(idle)
    sample = joined._record.study.sample
    cohort["group"] = cm.Jackknife(8)._groups(sample, 1).clusters
    assert cohort.groupby("pair")["group"].nunique().max() == 1
    assert cohort.groupby("group")["area"].nunique().max() == 1
