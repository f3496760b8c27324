"""Comparisons with what is no level, and the codes of labelled columns."""

import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from warning_codes import warns

import cmformula as cm

DATA = pd.DataFrame(
    {
        "sex": ["Male", "Female", None, "Male"],
        "f": pd.Categorical(["a", "b", "a", "b"], ["a", "b", "unused"]),
        "o": pd.Categorical(["low", "high", "low", "high"], ["low", "high"], ordered=True),
        "b": [True, False, True, False],
        "k": [1, 2, 2, 1],
    }
)
CODES = pd.DataFrame({"smoker": [0, 1, 1, 0, np.nan], "dose": [100, 0, 5, 10, 5.0]})
LABELS = {"smoker": {0: "No", 1: "Yes"}, "dose": {0: "none", 5: "low", 10: "mid", 100: "high"}}


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(sex == 'male')", "'male' is not a level of sex. Its levels are 'Female', 'Male'. Did"),
        ("I('M' != sex)", "'M' is not a level of sex"),
        ("I(sex == 1)", "1 is not a level of sex"),
        ("I(sex == TRUE)", "TRUE is not a level of sex"),
        ("I(f %in% c('a', 'c'))", "'c' is not a level of f"),
        ("I(!(f %in% wanted))", "'z' is not a level of f"),
        ("k:ifelse(f == 'A', k, 0)", "'A' is not a level of f"),
        ("offset(2 * (f == 'A'))", "'A' is not a level of f"),
        ("I(o >= 'medium')", "'medium' is not a level of o"),
        ("I(tolower(sex) == 'Male')", r"'Male' is not a level of tolower\(sex\)"),
        ("I(factor(k) == 3)", r"3 is not a level of factor\(k\)"),
        ("I(b == 'yes')", "Its levels are 'FALSE', 'TRUE'"),
        ("I(b == 2)", "2 is not a level of b"),
        ("I(k == 'Male')", "k holds numbers, so it is never 'Male'"),
    ],
)
def test_a_value_that_is_no_level_is_refused(term, message):
    with pytest.raises(cm.FormulaError, match=message):
        cm.model_matrix(f"~ {term}", DATA, context={"wanted": ["a", "z"]})


def test_fit_and_check_refuse_it_too(cohort):
    data = cohort.assign(sex=np.where(cohort["X3"], "Male", "Female"))
    spec = cm.Spec("A ~ X2", "Y ~ A + X2", "X2 ~ I(sex == 'male')")
    for attempt in (spec.check, lambda data: cm.fit(spec, data)):
        with pytest.raises(cm.FormulaError, match="'male' is not a level"):
            attempt(data)
    assert spec.check().verdict


@pytest.mark.filterwarnings("error")
def test_what_may_be_compared():
    terms = "I(f %in% c('a', 'unused')) + I(sex < 'G') + I(b == 1) + I(k == '2') + I(k %in% 2:5)"
    assert cm.model_matrix(f"~ 0 + {terms}", DATA).iloc[0].tolist() == [0, 1, 0, 1, 0, 0]


@pytest.mark.parametrize("term", ["I(k == 3)", "I(k > 5)", "I(f == 'unused')", "I(sex == f)"])
def test_a_comparison_with_one_answer_brings_a_warning(term):
    with warns("constant-term", "FALSE"):
        cm.model_matrix(f"~ {term}", DATA)


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path):
    write = getattr(pyreadstat, f"write_{request.param}")
    write(CODES, str(tmp_path / "file"), variable_value_labels=LABELS)
    return cm.read(tmp_path / "file")


def test_labels_compare_and_convert_by_their_codes(labelled):
    """As in R with haven, where a labelled column is its numbers."""
    formula = (
        "~ I(smoker == 1) + I(0 != smoker) + I(smoker %in% c(1)) + I(smoker == TRUE) + I(!smoker)"
        " + as.numeric(dose) + as.integer(dose) + as.numeric(as.character(dose)) + I(dose >= 10)"
        " + I(dose %in% c(0, 100)) + I(smoker * dose) + log1p(dose) + I((dose) - mean(dose))"
        " + ifelse(smoker == 1, dose, 0) + I(dose > smoker) + as.numeric(factor(dose))"
        " + cut(dose, c(-1, 7, 200)) + factor(dose, levels = c(100, 10, 5, 0))"
    )
    assert cm.model_matrix(formula, labelled).equals(cm.model_matrix(formula, CODES))


def test_labels_are_levels_all_the_same(labelled):
    design = cm.model_matrix("~ 0 + dose + I(smoker == 'Yes')", labelled)
    assert list(design)[:2] == ["dosenone", "doselow"]
    assert design.iloc[:4, -1].tolist() == [0, 1, 1, 0]
    for term in ("smoker == 2", "smoker == 'yes'"):
        with pytest.raises(cm.FormulaError, match="0 = 'No', 1 = 'Yes'"):
            cm.model_matrix(f"~ I({term})", labelled)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.rename(columns={"dose": "x"}).rename(columns={"x": "dose"}).copy(),
        lambda d: d.merge(pd.DataFrame({"z": range(5)}), left_index=True, right_index=True),
        lambda d: pd.concat([d[:2], d[2:]]),
        lambda d: pickle.loads(pickle.dumps(d)),
        lambda d: d.assign(dose=d["dose"].cat.remove_unused_categories().cat.as_ordered()),
    ],
)
def test_the_codes_follow_their_column(labelled, change):
    design = cm.model_matrix("~ 0 + as.numeric(dose)", change(labelled).iloc[[0, 2, 3]])
    assert design.iloc[:, 0].tolist() == [100, 5, 10]


def test_codes_that_are_text(tmp_path):
    labels = {"sex": {"F": "Female", "M": "Male"}}
    data = pd.DataFrame({"sex": ["M", "F"]})
    pyreadstat.write_sav(data, str(tmp_path / "file"), variable_value_labels=labels)
    design = cm.model_matrix("~ I(sex == 'M') + I(sex == 'Male')", cm.read(tmp_path / "file"))
    assert design.to_numpy().tolist() == [[1, 1, 1], [1, 0, 0]]


def test_a_fit_on_labels_equals_that_on_codes(cohort, tmp_path):
    cohort.loc[:60, "X3"] = np.nan
    labels = {"X3": {0: "No", 1: "Yes"}, "A": {0: "placebo", 1: "drug"}}
    pyreadstat.write_dta(cohort, str(tmp_path / "file"), variable_value_labels=labels)
    spec = cm.Spec("A ~ X1 + I(X3 == 1)", "Y ~ A + X1 + I(X3 == 1)")
    fits = [
        cm.fit(spec, data, methods="FI", treated=0, seed=1).tidy()["estimate"]
        for data in (cohort, cm.read(tmp_path / "file"))
    ]
    np.testing.assert_allclose(*fits)


def test_a_design_beyond_the_memory_limit_is_refused():
    data = pd.DataFrame({"g": np.arange(10**6) % 1900})
    with pytest.raises(cm.DataError, match="1,900 columns.*memory limit of 8 GB"):
        cm.model_matrix("~ factor(g)", data)


def test_text_that_looks_alike_is_alike():
    data = pd.DataFrame({"cit\u00e9": ["Sa\u0303o Paulo", "S\u00e3o\u00a0Paulo", "Rio"]})
    for level in data["cit\u00e9"][:2]:
        design = cm.model_matrix(f"~ I(cit\u00e9 == '{level}')", data)
        assert design.iloc[:, 1].tolist() == [1, 1, 0]
    with pytest.raises(cm.FormulaError, match="It looks like 'cit\u00e9', but that is spelt"):
        cm.model_matrix("~ cite\u0301", data)
