"""Places where formulaic alone silently differs from R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cmformula as cm
from cmformula.data.ingest import Source
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula

NAN = np.nan


def column(term, **columns):
    return cm.model_matrix(term, pd.DataFrame(columns)).iloc[:, -1].to_numpy()


def test_a_power_of_integers_is_not_xor():
    assert_array_equal(column("I(k^2)", k=[1, 2, 3]), [1, 4, 9])


def test_integers_do_not_overflow():
    assert_array_equal(column("I(k * k)", k=np.array([100, 2], dtype="int8")), [10_000, 4])


def test_a_logical_is_a_factor():
    data = pd.DataFrame({"b": [True, False], "x": [2.0, 3.0]})
    assert list(cm.model_matrix("0 + b", data)) == ["bFALSE", "bTRUE"]
    assert list(cm.model_matrix("x:b", data)) == ["(Intercept)", "x:bFALSE", "x:bTRUE"]


def test_one_missing_value_does_not_spoil_scale():
    assert_allclose(column("scale(x)", x=[1, NAN, 2, 3]), [-1, NAN, 0, 1])


@pytest.mark.parametrize("term", ["I(x > 1)", "I(!(x <= 1))", "I(x %in% 2)", "ifelse(x > 1, 1, 0)"])
def test_a_comparison_keeps_a_missing_value_missing(term):
    assert_array_equal(column(term, x=[0, NAN, 2]), [0, NAN, 1])


@pytest.mark.parametrize("term", ["g", "factor(g)", "C(g)", "relevel(g, 'a')", "paste0(g, 1)"])
def test_a_missing_category_is_not_the_reference(term):
    assert_array_equal(column(term, g=["a", None, "b"]), [0, NAN, 1])


def test_an_unseen_category_is_not_the_reference():
    frame = Source(pd.DataFrame({"k": [1, 2, 2]})).frame(["k"])
    design = Design(Formula.read("factor(k)").bound(["k"]), frame)
    rows = frame.filled({"k": np.array([1.0, 2.0, 3.0])})
    assert_array_equal(design.matrix(rows)[1], [0, 1, NAN])
    (undefined,) = design.undefined(rows, {"k"}).values()
    assert_array_equal(undefined, [False, False, True])


def test_exp10():
    assert_allclose(column("exp10(x)", x=[0, 2, -1]), [1, 100, 0.1])


def test_a_column_does_not_hide_a_function():
    data = pd.DataFrame({"C": [1, 2], "I": [3, 4], "log": [1, np.e]})
    design = cm.model_matrix("C(C) + I(C * I) + log(log)", data)
    assert_allclose(design, [[1, 0, 3, 0], [1, 1, 8, 1]])


def test_variables_inside_stateful_calls_are_found():
    formula = Formula.read("y ~ scale(a) + poly(b, 2):bs(c, df = 4) + offset(d) + is.na(e)")
    assert sorted(formula.variables) == ["a", "b", "c", "d"]
    assert formula.indicators == ("e",)


def test_dotted_names_work_inside_calls():
    assert_array_equal(column("I(a.b * 2 + .c)", **{"a.b": [1, 2], ".c": [1, 1]}), [3, 5])


def test_between_includes_its_ends():
    assert_array_equal(column("dplyr::between(x, 1, 2)", x=[0, 1, 2, 3, NAN]), [0, 1, 1, 0, NAN])
