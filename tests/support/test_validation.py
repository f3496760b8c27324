"""Options beyond their limits are refused before any work."""

import pytest

import cmformula as cm
from cmformula.support.validation import whole


def test_a_whole_number_may_reach_its_limit_but_not_pass_it():
    assert whole("m", 10_000, 2, 10_000) == 10_000
    with pytest.raises(cm.SpecError, match="m=10,001 is over the limit of 10,000"):
        whole("m", 10_001, 2, 10_000)


@pytest.mark.parametrize("name", ["corder_yang", "evans", "seaman_white", "kamat_reiter"])
def test_a_generator_refuses_what_would_not_fit_in_memory(name):
    with pytest.raises(cm.DataError, match="n=10,000,000,000.*memory limit of 8 GB"):
        getattr(cm.datasets, name)(10**10)


@pytest.mark.parametrize("design", ["corder-yang", "evans", "seaman-white", "kamat-reiter"])
def test_so_does_a_simulation(design):
    with pytest.raises(cm.DataError, match="memory limit of 8 GB"):
        cm.simulate(design, n=10**10, reps=2)
