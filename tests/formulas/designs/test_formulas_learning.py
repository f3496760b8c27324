"""Levels, knots and centres are learnt once, from observed values."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cmformula as cm
from cmformula.data.ingest import Source
from cmformula.formulas.designs.design import Design
from cmformula.formulas.designs.formula import Formula

N = 40
RNG = np.random.default_rng(3)
COMPLETE = pd.DataFrame(
    {
        "x": RNG.normal(size=N),
        "z": RNG.normal(size=N),
        "k": np.arange(N) % 4.0,
        "g": RNG.choice(["u", "v", "w"], N),
        "A": RNG.integers(0, 2, N),
    }
)
GAPS = np.arange(N) % 5 == 0
DATA = COMPLETE.assign(**{name: COMPLETE[name].mask(GAPS) for name in "xkg"})
FRAME = Source(DATA).frame(DATA)
CONTEXT = {
    "hinge": lambda x, at: np.maximum(x - at, 0),
    "both": lambda x, z: np.column_stack([x, x * z]),
    "side": lambda x: np.where(x > 0, "right", "left"),
}
FORMULAS = [
    "scale(x) * A + center(x) + standardize(x)",
    "poly(x, 3) * A",
    "poly(x, z, degree = 2):A",
    "poly(x * A + z, 2) + scale(A) + poly(A, 1)",
    "ns(x, 3) + bs(x, 5):g",
    "I(x - mean(x)) + I(x > median(x)) + I(z^A) + pmax(x, A, z)",
    "cut(x, 3) + cut(x, quantile(x), include.lowest = TRUE) + cut(A, 2)",
    "factor(k) * factor(A) + as.numeric(factor(k)) + as.character(k)",
    "relevel(factor(k), 3) + ordered(k) + C(g, sum)",
    "interaction(g, A) + paste(A, k > 1) + toupper(g)",
    "ifelse(A == 1, g, 'none') + ifelse(x > 0, k, A) + I(g %in% 'u' | A)",
    "hinge(x, mean(x)) + hinge(A, z) + both(x, A) + side(x)",
]


@dataclass
class Rows:
    shape: tuple
    columns: dict

    def values(self, name):
        return self.columns[name]

    def was_missing(self, name):
        return FRAME.was_missing(name)


def learnt(text):
    return Design(Formula.read(text, CONTEXT).bound(list(DATA)), FRAME)


@pytest.mark.parametrize("text", FORMULAS[:3] + FORMULAS[4:5])
def test_missing_rows_teach_nothing(text):
    text = text.replace("x, z", "x, k")
    everything, observed = cm.model_matrix(text, DATA), cm.model_matrix(text, DATA[~GAPS])
    pd.testing.assert_frame_equal(everything[~GAPS], observed)
    assert everything[GAPS].filter(like="x").isna().all(axis=None)


@pytest.mark.parametrize("text", FORMULAS)
def test_other_rows_get_the_same_columns(text):
    design = learnt(text)
    whole = design.matrix(FRAME)
    for rows in ([7], [0], [3, 3, 11], np.flatnonzero(DATA["x"] > 0)):
        assert_allclose(design.matrix(FRAME.take(np.array(rows))), whole[:, rows], atol=1e-12)


@pytest.mark.parametrize("text", FORMULAS)
@pytest.mark.parametrize("treatment", [0.0, 1.0])
def test_a_stack_of_imputations_equals_each_alone(text, treatment):
    design, rng = learnt(text), np.random.default_rng(0)
    drawn = {
        name: np.where(GAPS, rng.choice(FRAME[name].observed, (3, N)), FRAME.values(name))
        for name in "xkg"
    }
    stack = design.matrix(
        Rows((3, N), {**drawn, "z": FRAME.values("z"), "A": np.full(1, treatment)})
    )
    assert stack.shape == (len(design.names), 3, N)
    assert np.isfinite(stack).all()
    for j in range(3):
        one = FRAME.filled(
            {**{name: v[j] for name, v in drawn.items()}, "A": np.full(N, treatment)}
        )
        assert_allclose(stack[:, j], design.matrix(one), atol=1e-12)


@pytest.mark.parametrize("text", FORMULAS)
def test_wild_imputations_leave_the_observed_rows_alone(text):
    design = learnt(text)
    before = design.matrix(FRAME)
    wild = FRAME.filled({name: np.where(GAPS, 50.0, FRAME.values(name)) for name in "xk"})
    assert_allclose(design.matrix(wild)[:, ~GAPS], before[:, ~GAPS], atol=1e-12)


def test_a_natural_spline_is_linear_beyond_the_observed_range():
    far = learnt("ns(x, 4)").matrix(Rows((3,), {"x": np.array([10.0, 20.0, 30.0])}))
    assert_allclose(far[:, 1] - far[:, 0], far[:, 2] - far[:, 1], atol=1e-10)
    assert np.abs(far[:, 1] - far[:, 0]).max() > 1


def test_is_na_remembers_what_was_missing():
    filled = FRAME.filled({"x": COMPLETE["x"].to_numpy()})
    assert_array_equal(learnt("is.na(x)").matrix(filled)[1], GAPS)


def test_offsets_add_up_and_broadcast():
    design = learnt("A + offset(z) + offset(2 * A)")
    offset = design.offset(Rows((2, N), {"z": FRAME.values("z"), "A": np.ones(1)}))
    assert design.names == ["(Intercept)", "A"]
    assert_allclose(offset, np.tile(DATA["z"] + 2, (2, 1)))
    assert learnt("A").offset(FRAME) is None


def test_a_design_survives_pickling():
    formula = Formula.read(" + ".join(FORMULAS[:-1])).bound(list(DATA))
    design = Design(formula, FRAME)
    rows = FRAME.take(np.arange(5))
    assert_array_equal(pickle.loads(pickle.dumps(design)).matrix(rows), design.matrix(rows))


def test_cut_and_interaction_keep_empty_levels_for_imputed_rows():
    assert learnt("cut(x, c(-9, 0, 9, 99))").level_counts == {"cut(x, c(-9, 0, 9, 99))": 3}
    assert learnt("interaction(k > 0, k > 1)").level_counts == {"interaction(k > 0, k > 1)": 4}
