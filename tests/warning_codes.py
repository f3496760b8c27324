"""Expect a warning by its code, where there is no fit whose notes could be read."""

import re
from contextlib import contextmanager

import pytest

from cmformula import CmformulaWarning


@contextmanager
def warns(code, named=None):
    """`named` is a pattern for a name, a number or the remedy in the warning's text."""
    with pytest.warns(CmformulaWarning, match=named) as caught:
        yield
    texts = [str(each.message) for each in caught if getattr(each.message, "code", "") == code]
    assert any(re.search(named or "", text) for text in texts)
