"""Write a page of docstrings for each public name, and the index of those pages."""

from __future__ import annotations

import inspect
import shutil
from pathlib import Path

import cmformula as cm
from cmformula.display.summary import Summary
from cmformula.results.coefficients import Coefficients
from cmformula.results.fit import Fit
from cmformula.results.mediation import MediatorSensitivity
from cmformula.results.method import Convergence, MethodResult
from cmformula.results.pooling import Pooled
from cmformula.results.sensitivity import Sensitivity
from cmformula.simulation.simulation import Simulation
from cmformula.spec.compatibility import CheckReport, Finding

RESULTS = [Fit, MethodResult, Convergence, Summary, Sensitivity, Coefficients, Pooled, Simulation]
RESULTS += [MediatorSensitivity, CheckReport, Finding]
"""The classes that users are handed, and never make."""

PAGES = {
    "analysis": "Spec and fit",
    "results": "Results",
    "regressions": "Regressions",
    "settings": "Settings of methods",
    "tools": "Reading, pooling and simulating",
    "datasets": "Data sets",
    "errors": "Errors and warnings",
}


def _page_of(thing: object) -> str:
    if thing in (cm.Spec, cm.fit):
        return "analysis"
    if inspect.isclass(thing):
        return "errors" if issubclass(thing, Exception) else "settings"
    return "regressions" if thing.__module__.startswith("cmformula.regressions") else "tools"


def contents() -> dict[str, dict[str, object]]:
    """For each page, what it describes, by the name to import."""
    pages: dict[str, dict[str, object]] = {page: {} for page in PAGES}
    for name in cm.__all__:
        if not inspect.ismodule(thing := getattr(cm, name)):
            pages[_page_of(thing)][f"cmformula.{name}"] = thing
    for kind in RESULTS:
        pages["results"][f"{kind.__module__}.{kind.__name__}"] = kind
    for name in cm.datasets.__all__:
        pages["datasets"][f"cmformula.datasets.{name}"] = getattr(cm.datasets, name)
    return pages


def _entry(name: str, thing: object) -> str:
    if thing in RESULTS:
        return f".. autoclass:: {name}()\n   :members:\n   :inherited-members: tuple\n"
    if thing is cm.Spec:
        return f".. autoclass:: {name}\n   :members:\n"
    if not inspect.isclass(thing):
        return f".. autofunction:: {name}\n"
    if issubclass(thing, Exception):
        return f".. autoexception:: {name}()\n"
    return f".. autoclass:: {name}\n"


def write_pages(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for number, (page, things) in enumerate(contents().items(), 1):
        lines = [PAGES[page], "=" * len(PAGES[page]), ""]
        lines += [_entry(name, thing) for name, thing in things.items()]
        (folder / f"{number}-{page}.rst").write_text("\n".join(lines), encoding="utf-8")


def index() -> str:
    """A table for each page, of its names and their first sentences."""
    parts = []
    for page, things in contents().items():
        names = "".join(f"   ~{name}\n" for name in things)
        table = f".. autosummary::\n   :nosignatures:\n\n{names}"
        parts.append(f"## {PAGES[page]}\n\n```{{eval-rst}}\n{table}```\n")
    return "\n".join(parts)
