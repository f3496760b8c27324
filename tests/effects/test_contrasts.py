"""Contrasts and hypotheses pick the right means, whatever the arms, groups and times."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from cmformula.effects.contrasts import Quantities
from cmformula.effects.layout import Layout


@given(st.integers(2, 4), st.integers(0, 3), st.integers(2, 3), st.integers(1, 3))
def test_each_key_names_its_row(arms, reference, levels, times):
    names, groups, when = tuple("abcd"[:arms]), ("All", *"xyz"[:levels]), (1.0, 2.0, 5.0)[:times]
    layout = Layout(names, reference % arms, 1, "g", tuple(range(levels)), groups, when)
    quantities = Quantities("A", ("IPW", "AIPW"), layout, ("slope",))
    means = np.random.default_rng(0).normal(size=quantities.shape)
    vector = np.concatenate([means.ravel(), [7], 2 * means.ravel()])

    def mean(key, arm):
        estimator = quantities.estimators.index(key.estimator)
        return means[estimator, groups.index(key.group), when.index(key.time), names.index(arm)]

    keys, matrix = quantities.contrasts(layout.pairs)
    assert len({frozenset(key.contrast.split(" vs ")) for key in keys}) == arms * (arms - 1) / 2
    assert list(matrix @ vector) == approx(
        [mean(k, k.contrast[0]) - mean(k, k.contrast[-1]) for k in keys]
    )
    keys, matrix = quantities.means
    assert list(matrix @ vector) == approx([2 * mean(key, key.contrast) for key in keys])
    assert (quantities.main.matrix @ vector)[-1] == 7

    # Where only AIPW's last time has an interaction, only its test sees one.
    shared = means[:, :1] + means[..., :1]
    shared[1, -1, -1, 0] += 1
    vector[: quantities.count] = shared.ravel()
    for key, matrix in quantities.equal_groups().items():
        assert np.linalg.matrix_rank(matrix) == (arms - 1) * (levels - 1)
        assert (abs(matrix @ vector).max() > 1e-9) == (
            (key.estimator, key.time) == ("AIPW", when[-1])
        )
