"""Every public name and member has a docstring, with an example that runs."""

import doctest
import inspect
import runpy
from functools import cached_property
from pathlib import Path

import pytest

import cmformula as cm

RESULTS = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "builder" / "api.py"))["RESULTS"]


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


@pytest.mark.parametrize("thing", [cm.fit, cm.Spec, cm.simulate, cm.read, cm.ipw_regression])
def test_every_argument_is_described(thing):
    """The docstrings are the only list of them that the manual has."""
    heads = [line.split(" : ")[0] for line in inspect.getdoc(thing).splitlines()]
    described = {name.lstrip("*") for head in heads for name in head.split(", ")}
    assert set(inspect.signature(thing).parameters) <= described
