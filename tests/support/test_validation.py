"""Options beyond their limits are refused before any work."""

import pytest

import cmformula as cm
from cmformula.support.validation import whole


def test_a_whole_number_may_reach_its_limit_but_not_pass_it():
    assert whole("m", 10_000, 2, 10_000) == 10_000
    with pytest.raises(cm.SpecError, match="m=10,001 is over the limit of 10,000"):
        whole("m", 10_001, 2, 10_000)
