"""Work in batches, under joblib's backends."""

import joblib
import pytest

import cmformula as cm
from cmformula.support.parallel import in_batches


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_results_come_in_order(backend):
    with joblib.parallel_config(backend=backend):
        assert list(in_batches(abs, range(0, -50, -1), 2)) == list(range(50))


def test_work_that_multiprocessing_cannot_send():
    refused = pytest.raises(cm.CmformulaError, match="default backend")
    with joblib.parallel_config(backend="multiprocessing"), refused:
        list(in_batches(lambda item: item, range(4), 2))
