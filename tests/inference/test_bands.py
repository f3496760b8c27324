"""Simultaneous bands, and the projection that keeps a curve from falling."""

from __future__ import annotations

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from cmformula.inference.bands import multipliers, never_falling, risk_band


@pytest.mark.parametrize("df", [np.inf, 7])
def test_one_free_estimate_needs_no_widening(df):
    loading = np.array([1.0, -2.0, 0.0, 5.0])
    found = multipliers(np.outer(loading, loading), np.full(4, df), 0.9)
    assert found == approx(stats.t.ppf(0.95, df), rel=1e-5)


def test_independent_estimates_have_sidaks_limit():
    found = multipliers(np.diag(np.arange(1.0, 21)), np.full(20, np.inf), 0.95)
    assert found == approx(stats.norm.ppf((1 + 0.95 ** (1 / 20)) / 2), abs=0.01)


@pytest.mark.parametrize("df", [5, 200])
def test_a_whole_line_has_working_and_hotellings_limit(df):
    angles = np.linspace(0, np.pi, 60)
    found = multipliers(np.cos(angles - angles[:, None]), np.full(60, df), 0.95)
    assert found == approx(np.sqrt(2 * stats.f.ppf(0.95, 2, df)), rel=1e-3)


def test_the_band_holds_a_random_walk_as_often_as_it_says():
    steps, rng = np.arange(1, 31), np.random.default_rng(1)
    reach = multipliers(np.minimum.outer(steps, steps) * 1.0, np.full(30, 10), 0.95)
    walks = rng.normal(size=(40_000, 30)).cumsum(axis=1) / np.sqrt(steps)
    statistics = abs(walks) / np.sqrt(rng.chisquare(10, (40_000, 1)) / 10)
    assert (statistics < reach).all(axis=1).mean() == approx(0.95, abs=0.004)


def test_each_point_keeps_its_degrees_of_freedom_and_undefined_ones_do_not_count():
    spread = np.diag([1.0, 1.0, np.nan])
    few, many, _ = multipliers(spread, np.array([4, np.inf, np.inf]), 0.95)
    assert many == approx(stats.norm.ppf((1 + 0.95**0.5) / 2), abs=0.01)
    assert stats.t.sf(few, 4) == approx(stats.norm.sf(many), rel=1e-4)


def test_a_share_of_rows_has_the_exact_binomial_limits():
    risks = np.array([0, 3, 20]) / 50
    low, high = risk_band(risks, np.sqrt(risks * (1 - risks) / 50), np.full(3, 1.959964))
    exact = [stats.binomtest(count, 50).proportion_ci() for count in (3, 20)]
    assert np.column_stack([low, high])[1:] == approx(np.array(exact), rel=1e-5)
    assert (low[0], high[0]) == (0, high[1])


@pytest.mark.parametrize("seed", range(5))
def test_the_projection_is_least_squares_among_rising_curves(seed):
    values = 2 + np.random.default_rng(seed).normal(0.03, 0.1, 25).cumsum()
    sums = np.tril(np.ones((25, 25)))
    found = never_falling(values)
    assert found == approx(sums @ optimize.nnls(sums, values)[0])
    assert (np.diff(found) >= 0).all()
