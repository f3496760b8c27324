"""Each quick route gives what the plain one does."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cmformula as cm
from cmformula.methods.machinery.chain.donors import _stable_order
from cmformula.models.arrays import below, gram
from cmformula.models.binomial import BINOMIAL
from cmformula.models.conjugate import Blockwise, Updated
from cmformula.models.density import Inputs
from cmformula.models.regression import regress
from cmformula.tables import columns, sample

seeds = given(st.integers(0, 2**32))
quick = settings(max_examples=15, deadline=None, derandomize=True)


@quick
@seeds
def test_counting_edges_is_searching_them(seed):
    rng = np.random.default_rng(seed)
    edges = np.sort(rng.normal(size=rng.integers(1, 80)).round(1))
    values = rng.normal(size=(3, 400)).round(1)
    values[0, :3] = np.nan, np.inf, -np.inf
    np.testing.assert_array_equal(below(edges, values), np.searchsorted(edges, values))


@quick
@seeds
def test_donors_are_in_stable_order(seed):
    rng = np.random.default_rng(seed)
    means = (rng.choice(rng.normal(size=40), 300) * 10.0 ** rng.integers(-9, 12)).round(9)
    np.testing.assert_array_equal(_stable_order(means), np.argsort(means, kind="stable"))


@quick
@seeds
def test_a_wide_stack_has_each_imputations_sums_of_products(seed):
    rng = np.random.default_rng(seed)
    x, weights = rng.normal(size=(3, 40, 60)), rng.random((3, 60)) - rng.choice([0, 0.2])
    for design, own in ((x, weights), (x[0], weights), (x, weights[0])):
        plain = np.einsum("...pn,...n,...qn->...pq", design, own, design)
        np.testing.assert_allclose(gram(design, own), plain, atol=1e-10)


def test_the_size_of_the_blocks_changes_nothing(monkeypatch):
    spec, data = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2"), cm.datasets.corder_yang(600, seed=1)
    options = {"methods": ["FI", cm.MI(m=7), "CC", "DR"], "seed": 1}
    whole = cm.fit(spec, data, **options).tidy()
    monkeypatch.setattr(sample, "_LARGEST_BLOCK", 70)
    pd.testing.assert_frame_equal(cm.fit(spec, data, **options).tidy(), whole, rtol=1e-6)


def test_an_updated_guess_is_exact_along_its_steps_and_stays_positive():
    root = np.random.default_rng(1).normal(size=(6, 9))
    matrix = root @ root.T
    steps = np.linalg.inv(np.linalg.cholesky(matrix))[:3] * [[2], [0.1], [5]]
    guess = Updated(Blockwise([np.eye(2), 3 * np.eye(4)]), steps, steps @ matrix)
    np.testing.assert_allclose(guess(steps @ matrix), steps, atol=1e-12)
    whole = guess(np.eye(6))
    np.testing.assert_allclose(whole, whole.T, atol=1e-12)
    assert np.linalg.eigvalsh(whole).min() > 0


@pytest.mark.parametrize("distortion", [1.05, 0.2, 1e-4, 50])
def test_a_guide_does_not_move_the_fit_however_poor(distortion):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(10, 500))
    chunks = [(Inputs(x, 1.0 * (rng.logistic(size=500) < x[0])), np.ones(500))]
    plain = regress(BINOMIAL, chunks, 10)
    guided = regress(
        BINOMIAL, chunks, 10, plain.theta + 0.05, guide=distortion * plain.last.information
    )
    np.testing.assert_allclose(guided.theta, plain.theta, atol=1e-4)


@pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
def test_columns_that_are_held_once_give_the_same_fit(monkeypatch):
    data = cm.datasets.corder_yang(600, seed=1).assign(site=np.arange(600) % 40)
    terms = "X1 + X2 + factor(site)"
    spec = cm.Spec(f"A ~ {terms}", f"Y ~ A * X2 + {terms}")
    parted = cm.fit(spec, data, methods=["FI", "DR"])
    assert parted._record.study.joint.fit.law.wide
    monkeypatch.setattr(columns, "_WORTH_PARTING", 1000)
    plain = cm.fit(spec, data, methods=["FI", "DR"])
    numbers = ["estimate", "std_error"]
    np.testing.assert_allclose(parted.tidy()[numbers], plain.tidy()[numbers], rtol=1e-7)
