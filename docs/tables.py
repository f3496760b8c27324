"""Write rules.md from the packages' rules. Run `python docs/tables.py` after changing one."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

DOCS = Path(__file__).resolve().parent
SOURCE = DOCS.parent / "cmformula"
SECTIONS = {  # in the order of an analysis
    "readers": "Reading files",
    "data": "The data",
    "formulas": "Formulas",
    "spec": "The specification",
    "study": "The rows, arms and groups",
    "models": "Families and solvers",
    "tables": "Fitting the models",
    "likelihood": "The law of the missing values",
    "methods": "Methods",
    "effects": "Effects",
    "inference": "Standard errors",
    "questions": "Questions",
    "estimation": "Estimates and their cautions",
    "diagnostics": "Diagnostics",
    "results": "Results",
    "simulation": "Simulation",
}
OPENING = """# Statistical rules

These thresholds can change an answer, a chosen model, a [note](notes.md) or a refusal. They are not
options. Numerical tolerances are left out. `docs/tables.py` writes this page from the `rules.py` of
each package.
"""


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


def rules_page() -> str:
    """A package that has rules needs a title in `SECTIONS`."""
    found: dict[str, list[tuple[str, str, str]]] = {}
    for path in sorted(SOURCE.rglob("rules.py"), key=lambda path: (len(path.parts), path)):
        found.setdefault(path.relative_to(SOURCE).parts[0], []).extend(rules_in(path))
    if untitled := sorted(name for name in found if found[name] and name not in SECTIONS):
        raise ValueError(f"Add {', '.join(untitled)} to SECTIONS in docs/tables.py.")
    lines = [OPENING]
    for package, title in SECTIONS.items():
        if rules := found.get(package):
            lines += [f"## {title}\n", "| Rule | Value | Meaning |", "|---|---|---|"]
            for name, value, meaning in rules:
                lines.append(f"| `{name}` | `{_cell(value)}` | {_cell(meaning)} |")
            lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    (DOCS / "rules.md").write_text(rules_page(), encoding="utf-8", newline="\n")
