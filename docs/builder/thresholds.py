"""The tables of rules.md, made from the `rules.py` of each package."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2] / "cmformula"
SECTIONS = {  # in the order of an analysis
    "readers": "Reading files",
    "data": "The data",
    "formulas": "Formulas",
    "spec": "The specification",
    "study": "The rows, arms and groups",
    "models": "Families and solvers",
    "tables": "Fitting the models",
    "likelihood": "The joint distribution of the missing values",
    "methods": "Methods",
    "effects": "Effects",
    "inference": "Standard errors",
    "questions": "Questions",
    "estimation": "Estimates and their cautions",
    "diagnostics": "Diagnostics",
    "results": "Results",
    "shards": "Large data",
    "simulation": "Simulation",
}


def rules_in(path: Path) -> Iterator[tuple[str, str, str]]:
    """The name, the value as it is written, and the docstring of each rule."""
    text = path.read_text(encoding="utf-8")
    for statement, following in pairwise(ast.parse(text).body):
        match statement, following:
            case (
                ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value),
                ast.Expr(ast.Constant(str(meaning))),
            ):
                yield name, ast.get_source_segment(text, value), meaning


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


def tables() -> str:
    """A package that has no title in `SECTIONS` comes last, under its own name."""
    found: dict[str, list[tuple[str, str, str]]] = {package: [] for package in SECTIONS}
    for path in sorted(SOURCE.rglob("rules.py"), key=lambda path: (len(path.parts), path)):
        found.setdefault(path.relative_to(SOURCE).parts[0], []).extend(rules_in(path))
    lines = []
    for package, rules in found.items():
        if rules:
            title = SECTIONS.get(package, package.capitalize())
            lines += [f"## {title}\n", "| Rule and value | Meaning |", "|---|---|"]
            for name, value, meaning in rules:
                lines.append(f"| `{name}` = `{_cell(value)}` | {_cell(meaning)} |")
            lines.append("")
    return "\n".join(lines)
