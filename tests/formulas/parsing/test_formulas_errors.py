"""Errors, hints and limits."""

import time
import warnings

import numpy as np
import pandas as pd
import pytest
from warning_codes import warns

import cmformula as cm
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import name_node

DATA = pd.DataFrame(
    {"y": range(6), "x": [-1.0, 2, 3, 4, 5, 7], "age": range(6), "g": list("abcabc"), "one": "a"}
)


@pytest.mark.parametrize(
    ("formula", "part", "message"),
    [
        ("y ~ x + agee", "agee", "Did you mean 'age'"),
        ("y ~ x + lgo(age)", "lgo(age)", "Did you mean 'log'"),
        ("y ~ s(x)", "s(x)", "use ns"),
        ("y ~ log(x + age", "(", "never closed"),
        ("y ~ x + `age", "`", "never closed"),
        ("y ~ x + * age", "*", "where a name"),
        ("y ~ x age", "age", "Join terms"),
        ("y ~ x ~ age", "~", "one tilde"),
        ("y = x", "=", "Use ~"),
        ("y ~ d$x", "$", "column alone"),
        ("y ~ scale(x)[, 1]", "[", "cannot index"),
        ("y ~ I(x > 0 && age > 1)", "&", "single &"),
        ("y ~ I(x > 0 and age > 1)", "and", "use R's &"),
        ("y ~ I(0 < x < 3)", "<", "do not chain"),
        ("y ~ I(g == '\\d')", "'\\d'", "Unknown escape"),
        ("y ~ x + 2", "2", "0 and 1"),
        ("y ~ x + 'age'", "'age'", "backticks"),
        ("y ~ x + (x | g)", "(x | g)", "Random slopes"),
        ("y ~ age + x^0.5", "x^0.5", r"I\(x\^0.5\)"),
        ("y ~ 1 / x", "1 / x", r"inside I\(\)"),
        ("y ~ age + log(x)", "log(x)", "undefined or infinite in row 0"),
        ("y ~ cut(x, c(0, 9))", "cut(x, c(0, 9))", "undefined or infinite in row 0"),
        ("y ~ x + I(1 + sqrt(g))", "sqrt(g)", "needs numbers"),
        ("y ~ x + one", "one", "fewer than two levels"),
        ("y ~ x + mean(x)", "mean(x)", "same for every row"),
        ("y ~ poly(x, 6)", "poly(x, 6)", "distinct values"),
        ("y ~ poly(x, 2, TRUE)", "poly(x, 2, TRUE)", "Name the options"),
        ("y ~ ns(x, dof = 2)", "ns(x, dof = 2)", "no argument 'dof'.*df, knots"),
        ("y ~ ns(x, df = 2, df = 3)", "ns(x, df = 2, df = 3)", "named twice"),
        ("y ~ sqrt(x, 2)", "sqrt(x, 2)", "Too many"),
        ("y ~ cut(x, NULL)", "cut(x, NULL)", "required argument"),
        ("y ~ factor(g, exclude = NULL)", "factor(g, exclude = NULL)", "no argument 'exclude'"),
        ("y ~ factor(g, c('a', 'b'))", "factor(g, c('a', 'b'))", "leaves out c"),
        ("y ~ relevel(g, 'd')", "relevel(g, 'd')", "levels are a, b, c"),
        ("y ~ C(g, contr.treatment(2))", "C(g, contr.treatment(2))", "for 2 levels"),
        ("y ~ Treatment(g)", "Treatment(g)", "must be a constant"),
        ("y ~ I(g == c('a', 'b'))", "g == c('a', 'b')", "%in%"),
        ("y ~ I(x - max(x, 0))", "max(x, 0)", "pmax"),
        ("y ~ I(x:age)", "x:age", r"product use \*"),
        ("y ~ log(.)", ".", "inside a call"),
    ],
)
def test_errors_underline_the_faulty_part(formula, part, message):
    with pytest.raises(cm.FormulaError, match=message) as caught:
        cm.model_matrix(formula, DATA)
    shown, marks = str(caught.value).splitlines()[-2:]
    assert shown.strip() == formula
    assert shown[marks.index("^") : len(marks)] == part


def test_a_long_formula_is_shown_around_its_fault():
    with pytest.raises(cm.FormulaError) as caught:
        cm.model_matrix("x +\n" * 200 + "agee" + " + x" * 200, DATA)
    shown, marks = str(caught.value).splitlines()[-2:]
    assert len(shown) < 100
    assert shown[marks.index("^") : len(marks)] == "agee"


@pytest.mark.parametrize("power", ["x^2", "x**2"])
def test_a_bare_power_keeps_its_meaning_in_r_and_gets_a_hint(power):
    with warns("formula-power", r"write I\(x\^2\)"):
        assert list(cm.model_matrix(f"y ~ {power}", DATA)) == ["(Intercept)", "x"]


def test_update_gives_the_hint_too():
    with warns("formula-power", r"write I\(x\^2\)"):
        assert str(Formula.read("y ~ x").updated(". ~ . + x^2")) == "y ~ x"


def test_crossing_gets_no_hint():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert cm.model_matrix("y ~ (x + age)^2 + I(x^2)", DATA).shape == (6, 5)


def test_the_response_on_the_right_is_dropped_with_a_warning():
    with warns("response-dropped"):
        assert list(cm.model_matrix("y ~ x + y", DATA)) == ["(Intercept)", "x"]


@pytest.mark.parametrize("right", ["x > 0", "age + !x"])
def test_a_new_term_is_not_swallowed_by_a_loose_operator(right):
    formula = Formula.read(f"y ~ {right}")
    for longer in (formula.plus([name_node("g")]), formula.updated("~ . + g")):
        terms = Formula.read(str(longer)).terms
        assert repr(terms) == repr((*formula.terms, (name_node("g"),)))


def test_updating_a_one_sided_formula_leaves_it_one_sided():
    assert str(Formula.read("~ x").updated(". ~ . + g")) == "~ x + g"


def names(count, joint=" + "):
    return joint.join(f"v{j}" for j in range(count))


@pytest.fixture(scope="module")
def wide():
    values = np.random.default_rng(0).normal(size=(2100, 300))
    return pd.DataFrame(values).add_prefix("v").assign(id=np.arange(2100).astype(str))


BEYOND = {
    "length": ("v0 + " * 20_000 + "v0", "limit is 50,000"),
    "brackets": ("(" * 20_000 + "v0" + ")" * 20_000, "nested more than 60"),
    "calls": ("I(" * 100 + "v0" + ")" * 100, "nested more than 60"),
    "signs": ("-" * 20_000 + "v0", "nested more than 60"),
    "chain": (names(300, ":"), "nested more than 60"),
    "power": (f"({names(30)})^20", "2,000 terms"),
    "product": (names(40, " * "), "2,000 terms"),
    "dot": (".^3", "2,000 terms"),
    "dots": (". + " * 2_000 + ".", "written out"),
    "levels": ("id", "2,100 levels"),
    "factor": ("factor(v0)", "2,100 levels"),
    "cells": ("interaction(cut(v0, 99), cut(v1, 99))", "9,801 levels"),
    "columns": ("poly(v0, 20):poly(v1, 20):poly(v2, 20)", "2,000 columns"),
    "bases": (" + ".join(f"bs(v{j}, 200)" for j in range(300)), "2,000 columns"),
    "degree": ("poly(v0, 1e9)", "from 1 to 25"),
    "surface": (f"poly({names(30, ', ')}, degree = 5)", "200 columns"),
    "knots": ("ns(v0, 1e9)", "from 1 to 200"),
    "sequence": ("I(v0 %in% 1:1e12)", "10,000 steps"),
    "constants": ("I(v0 %in% c(1:9999, 1:9999))", "10,000 values"),
}


@pytest.mark.parametrize(("formula", "message"), BEYOND.values(), ids=BEYOND)
def test_limits_are_refused_quickly(formula, message, wide):
    start = time.process_time()
    with pytest.raises(cm.FormulaError, match=message) as caught:
        cm.model_matrix(formula, wide)
    assert time.process_time() - start < 2
    assert len(str(caught.value)) < 600


@pytest.mark.parametrize(
    ("formula", "terms"),
    [(names(2000), 2000), (f"({names(62)})^2", 1953), (f"({names(10)})^1000000", 1023)],
    ids=["sum", "pairs", "all orders"],
)
def test_large_formulas_within_the_limits_are_read(formula, terms):
    assert len(Formula.read(formula).terms) == terms
