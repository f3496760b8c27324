"""Each row has some words of a message, a formula that brings it, and the formulas it advises."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cmformula as cm

ROW = np.arange(60)
DATA = pd.DataFrame(
    {"x": np.sqrt(ROW + 1), "z": ROW % 5, "g": np.array(list("abc"))[ROW % 3], "my x": ROW}
).assign(p=(ROW + 1) / 62, k=ROW % 30, u=["a.b", "a"] * 30, v=["c", "b.c"] * 30)
CONTEXT = {"centre": lambda x, mean=None: x - (x.mean() if mean is None else mean)}

ADVICE = [
    ("`backticks`", "'my x'", "`my x`"),
    ("`backticks`", "my x", "`my x`"),
    ("inside I()", "x + 2", "I(x + 2)"),
    ("inside I()", "x * 2", "I(x * 2)"),
    ("write I(x^2)", "x^2", "I(x^2)"),
    ("write I(x^0.5)", "x^0.5", "I(x^0.5)"),
    ("write I(a | b)", "(x > 3 | z > 2)", "I(x > 3 | z > 2)"),
    ("column alone", "data$x", "x"),
    ("== to compare", "x + z = 1", "x + I(z == 1)"),
    ("a < x & x < b", "I(2 < x < 4)", "I(2 < x & x < 4)"),
    ("single &", "I(x > 2 && z > 1)", "I(x > 2 & z > 1)"),
    ("single |", "I(x > 2 || z > 1)", "I(x > 2 | z > 1)"),
    ("write %/%", "I(z // 2)", "I(z %/% 2)"),
    ("%%, %/% and %in%", "I(z % 2)", "I(z %% 2)"),
    ("without its prefix", "mine::centre(x, 1)", "centre(x, 1)"),
    ("never closed", "log(x", "log(x)"),
    ("Name the column", "log(.)", "log(x)"),
    ("ns(x, df = 4)", "s(x)", "ns(x, df = 4)"),
    ("qlogis()", "logit(p)", "qlogis(p)"),
    ("plogis()", "expit(x)", "plogis(x)"),
    ("log()", "ln(x)", "log(x)"),
    ("joined by +", "cbind(x, z)", "x + z"),
    ("Did you mean 'log'", "lgo(x)", "log(x)"),
    ("f(x, mean(x))", "centre(x)", "centre(x, mean(x))"),
    ("Name it once", "poly(x, degree = 2, degree = 3)", "poly(x, degree = 2)"),
    ("Name the options", "poly(x, z, 2)", "poly(x, z, degree = 2, raw = TRUE)"),
    ("Lower it", "poly(z, 5)", "poly(z, 4)"),
    ("Lower df", "ns(pmin(z, 1), df = 4)", "ns(pmin(z, 1), df = 1)", "ns(pmin(z, 1), knots = 0.5)"),
    (
        "Name each once",
        "factor(g, levels = c('a', 'a', 'b', 'c'))",
        "factor(g, levels = c('a', 'b', 'c'))",
    ),
    ("Add them", "factor(g, levels = c('a', 'b'))", "factor(g, levels = c('a', 'b', 'c'))"),
    ("Give one each", "factor(g, labels = c('p', 'q'))", "factor(g, labels = c('p', 'q', 'r'))"),
    ("Write factor(x)", "droplevels(z)", "droplevels(factor(z))", "factor(z)"),
    ("relevel(factor(x)", "relevel(z, ref = '2')", "relevel(factor(z), ref = '2')"),
    ("another sep=", "interaction(u, v)", "interaction(u, v, sep = ':')"),
    ("repeated ones", "cut(x, c(0, 3, 3, 9))", "cut(x, c(0, 3, 9))"),
    ("not both", "cut(x, seq(0, 9, by = 3, length.out = 4))", "cut(x, seq(0, 9, by = 3))"),
    ("ordered = FALSE", "ordered(k)", "factor(ordered(k), ordered = FALSE)"),
    ("have no order", "I(factor(g) > 'a')", "I(factor(g) %in% c('b', 'c'))", "I(ordered(g) > 'a')"),
    ("use %in%", "I(z == c(1, 2))", "I(z %in% c(1, 2))"),
    ("For a product", "I(x:z)", "I(x * z)"),
    ("use pmax", "I(max(x, z))", "pmax(x, z)"),
    ("Compare it with ==", "I(g * x)", "I((g == 'a') * x)"),
    ("basis as a term", "log(poly(x, 2))", "poly(x, 2)"),
    ("base= belongs", "C(g, sum, base = 2)", "C(g, treatment, base = 2)"),
    ("with a number", "I(z == 'two')", "I(z == 2)"),
    ("Its levels are 'a'", "I(g == 'A')", "I(g == 'a')"),
]


def design(terms):
    with warnings.catch_warnings():
        warnings.simplefilter("error", cm.CmformulaWarning)
        return cm.model_matrix(f"~ {terms}", DATA, context=CONTEXT)


@pytest.mark.parametrize("advice", ADVICE, ids=[row[1] for row in ADVICE])
def test_the_remedy_works(advice):
    words, mistake, *remedies = advice
    with pytest.raises((cm.CmformulaError, cm.CmformulaWarning)) as caught:
        design(mistake)
    assert words in str(caught.value)
    for remedy in remedies:
        columns = design(remedy)
        assert columns.shape[1] > 1 and np.isfinite(columns).all(axis=None)
