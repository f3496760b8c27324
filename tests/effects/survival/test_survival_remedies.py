"""Cells with few events, limits, and advice that is given only where following it helps."""

import warnings

import numpy as np
import pandas as pd
import pytest
from noted import codes, notes

import cmformula as cm

PLAIN = cm.Spec("A ~ 1", "Surv(time, status) ~ A")
GROUPED = cm.Spec("A ~ X", "Surv(time, status) ~ A * G + X")


def fitted(data, spec=PLAIN, **options):
    return cm.fit(spec, data, **{"methods": "CC", **options})


def advice(data, spec=PLAIN, **options):
    return " ".join(fitted(data, spec, **options).notes)


def trial(treated, end=10.0):
    """Arms of 60 that are followed to the `end`, with events at the times `treated` in one."""
    data = pd.DataFrame({"A": np.repeat([0, 1], 60), "time": end, "status": 0})
    for first, times in (0, np.linspace(0.1, 0.9, 12)), (60, treated):
        data.loc[first : first + len(times) - 1, "time"] = times
        data.loc[first : first + len(times) - 1, "status"] = 1
    return data


def sparse(seed, n=200, arms=2):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"X": rng.normal(size=n), "G": rng.choice(["f", "m"], n)})
    data["A"] = rng.choice(list("abc")[:arms], n)
    data["time"] = rng.exponential(size=n) * np.exp(-0.5 * data["X"])
    return data.assign(status=rng.random(n) < 0.07)


@pytest.mark.parametrize(("first", "fault"), [(2.0, "no-events"), (0.5, "few-events")])
def test_later_times_are_advised_if_they_help(first, fault):
    data = trial([first, 3, 4, 5, 6])
    assert "later times" in notes(fitted(data, times=1), fault)[0]
    assert fault not in codes(fitted(data, times=6))


@pytest.mark.parametrize("treated", [[], [0.5, 0.6, 0.7], [0.5, 3, 4]])
@pytest.mark.parametrize("time", [1, 10])
def test_and_not_if_there_are_too_few_events_to_come(treated, time):
    found = advice(trial(np.array(treated, float)), times=time)
    assert "Report the counts" in found and "later times" not in found


def test_nor_if_the_events_come_after_another_arms_follow_up():
    data = trial([5, 6, 7, 8, 9])
    data["time"] = data["time"].mask((data["A"] == 0) & (data["status"] == 0), 2)
    assert "later times" not in advice(data, times=1)


def test_earlier_times_are_advised_if_they_help():
    data = trial(np.linspace(0.1, 0.9, 12))
    data.loc[72:115, "time"] = 2.0
    assert "Choose earlier times" in notes(fitted(data, times=5), "few-at-risk")[0]
    assert "few-at-risk" not in codes(fitted(data, times=2))
    data.loc[72:115, "time"], data.loc[60:71, "time"] = 0.05, 0.06
    data.loc[60:68, "status"] = 0
    assert "earlier times" not in advice(data, times=5)


def test_the_end_of_follow_up_in_an_error_serves_as_a_time():
    data = trial([1, 2, 3, 4, 5], end=9.9999996)
    with pytest.raises(cm.DataError, match="ends at 9.99998"):
        advice(data.replace(9.9999996, 9.99998), times=10)
    with pytest.raises(cm.DataError, match=r"ends at 9.999996\."):
        advice(data.replace(9.9999996, 9.999996), times=10)
    assert "beyond" not in advice(data.replace(9.9999996, 9.999996), times=9.999996)


def test_strata_of_the_arm_end_the_warning_of_a_changing_ratio(cohort):
    data = cohort(600)
    data["time"] **= np.where(data["A"], 0.4, 1)
    options = {"estimators": "gformula", "times": 1}
    assert "Write strata(A) for A" in advice(data, **options)
    freed = cm.Spec("A ~ 1", "Surv(time, status) ~ strata(A)")
    assert "changing-hazard-ratio" not in codes(fitted(data, freed, **options))


def test_coarse_times_warn_of_efrons_rule_only_where_it_matters(cohort):
    data = cohort(300).assign(time=lambda d: np.ceil(d["time"] / 4))
    assert "coarse-times" in codes(fitted(data, estimators="regression"))
    assert "coarse-times" not in codes(fitted(data, estimators="AIPW"))
    assert "coarse-times" not in codes(fitted(cohort(300, digits=0), estimators="regression"))


def test_a_short_stratum_is_mended_by_an_earlier_time_but_an_empty_one_is_not(cohort):
    data = cohort(300)
    short = data.assign(status=data["status"] * ((data["g"] == 0) | (data["time"] < 2)))
    short["time"] = short["time"].mask((short["g"] == 1) & (short["time"] > 2), 2)
    spec = cm.Spec("A ~ 1", "Surv(time, status) ~ A + strata(g)")
    assert "Merge strata, or choose earlier" in advice(short, spec, times=3)
    assert "Merge strata" not in advice(short, spec, times=2)
    spec = cm.Spec("A ~ 1", "Surv(time, status) ~ strata(A, g)")
    assert "Merge strata." in advice(data.assign(g=data["g"] * data["A"]), spec, times=2)


@pytest.mark.parametrize("outcome", ["A", "A + z", "A + z + strata(g)"])
def test_the_coefficient_of_an_arm_without_events_is_separated(cohort, outcome):
    data = cohort(200).eval("status = status * A")
    spec = cm.Spec("A ~ 1", f"Surv(time, status) ~ {outcome}")
    found = cm.fit(spec, data, methods="CC", estimators="regression")._record.estimations["CC"]
    assert next(found.analyses()).outcome.separated == ("A",)


def test_a_sparse_group_does_not_cost_the_overall_hazard_ratio():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        fit = cm.fit(GROUPED, sparse(7), methods="CC", measure="hazard", by="G")
    assert fit.tidy().query("group == 'All'")["estimate"].between(0.5, 2).all()
    assert "Choose earlier" in notes(fit, "hazards-cut-short")[0]
    earlier = fitted(sparse(7), GROUPED, measure="hazard", by="G", times=2)
    assert "hazards-cut-short" not in codes(earlier)


@pytest.mark.parametrize(("n", "arms"), [(200, 2), (200, 3), (80, 2)])
@pytest.mark.parametrize("seed", [3, 4, 5])
def test_a_sparse_hazard_ratio_is_finite_or_undefined_with_a_note(seed, n, arms):
    options = {"estimators": ["IPW", "AIPW", "gformula"], "measure": "hazard", "by": "G"}
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        fit = cm.fit(GROUPED, sparse(seed, n, arms), methods="CC", **options)
    ratios = fit.tidy()["estimate"]
    assert ratios.dropna().between(1e-4, 1e4).all()
    assert ratios.notna().all() or codes(fit) & {"undefined-hazard-ratio", "no-events"}


@pytest.mark.parametrize("by", ["time", "cause", "g"])
def test_no_part_of_the_outcome_can_be_the_groups(cohort, by):
    spec = cm.Spec("A ~ z", "Surv(time + g, cause == 1) ~ A + z")
    with pytest.raises(cm.SpecError, match="part of the outcome"):
        cm.fit(spec, cohort(100), by=by)


def test_many_strata_keep_to_the_memory_limit(cohort, monkeypatch):
    monkeypatch.setenv("CMFORMULA_MEMORY_GB", "0.05")
    data, spec = cohort(2000), cm.Spec("A ~ x", "Surv(time, status) ~ A + x + strata(k)")
    spec = spec.update(censoring="~ A + factor(k)")
    with pytest.raises(cm.DataError, match="With 200 strata.*Merge strata"):
        cm.fit(spec, data.assign(k=data.index % 200), methods="FI")
    assert not cm.fit(spec, data.assign(k=data.index % 5), methods="FI").failures
