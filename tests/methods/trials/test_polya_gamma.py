"""MI-RY's Polya-Gamma draws against the exact moments of Polson, Scott and Windle."""

import numpy as np
import pytest

from cmformula.methods.trials.gibbs import polya_gamma

pytest.importorskip("polyagamma")
DRAWS = 10_000


@pytest.mark.parametrize("h", [1, 2, 5, 8, 20, 50, 51, 1000, 10**6])
def test_mean_and_variance(h):
    rng = np.random.default_rng(h)
    for z in (0.01, 1, -4, 10, 15.9, -16.1, 30, 60, 106, -200, 1000, 1e5):
        draws = polya_gamma(np.full(DRAWS, float(h)), np.full(DRAWS, float(z)), rng)
        tanh = np.tanh(z / 2)
        mean, variance = h * tanh / (2 * z), h * (2 * tanh - z * (1 - tanh**2)) / (4 * z**3)
        squares = (draws - mean) ** 2
        assert abs(draws.mean() - mean) < 4.5 * np.sqrt(variance / DRAWS), z
        assert abs(squares.mean() - variance) < 4.5 * squares.std() / np.sqrt(DRAWS), z
