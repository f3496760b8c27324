"""The site's builder shows a vignette's true output, and fails where it cannot."""

import importlib
from pathlib import Path

import pytest

import cmformula as cm


@pytest.fixture
def builder(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "docs")
    return lambda name: importlib.import_module(f"builder.{name}")


@pytest.fixture
def vignettes(builder, monkeypatch, tmp_path):
    module = builder("vignettes")
    monkeypatch.setattr(module, "ROOT", tmp_path)
    monkeypatch.setattr(module, "SAVED", tmp_path / "saved")
    (tmp_path / "vignettes").mkdir()
    return module


def write(vignettes, code, name="example", words="Words."):
    path = vignettes.ROOT / "vignettes" / f"{name}.md"
    path.write_text(f"# Title\n\n{words}\n\n```python\n{code}\n```\n", encoding="utf-8")
    return path


def test_output_is_kept_until_the_code_or_the_package_changes(vignettes, monkeypatch):
    path = write(vignettes, "print('<', 6 * 7)")
    vignettes.run_all(reuse=False, jobs=1)
    assert "<pre>&lt; 42\n</pre>" in vignettes.page(path)

    runs = []
    monkeypatch.setattr(vignettes, "run", runs.append)
    write(vignettes, "print('<', 6 * 7)", words="Other words.")
    vignettes.run_all(reuse=False, jobs=1)
    monkeypatch.setattr(vignettes, "_package_digest", lambda: "another")
    vignettes.run_all(reuse=True, jobs=1)
    assert runs == [] and "Other words." in vignettes.page(path)

    write(vignettes, "print(1)")
    with pytest.raises(vignettes.VignetteError, match="has not been run"):
        vignettes.page(path)
    write(vignettes, "print('<', 6 * 7)")
    vignettes.run_all(reuse=False, jobs=1)
    assert runs == [path]


def test_plots_and_tables_are_shown(vignettes):
    fit = "cm.lm('Y ~ X1', cm.datasets.corder_yang(50, seed=1), methods='CC')"
    blocks = [f"import cmformula as cm\nfit = {fit}\nfit.tidy()", "fit.plot('coefficients')"]
    path = write(vignettes, "\n```\n\n```python\n".join(blocks))
    vignettes.run_all(reuse=False, jobs=1)
    page = vignettes.page(path)
    assert "data:image/png;base64," in page and "<table" in page


@pytest.mark.parametrize(
    "code", ["import warnings; warnings.warn('look')", "raise OSError('look')"]
)
def test_a_warning_or_an_error_fails_the_build(vignettes, code):
    write(vignettes, code)
    with pytest.raises(vignettes.VignetteError, match=r"(?s)example\.md.*look"):
        vignettes.run_all(reuse=False, jobs=1)


def test_a_vignette_without_its_data_says_so(vignettes, monkeypatch):
    monkeypatch.delenv("NHANES_LEAD", raising=False)
    path = write(vignettes, "1 / 0", name="smoking_lead")
    vignettes.run_all(reuse=False, jobs=1)
    assert "This page has no output" in vignettes.page(path)


def test_every_public_name_has_a_page(builder):
    listed = {name for page in builder("api").contents().values() for name in page}
    assert {f"cmformula.{name}" for name in cm.__all__} - listed == {"cmformula.datasets"}


def test_the_navigation_follows_the_tables_of_the_contents(builder):
    index = "# All\n[no](x.md)\n## Guides\n| [Doses](doses.md) | See [too](y.md). |\n"
    lines = builder("pages").navigation(index).splitlines()
    assert lines[3:-1] == [":caption: Guides", "", "Doses <doses>"]
