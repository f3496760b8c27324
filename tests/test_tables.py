"""The manual's tables of rules and of notes say what the source does."""

import ast
import re
import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SCRIPT = runpy.run_path(str(ROOT / "docs" / "builder" / "thresholds.py"))


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def codes_in_source():
    """Every string that some call passes as `code=`."""
    return {
        node.value.value
        for path in (ROOT / "cmformula").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.keyword)
        and node.arg == "code"
        and isinstance(node.value, ast.Constant)
        and isinstance(node.value.value, str)
    }


def codes_in_manual():
    return re.findall(r"^\| `([^`]+)` \|", page("notes.md"), re.M)


def test_every_rule_is_listed_with_its_reason():
    tables = SCRIPT["tables"]()
    for path in (ROOT / "cmformula").rglob("rules.py"):
        names = re.findall(r"^([A-Z][A-Z_0-9]*)(?::.*)? = ", path.read_text(encoding="utf-8"), re.M)
        assert [name for name in names if f"| `{name}` = " not in tables] == []


def test_a_rule_is_read_as_it_is_written(tmp_path):
    path = tmp_path / "rules.py"
    path.write_text('"""Title."""\nMANY = 10_000\n"""Rows."""\nENDS: tuple = (1, 2)\n"""Both."""\n')
    expected = [("MANY", "10_000", "Rows."), ("ENDS", "(1, 2)", "Both.")]
    assert list(SCRIPT["rules_in"](path)) == expected


def test_the_page_of_notes_has_exactly_the_codes_of_the_source():
    assert set(codes_in_manual()) == codes_in_source()


def test_the_codes_are_listed_once_each_in_alphabetical_order():
    codes = codes_in_manual()
    assert codes == sorted(set(codes))
    assert all(re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", code) for code in codes)
