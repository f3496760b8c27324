"""Every public name and member has a docstring, with an example that runs."""

import doctest
import inspect
from functools import cached_property

import pytest

import cmformula as cm
from cmformula.display.summary import Summary
from cmformula.results.coefficients import Coefficients
from cmformula.results.fit import Fit
from cmformula.results.method import Convergence, MethodResult
from cmformula.results.pooling import Pooled
from cmformula.results.sensitivity import Sensitivity
from cmformula.simulation.simulation import Simulation
from cmformula.spec.compatibility import CheckReport, Finding

RESULTS = [Fit, MethodResult, Convergence, Summary, Sensitivity, Coefficients, Pooled, Simulation]
RESULTS += [CheckReport, Finding]


def public():
    """By name, each docstring. A method's settings are described in that of its class."""
    things = {name: getattr(cm, name) for name in cm.__all__}
    things |= {f"datasets.{name}": getattr(cm.datasets, name) for name in cm.datasets.__all__}
    things |= {kind.__name__: kind for kind in RESULTS}
    for kind in (cm.Spec, *RESULTS):
        for name, member in inspect.getmembers(kind):
            described = inspect.isroutine(member) or isinstance(member, property | cached_property)
            if described and not name.startswith("_"):
                things.setdefault(
                    getattr(member, "__qualname__", f"{kind.__name__}.{name}"), member
                )
    return {name: inspect.cleandoc(thing.__doc__ or "") for name, thing in things.items()}


@pytest.mark.parametrize(("name", "text"), public().items(), ids=list(public()))
def test_the_example_runs(name, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test, report = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)


def test_none_lacks_an_example():
    example = "Examples\n--------\n>>> import cmformula as cm\n"
    texts = public()
    assert texts.pop("datasets")  # a module, whose functions have the examples
    assert [name for name, text in texts.items() if example not in text] == []
