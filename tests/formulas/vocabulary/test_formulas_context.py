"""The user's own functions and constants."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cmformula as cm

DATA = pd.DataFrame({"x": [1.0, 2, np.nan, 4, 5, 6, 9], "g": list("abcabca")})
X = DATA["x"].to_numpy()


def columns(formula, **context):
    return cm.model_matrix(formula, DATA, context=context).iloc[:, 1:]


def test_a_function_gets_observed_rows_and_plain_constants():
    calls = []

    def shift(x, by, *, label):
        calls.append((x.tolist(), by, label))
        return x + by

    assert_array_equal(columns("shift(x, 2, label = 'a')", shift=shift).iloc[:, 0], X + 2)
    assert calls[0] == ([1, 2, 4, 5, 6, 9], 2, "a")
    assert type(calls[0][1]) is int


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (lambda x: x > 3, ["f(x)TRUE"]),
        (lambda x: np.where(x > 3, "B", "a"), ["f(x)B"]),
        (
            lambda x: pd.cut(x, [0, 3, 9], labels=["z", "a"], ordered=False).reorder_categories(
                ["z", "a"]
            ),
            ["f(x)a"],
        ),
        (lambda x: pd.cut(x, [0, 3, 5, 9]), ["f(x).L", "f(x).Q"]),
        (lambda x: np.column_stack([x, x**2]), ["f(x)1", "f(x)2"]),
        (lambda x: x[:, None], ["f(x)"]),
        (lambda x: [float(v) for v in x], ["f(x)"]),
        (lambda x: x.astype(object), ["f(x)"]),
        (lambda x: pd.Series(x, dtype="Float64"), ["f(x)"]),
    ],
)
def test_what_a_function_may_return(function, names):
    design = columns("f(x)", f=function)
    assert list(design) == names
    assert_array_equal(design.isna().any(axis=1), np.isnan(X))


def test_a_function_gets_text_as_text():
    design = columns("f(g)", f=np.vectorize({"a": 1, "b": 5, "c": 7}.get))
    assert design["f(g)"].tolist() == [1, 5, 7, 1, 5, 7, 1]


def test_a_function_cannot_change_the_data():
    def spoil(x):
        x *= 0
        return x

    assert_array_equal(columns("spoil(x) + x", spoil=spoil)["x"], X)


def test_the_context_comes_before_the_vocabulary():
    assert_allclose(columns("log(x)", log=np.log10)["log(x)"], np.log10(X))


@pytest.mark.parametrize(
    ("formula", "literal"),
    [
        ("ns(x, knots = at)", "ns(x, knots = c(3, 5))"),
        ("poly(x, d)", "poly(x, 2)"),
        ("(x > d)", "(x > 2)"),
        ("I(g %in% chosen)", "I(g %in% c('a', 'c'))"),
        ("relevel(g, first)", "relevel(g, 'b')"),
        ("poly(x, 2, raw = T)", "poly(x, 2, raw = TRUE)"),
        ("I(x * 1)", "x"),
    ],
)
def test_constants(formula, literal):
    context = {"at": [3, 5], "d": 2, "chosen": {"a", "c"}, "first": "b", "x": 100}
    assert_array_equal(columns(formula, **context), columns(literal))


@pytest.mark.parametrize(
    ("formula", "thing", "message"),
    [
        ("f(x)", lambda x: x - x.mean(), "depends on the other rows"),
        ("f(x)", np.cumsum, "depends on the other rows"),
        ("f(x)", lambda x: pd.qcut(x, 2), "depends on the other rows"),
        ("f(x)", np.sum, "one value, or one row, for each row"),
        ("f(x)", lambda x: None, "one value, or one row, for each row"),
        ("f(x)", lambda x: 1 / 0, "raised ZeroDivisionError"),
        ("f(x)", lambda x: x * 1j, "all numbers"),
        ("f(x)", 3, "Unknown function"),
        ("I(x * f)", {"a": 1}, "all numbers"),
        ("I(x * f)", np.ones((7, 7)), "flat list"),
        ("I(x * f)", np.arange(7), "combined with a vector"),
        ("I(x * f)", np.sqrt, "no column 'f'"),
        ("f", np.arange(7), "no column 'f'"),
    ],
)
def test_misuse(formula, thing, message):
    with pytest.raises(cm.FormulaError, match=message):
        columns(formula, f=thing)


@pytest.mark.parametrize("context", [[np.log], {1: np.log}])
def test_the_context_is_a_mapping_of_names(context):
    with pytest.raises(cm.FormulaError, match="context maps names"):
        cm.model_matrix("x", DATA, context=context)
