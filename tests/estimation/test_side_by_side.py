"""Imputations that workers analyse give the very results of one process."""

import joblib
import numpy as np
import pandas as pd
import pytest

import cmformula as cm
from cmformula.estimation import gathering, running
from cmformula.methods.machinery import imputed

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
EFFECT = cm.Spec("A ~ X1 + X2 + X3", "Y ~ A + X1 + X2 + X3")
SPECS = {
    "effect": EFFECT,
    "regression": cm.Spec(outcome="Y ~ A + X1 + X2 + X3"),
    "survival": cm.Spec("A ~ X1 + X2", "Surv(time, event) ~ A + X1 + X2"),
    "mediator": cm.Spec("A ~ X1 + X2", "Y ~ A + time + X1 + X2", mediators="time ~ A + X1 + X2"),
    "rate": cm.Spec(
        "A ~ X1 + X2", "count ~ A + X1 + X2 + offset(log(time))", family={"count": "poisson"}
    ),
}


@pytest.fixture
def data():
    rng, frame = np.random.default_rng(1), cm.datasets.corder_yang(300, seed=1)
    time = rng.exponential(size=300) + 0.1
    return frame.assign(
        X1=frame["X1"].mask(rng.random(300) < 0.1),
        time=time,
        event=1 * (rng.random(300) < 0.7),
        count=rng.poisson(2 * time),
    )


@pytest.fixture(autouse=True)
def sent(monkeypatch):
    """Even small data go to workers, in small stacks. It lists how many tasks went each time."""
    counts, in_background = [], running.in_background

    def counted(tasks, n_jobs):
        counts.append(len(tasks))
        return in_background(tasks, n_jobs)

    monkeypatch.setattr(running, "_ROWS_FOR_WORKERS", 1)
    monkeypatch.setattr(running, "in_background", counted)
    return counts


def assert_same(spec, data, methods, n_jobs):
    one, several = (cm.fit(spec, data, methods=methods, seed=1, n_jobs=n) for n in (1, n_jobs))
    pd.testing.assert_frame_equal(one.tidy(), several.tidy(), check_exact=True)
    assert str(one.summary(full=True)) == str(several.summary(full=True))
    return one, several


def test_worker_processes_share_the_methods(data, sent):
    methods = ["FI", cm.MI(m=8), cm.MI(m=8, outcome=False), "CC", "DR"]
    one, several = assert_same(EFFECT, data, methods, 2)
    assert sent[-2:] == [1, 1]
    assert several["MI1"].convergence.r_hat == one["MI1"].convergence.r_hat
    pd.testing.assert_frame_equal(one["MI1"].completed(), several["MI1"].completed())


@pytest.mark.parametrize("kind", SPECS)
@pytest.mark.parametrize("method", [cm.MI(m=11), cm.SMC(m=11)], ids=["MI1", "SMC"])
def test_workers_share_one_methods_imputations(data, sent, monkeypatch, kind, method):
    monkeypatch.setattr(imputed, "_STACKED_ROWS", 600)
    with joblib.parallel_config(backend="threading"):
        assert_same(SPECS[kind], data, method, 3)
    assert sent[-1] == 3


def test_the_trial_methods_and_improper_imputation(data):
    data = data.assign(X1=data["X1"].fillna(0))
    spec = cm.Spec("A ~ 1", "Y ~ A + X2")
    with joblib.parallel_config(backend="threading"):
        assert_same(spec, data, ["MI-RY", "MI-NR", "MI-improper"], 2)


def test_a_random_intercepts_variance_is_pooled_over_every_imputation(data, sent):
    data = data.assign(g=data.index % 30, Y=data["Y"] + data.index % 30 / 10)
    fit = cm.fit(cm.Spec(outcome="Y ~ X1 + (1 | g)"), data, methods=cm.MI(m=7), seed=1, n_jobs=2)
    assert len(fit._record.estimations["MI1"].variances._estimates) == 7
    assert not sent


def test_a_failure_in_a_worker_stops_only_its_method(data, monkeypatch):
    def failing(*arguments):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(gathering._Rest, "_kept", failing)
    with joblib.parallel_config(backend="threading"):
        _, several = assert_same(EFFECT, data, ["CC", cm.MI(m=8)], 2)
    assert several.methods == ("CC",)
    assert "do not identify" in str(several.summary())
