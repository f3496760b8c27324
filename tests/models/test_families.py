"""Each family's derivatives against differences, and its density against SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

from cmformula.models.density import Inputs
from cmformula.models.families import FAMILIES as DECLARABLE
from cmformula.models.family import Values
from cmformula.models.hazards import HAZARDS
from cmformula.models.proportional_odds import PROPORTIONAL_ODDS

EVERY = {family.name: family for family in (*DECLARABLE.values(), HAZARDS)}
EVERY["proportional odds"] = PROPORTIONAL_ODDS
FAMILIES = {name: family.density for name, family in EVERY.items()}
ROWS = 30
IN_RANGE = {"log": -2.0, "inverse": 2.0, "identity": 2.0}  # intercepts that keep every mean valid


def example(name, seed):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(3, ROWS)), None
    theta = 0.4 * rng.normal(size=3)
    if name == "categorical":
        y, theta = 1.0 * (rng.integers(4, size=ROWS) == np.c_[1:4]), 0.4 * rng.normal(size=9)
    elif EVERY[name].ordered:
        y, theta = rng.integers(5, size=ROWS), np.r_[theta, np.cumsum(rng.uniform(0.3, 1, 4)) - 1.5]
    elif name == "hazards":  # two causes, each with three steps of its own
        first, steps = np.repeat([[0], [3]], ROWS, axis=1), rng.integers(3, size=(2, ROWS))
        events = rng.integers(3, size=ROWS) == np.c_[1:3]
        widths = rng.exponential(size=(2, ROWS)) * (events.any(axis=0) & (rng.random(ROWS) < 0.7))
        y = np.stack([events, first, first + steps, rng.random((2, ROWS)), widths])
        theta = 0.4 * rng.normal(size=12)
    elif name == "mixture":
        y, z = rng.standard_t(4, ROWS), rng.normal(size=(2, ROWS))
        theta = np.r_[theta, 0.4 * rng.normal(size=11)]
    else:
        y = {
            Values.REAL: rng.normal(size=ROWS),
            Values.POSITIVE: rng.gamma(2, size=ROWS),
            Values.BINARY: rng.integers(2, size=ROWS),
            Values.COUNT: rng.poisson(3 + 40 * (seed % 2), ROWS),
        }[EVERY[name].values]
        theta = np.r_[theta, rng.normal(size=EVERY[name].shapes)]
        if EVERY[name].link in IN_RANGE:
            x[0], theta[:3] = 1, [IN_RANGE[EVERY[name].link], 0.1, -0.1]
    inputs = Inputs(x, 1.0 * y, 0.2 * rng.normal(size=ROWS), z)
    return FAMILIES[name], theta, inputs, rng.uniform(0.5, 2, ROWS)


def differences(function, theta):
    steps = 1e-5 * np.eye(len(theta))
    return np.array([function(theta + step) - function(theta - step) for step in steps]) / 2e-5


@pytest.mark.parametrize("name", FAMILIES)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_scores_and_information_are_the_derivatives(name, seed):
    family, theta, inputs, weights = example(name, seed)
    at, close = family(theta, inputs), {"rel": 1e-5, "abs": 1e-5}
    scores = differences(lambda moved: family(moved, inputs).log_density, theta)
    assert at.scores() == approx(scores, **close)
    assert at.gradient(weights) == approx(scores @ weights, **close)
    assert at.combined_scores(np.eye(len(theta))) == approx(scores, **close)
    second = differences(lambda moved: family(moved, inputs).gradient(weights), theta)
    assert at.information(weights) == approx(-second, **close)


def test_the_unformed_products_of_tied_hazards_are_their_information():
    family, theta, inputs, weights = example("hazards", 1)
    at, loading = family(theta, inputs), np.random.default_rng(1).normal(size=12)
    change = loading[:6].reshape(2, 3) @ inputs.x
    fall = at.curved(change) + (loading[6:] @ at.shape_cross).reshape(2, -1)
    shape = (change * weights).ravel() @ at.shape_cross.T
    shape += loading[6:] @ at.shape_information(weights)
    found = np.append((fall * weights) @ inputs.x.T, shape)
    assert found == approx(loading @ at.information(weights))


def test_the_ways_to_leave_a_tied_time_or_outlast_it_have_chances_that_sum_to_one():
    before, widths, shape = np.array([0.2, 0.1]), np.array([0.5, 0.8]), np.array([0.3, -0.4])
    predictors, steps = np.array([[0.7] * 3, [-0.2] * 3]), np.array([[0] * 3, [1] * 3])
    fractions, tied = np.c_[before, before, before + widths], np.c_[widths, widths, [0, 0]]
    y = np.stack([np.eye(2, 3), steps, steps, fractions, tied])
    chances = np.exp(FAMILIES["hazards"].of(predictors, shape, y).log_density) * [*widths, 1]
    rates = np.exp(predictors[:, 0] + shape)
    assert chances.sum() == approx(np.exp(-rates @ before))
    assert chances[0] / chances[1] == approx(np.divide(*(rates * widths)))


def test_densities_are_scipys():
    family, theta, inputs, _ = example("negbin", 1)
    at, size = family(theta, inputs), np.exp(theta[-1])
    assert at.log_density == approx(stats.nbinom.logpmf(at.y, size, size / (size + at.mean)))
    family, theta, inputs, _ = example("ordinal", 1)
    at, levels = family(theta, inputs), inputs.y.astype(int)
    edges = np.r_[-np.inf, theta[3:], np.inf][[levels, levels + 1]] - at.predictor
    assert at.log_density == approx(np.log(np.diff(stats.norm.cdf(edges), axis=0)[0]))
    assert at.probabilities()[levels, np.arange(ROWS)] == approx(np.exp(at.log_density))


def test_an_ordinal_row_far_in_a_tail_keeps_its_derivatives():
    at = FAMILIES["ordinal"].of(np.array([60.0, -60.0]), np.array([-1.0, 1.0]), np.array([0, 2]))
    assert at.log_density == approx(special.log_ndtr(-61))
    assert at.residual == approx([-61, 61], rel=1e-3) and at.curvature == approx(1, rel=1e-3)


def test_a_mixture_has_the_formulas_mean_and_its_quantiles_invert_its_density():
    shape, grid = np.random.default_rng(1).normal(size=9) / 2, np.linspace(-40, 40, 80_001)
    at = FAMILIES["mixture"].of(np.array([[2.0], [0.3]]), shape, grid)
    mass = np.exp(at.log_density) * 0.001 / np.sqrt(2 * np.pi)
    assert (mass.sum(), mass @ grid) == approx((1, 2))
    chances = np.array([0.001, 0.2, 0.5, 0.99])
    assert np.interp(at.quantile(chances), grid, np.cumsum(mass) - mass / 2) == approx(
        chances, rel=1e-3
    )


def test_stacked_imputations_of_a_multinomial_model_are_separate_fits():
    family, theta, inputs, weights = example("categorical", 1)
    thetas, designs = np.stack([theta, -theta]), np.stack([inputs.x, inputs.x[::-1]])
    both = family(thetas, Inputs(designs, inputs.y))
    for j in range(2):
        one = family(thetas[j], Inputs(designs[j], inputs.y))
        assert both.log_density[j] == approx(one.log_density)
        assert both.gradient(weights)[j] == approx(one.gradient(weights))
        assert both.information(weights)[j] == approx(one.information(weights))
        assert both.combined_scores(np.eye(9))[j] == approx(one.scores())
