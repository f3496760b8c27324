"""Which level is the event: a wrong reading is refused or named, and each remedy works."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import cmformula as cm


def risks(data, status, **options):
    """The arms' risks, and the warnings about the status."""
    spec = cm.Spec("A ~ 1", f"Surv(time, {status}) ~ A")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = cm.fit(spec, data, methods="CC", estimators="Hajek", times=2, **options)
    texts = [
        str(each.message)
        for each in caught
        if getattr(each.message, "code", "") == "ambiguous-status"
    ]
    return fit.means()["estimate"].tolist(), texts


def remedies(message):
    return re.findall(r'factor\(v, levels = c\([^.()]*\)\)|v == "[^."]+"', message)


@pytest.fixture
def data(cohort):
    return cohort(200)


@pytest.mark.parametrize("kind", ["category", "text"])
@pytest.mark.parametrize(
    ("event", "censored"),
    [
        ("Deceased", "Living"),
        ("1:DECEASED", "0:LIVING"),
        ("Dead", "Survived"),
        ("Death", "right_censored"),
        ("Non-survivor", "Survivor"),
        ("Not censored", "Censored"),
        ("Relapse", "Relapse-free"),
        ("Event", "NoEvent"),
    ],
)
def test_an_event_that_comes_first_is_refused_with_remedies_that_work(data, event, censored, kind):
    labels = np.where(data["status"], event, censored)
    data["v"] = pd.Categorical(labels, [event, censored]) if kind == "category" else labels
    with pytest.raises(cm.DataError, match="unclear what marks censoring") as error:
        risks(data, "v")
    offered = remedies(str(error.value))
    assert len(offered) == 2
    for status in offered:
        assert risks(data, status) == risks(data, "status")
    data["v"] = pd.Categorical(labels, [censored, event])
    assert risks(data, "v") == (risks(data, "status")[0], [])


@pytest.mark.parametrize("levels", [("Gestorben", "Lebt"), ("Dead", "Other"), ("Yes", "No")])
def test_a_guess_is_named_and_either_remedy_settles_it(data, levels):
    data["v"] = pd.Categorical(np.where(data["status"], *levels), levels)
    guessed, (warning,) = risks(data, "v")
    assert f"{levels[0]!r} as censoring" in warning and repr(levels[1]) in warning
    confirmed, turned = remedies(warning)
    assert risks(data, confirmed) == risks(data, "v", event=levels[1]) == (guessed, [])
    assert risks(data, turned) == (risks(data, "status")[0], [])


def test_text_in_unknown_words_is_offered_no_order(data):
    data["v"] = np.where(data["status"], "Gestorben", "Lebt")
    with pytest.raises(cm.DataError, match="'Gestorben', 'Lebt'") as error:
        risks(data, "v")
    assert not remedies(str(error.value))


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "osCens", "alive"])
@pytest.mark.parametrize("kind", [int, bool, "category"])
def test_a_flag_of_censoring_is_named(data, name, kind):
    data[name] = (1 - data["status"]).astype(kind)
    guessed, (warning,) = risks(data, name)
    assert name in warning and guessed != risks(data, "status")[0]
    no = "FALSE" if kind is bool else "0"
    assert f"{name} == {no}" in warning
    assert risks(data, f"{name} == {no}") == (risks(data, "status")[0], [])


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census", "survival_status"])
def test_other_names_bring_no_warning(data, name):
    assert not risks(data.assign(**{name: data["status"]}), name)[1]


def test_several_reasons_for_censoring_are_told_to_compare_with_zero(data):
    data["CNSR"] = (1 - data["status"]) * (1 + data["g"])
    with pytest.raises(cm.DataError, match="write CNSR == 0"):
        risks(data, "CNSR")
    assert risks(data, "CNSR == 0") == risks(data, "status")


@pytest.mark.parametrize("status", ["v", "factor(v)", "as.factor(v)", "v, type = 'mstate'"])
def test_an_empty_level_stays_censoring(data, status):
    data = data.query("cause > 0").assign(v=lambda d: pd.Categorical(d["cause"], [0, 1, 2]))
    shares = data.eval("cause == 2 and time <= 2").groupby(data["A"]).mean()
    assert risks(data, status, event=2) == (pytest.approx(shares.tolist()), [])


def test_codes_without_a_zero_say_which_was_taken_for_censoring(data):
    (warning,) = risks(data.query("cause > 0"), "factor(cause)", event=2)[1]
    assert "'1' as censoring" in warning


def test_the_remedy_for_three_codes_works(data):
    data["v"] = data["cause"] + 1
    with pytest.raises(cm.DataError, match="pass event=3") as error:
        risks(data, "v")
    (status,) = remedies(str(error.value))
    assert risks(data, status, event=3) == (risks(data, "factor(cause)", event=2)[0], [])


def test_a_second_kind_of_censoring_is_not_silently_an_event(data):
    data["v"] = pd.Categorical.from_codes(data["cause"], ["alive", "dead", "lost to follow-up"])
    assert "'lost to follow-up' as events" in risks(data, "v", event="dead")[1][0]
