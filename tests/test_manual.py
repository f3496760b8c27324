"""The README, the docs and the vignettes run as written, and say what is so."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cmformula as cm
from cmformula.methods.registry import METHODS
from cmformula.study.needs import Need

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for block in blocks(page, "python"):
        exec(block, scope)
    assert scope["cm"] is cm
    if page.name == "README.md":
        assert capsys.readouterr().out == blocks(page, "text")[0]


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\(([\w./-]*)(#[\w-]+)?\)", page.read_text(encoding="utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
                assert anchor[1:] in [
                    re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles
                ]


def test_the_reference_has_every_public_name(spec, cohort):
    text, fit = (
        (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"),
        cm.fit(spec, cohort, methods="CC"),
    )
    names = [*cm.__all__, *cm.datasets.__all__, *inspect.signature(cm.fit).parameters]
    names += [name for thing in (spec, fit, fit["CC"]) for name in dir(thing) if name[0] != "_"]
    assert [name for name in names if not re.search(rf"[`.( ]{name}[`(.,=]", text)] == []


def test_the_table_of_methods_is_the_registry():
    text, word = (ROOT / "docs" / "choosing.md").read_text(encoding="utf-8"), ("no", "yes")
    rows = [
        f"| `{name}` | {e.summary} | {', '.join(e.only) or 'all'} | {word[e.surveys]} |"
        f" {word[e.jackknife]} | {word[e.arms]} | {word[Need.TIMES in e.takes]} |"
        for name, e in METHODS.items()
    ]
    listed = re.findall(r"^\| `.*", text.partition("## Every method")[2], re.M)
    assert sorted(listed) == sorted(rows)


def test_the_documented_spec_file_opens(tmp_path):
    (path := tmp_path / "spec.toml").write_text(blocks(ROOT / "docs" / "reference.md", "toml")[0])
    assert cm.Spec.from_toml(path).confounders == ("X2 ~ X1",)


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "vignettes").glob("*.md")))
def test_vignettes_render(name, tmp_path, request):
    pytest.importorskip("jupytext")
    lead = ["--lead", request.getfixturevalue("lead_path")] if name == "smoking_lead" else []
    subprocess.run(
        [sys.executable, ROOT / "vignettes" / "render.py", name, "--out", tmp_path, *lead],
        check=True,
    )
    page = (tmp_path / f"{name}.html").read_text(encoding="utf-8")
    assert "data:image/png" in page and "<table" in page and "output_stderr output_text" not in page
