"""Codes for missing are found, and honest extremes are left alone."""

import numpy as np
import pytest
from noted import warned

import cmformula as cm
from cmformula.data.frame import Column
from cmformula.spec.heaps import heap_notes

N = 2000
SHAPES = {
    "normal": lambda rng: rng.normal(size=N),
    "age": lambda rng: rng.integers(18, 81, N),
    "bmi": lambda rng: rng.lognormal(3.3, 0.17, N).round(1),
    "pressure": lambda rng: rng.normal(125, 18, N).round(),
    "income": lambda rng: rng.lognormal(10, 0.8, N).round(),
    "cigarettes": lambda rng: rng.binomial(1, 0.3, N) * rng.poisson(15, N),
    "scale": lambda rng: rng.integers(1, 6, N),
    "flag": lambda rng: rng.integers(0, 2, N),
    "years": lambda rng: rng.integers(0, 21, N),
    "percent": lambda rng: np.minimum(rng.normal(90, 10, N).round(), 99),
    "children": lambda rng: rng.negative_binomial(2, 0.6, N),
    "change": lambda rng: rng.integers(-1, 2, N),
    "z": lambda rng: rng.normal(0, 2, N).round(),
    "prices": lambda rng: rng.choice([19, 29, 49, 69, 79, 99], N),
    "doses": lambda rng: rng.choice([0, 1, 3, 9], N),
    "sevens": lambda rng: rng.integers(7, 40, N),
}


def notes(values):
    return heap_notes("x", Column(np.asarray(values, dtype=float)), False)


@pytest.mark.parametrize(
    ("shape", "codes"),
    [
        ("normal", [-99]),
        ("normal", [-9]),
        ("normal", [-999, 999]),
        ("age", [99]),
        ("age", [-1]),
        ("bmi", [np.float32(99.9)]),
        ("pressure", [888, 999]),
        ("pressure", [-9, -8]),
        ("income", [9999999]),
        ("income", [-1]),
        ("income", [-99]),
        ("cigarettes", [777, 999]),
        ("cigarettes", [-9]),
        ("scale", [9]),
        ("scale", [8, 9]),
        ("scale", [-9, 98]),
        ("flag", [9]),
        ("years", [77, 99]),
        ("years", [97, 98, 99]),
    ],
)
@pytest.mark.parametrize("rows", [20, 500])
def test_a_heap_is_named(shape, codes, rows):
    values = SHAPES[shape](np.random.default_rng(1)).astype(float)
    values[:rows] = np.resize(codes, rows)
    (note,) = notes(values)
    assert note.serious and all(f" {float(code):.7g} in " in note.text for code in codes)


@pytest.mark.parametrize("shape", SHAPES)
def test_honest_values_are_left_alone(shape):
    for seed in range(30):
        values = SHAPES[shape](np.random.default_rng(seed))
        assert not notes(values) and not notes(values[:60])


def test_a_fit_warns_unless_the_formula_deals_with_the_code(full_cohort):
    full_cohort.loc[:99, "X2"] = -99
    with pytest.warns(cm.CmformulaWarning, match="X2 is -99 in 100 rows"):
        fit = cm.fit(cm.Spec("A ~ X2", "Y ~ A + X2"), full_cohort, methods="CC")
    assert "missing-value-code" in warned(fit)
    spec = cm.Spec("A ~ X1", "Y ~ A + I(X2 == -99) + ifelse(X2 == -99, 0, X2)")
    assert "missing-value-code" not in warned(cm.fit(spec, full_cohort, methods="CC"))


def test_the_codes_of_labels_count_where_they_are_computed_with():
    levels = ("poor", "fair", "good", "Refused")
    column = Column(np.arange(400.0) % 4, "factor", levels, levels, codes=(1, 2, 3, 99))
    assert "x is 99 in 100 rows" in heap_notes("x", column, False)[0].text
    assert not heap_notes("x", column, True)
