"""Code outside `models/` asks a family for its facts, and never tests its name."""

import ast
from pathlib import Path

import cmformula
from cmformula.models.families import FAMILIES

SOURCE = Path(cmformula.__file__).parent


def compared_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Compare):
            for part in ast.walk(node):
                if isinstance(part, ast.Constant) and part.value in FAMILIES:
                    yield f"{path.relative_to(SOURCE)}:{part.lineno}"


def test_no_comparison_holds_a_familys_name():
    paths = [path for path in SOURCE.rglob("*.py") if path.parent.name != "models"]
    assert len(paths) > 100
    assert [place for path in paths for place in compared_names(path)] == []
