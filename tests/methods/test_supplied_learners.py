"""A user's learner is treated by scikit-learn's conventions."""

import numpy as np
import pytest
import sklearn
from pytest import approx
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import RandomForestClassifier, StackingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, RepeatedKFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

import cmformula as cm

SPEC, DATA = cm.Spec("A ~ C + L", "Y ~ A + C + L"), cm.datasets.evans(300, seed=1)
MEMBERS = [("a", LogisticRegression()), ("b", DecisionTreeClassifier(max_depth=2))]


def estimate(learner, **options):
    method = cm.DML({"treatment": learner}, folds=2)
    return cm.fit(SPEC, DATA, methods=method, seed=1, **options).tidy()["estimate"][0]


def test_a_stack_gives_probabilities_once_it_is_fitted():
    spelt_out = StackingClassifier(MEMBERS, LogisticRegression(), cv=2)
    assert estimate(StackingClassifier(MEMBERS, cv=2)) == estimate(spelt_out)
    with pytest.raises(cm.SpecError, match="no probabilities"):
        estimate(StackingClassifier(MEMBERS, LinearSVC(), cv=2))


@pytest.mark.parametrize(
    "learner",
    [
        CalibratedClassifierCV(LogisticRegression(), cv=KFold(2, shuffle=True)),
        CalibratedClassifierCV(LogisticRegression(), cv=RepeatedKFold(n_splits=2, n_repeats=1)),
        make_pipeline(CalibratedClassifierCV(cv=ShuffleSplit(1, test_size=0.5))),
        GridSearchCV(
            Pipeline([("last", LogisticRegression())]),
            {"last": [RandomForestClassifier(3, min_samples_leaf=20)]},
            cv=2,
        ),
    ],
    ids=["shuffled", "repeated", "in a pipeline", "among a search's candidates"],
)
@pytest.mark.filterwarnings("ignore:.*sample_weight:UserWarning")
def test_one_seed_gives_one_result_and_the_learner_is_not_changed(learner):
    before = repr(learner)
    assert estimate(learner) == estimate(learner)
    assert repr(learner) == before


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_routed_weights_reach_the_steps_that_request_them(n_jobs):
    plain = estimate(make_pipeline(StandardScaler(), LogisticRegression()))
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(
            StandardScaler().set_fit_request(sample_weight=False),
            LogisticRegression().set_fit_request(sample_weight=True),
        )
        assert estimate(routed, n_jobs=n_jobs) == approx(plain, rel=1e-10)


def test_a_search_inside_a_routed_pipeline_gets_the_weights():
    with sklearn.config_context(enable_metadata_routing=True):
        last = LogisticRegression().set_fit_request(sample_weight=True)
        last.set_score_request(sample_weight=True)
        search = make_pipeline(GridSearchCV(last, {"C": np.ones(1)}, cv=2))
        assert estimate(search) == approx(estimate(last), rel=1e-10)
