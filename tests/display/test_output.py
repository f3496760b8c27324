"""Summaries, plots and the report, with names that mean something in each format."""

import csv
import io
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import cmformula as cm
from cmformula.display.plots import KINDS

HOSTILE = "=$x^$ <b>&_|%#[a]"


@pytest.fixture(scope="module")
def awkward():
    data = cm.datasets.corder_yang(300, seed=1).rename(columns={"X2": HOSTILE})
    data["A"] = data["A"].map({0: "<i>no", 1: "yes & $no$"})
    spec = cm.Spec(f"A ~ X1 + `{HOSTILE}`", f"Y ~ A + X1 + `{HOSTILE}`")
    methods = ["FI", cm.MI(3, label="=[1]+1"), "DR"]
    data["g"] = np.where(data["X3"], "<b>$1", "_$2")
    options = {"estimators": ["AIPW", "regression"], "by": "g", "seed": 1}
    return cm.fit(spec, data, methods=methods, **options)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


def test_tidy_has_the_documented_columns_and_rows(spec, cohort):
    table = cm.fit(spec, cohort, methods=["fi", "Dr"], estimators=["ipw", "regression"]).tidy()
    names = "method estimator estimand term estimate std_error statistic p_value conf_low conf_high"
    assert list(table.columns) == [*names.split(), "variance", "n", "contrast", "df"]
    assert list(table["term"]) == [
        "A",
        "(Intercept)",
        "X1",
        "X2",
        "X3",
        "A",
        "X1:A",
        "X2:A",
        "X3:A",
        "A",
    ]
    assert list(table.iloc[-1][["method", "estimator", "estimand", "n"]]) == [
        "DR",
        "AIPW",
        "ATE",
        400,
    ]


def test_the_summary_tells_the_contrast_and_fits_the_page(awkward, spec, cohort):
    assert "Effect of A (yes & $no$ vs <i>no) on Y, by g: ATE" in str(awkward.summary())
    fit = cm.fit(spec, cohort, methods=cm.FI(label="long " * 30))
    printed = str(fit.summary())
    assert max(map(len, printed.splitlines())) <= 100
    assert all(
        part in printed
        for part in ("independent", "X2 ~ X1 + X3", f"{fit.tidy()['estimate'][1]:.3f}")
    )


def test_names_stay_text_in_html_markdown_and_csv(awkward, tmp_path):
    page = Page(awkward.summary().as_html())
    assert HOSTILE in page.text and not page.tags & {"b", "i"}
    lines = awkward.summary().as_markdown().splitlines()
    table = [line for line in lines if line.startswith("|") and "&lt;b&gt;&amp;" in line][-1]
    assert len(re.findall(r"(?<!\\)\|", table)) == 8 and "<b>" not in table
    cells = [
        cell
        for row in csv.reader(io.StringIO(awkward.to_csv(tmp_path / "a.csv").read_text()))
        for cell in row
    ]
    assert "'=[1]+1" in cells and not any(cell.startswith("=") for cell in cells)


def test_latex_is_escaped_and_compiles(awkward, tmp_path):
    text = awkward.summary().as_latex()
    assert r"=\$x\textasciicircum{}\$ \textless{}b\textgreater{}\&\_\textbar{}\%\#{[}a{]}" in text
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{text}\end{{document}}"
    )
    assert not subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True
    ).returncode


@pytest.mark.parametrize("kind", KINDS)
def test_each_plot_draws_inside_its_figure_and_on_given_axes(awkward, kind):
    figure = awkward.plot(kind)
    FigureCanvasAgg(figure).draw()
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= width and box.y1 <= height
    ax = Figure().subplots()
    assert (
        awkward.plot(kind, ax=ax, method="FI" if kind == "fit" else "=[1]+1") is ax.figure
        and ax.has_data()
    )


def test_the_forest_shows_the_estimates(awkward):
    lines = awkward.plot("estimates").axes[0].lines
    drawn = [line.get_xdata()[0] for line in lines if len(line.get_xdata()) == 1]
    assert np.allclose(
        drawn, awkward.tidy().query("estimator == 'AIPW' and group == 'All'")["estimate"]
    )
    with pytest.raises(cm.SpecError, match="Did you mean 'balance'"):
        awkward.plot("balanse")


def test_the_report_is_self_contained_and_reproduces_itself(spec, cohort, tmp_path):
    fit = cm.fit(spec, cohort, methods=["FI", cm.MI(3), "DR"], trim=0.05)
    text = fit.report(tmp_path / "a.html").read_text()
    page = Page(text)
    inner = [link[1:] for link in page.links if not link.startswith("data:")]
    assert len(page.links) - len(inner) == 7 and len(inner) > 7
    assert all(f'<section id="{anchor}">' in text for anchor in inner)
    estimate = fit.tidy().query("estimator == 'AIPW'")["estimate"].iloc[0]
    assert (
        f"{estimate:.3f}" in page.text[page.text.index("By FI with") : page.text.index("Contents")]
    )
    assert all(
        part in page.text
        for part in ("independent", "3 imputations", "clipped to [0.05, 0.95]", "Corder")
    )
    scope = {"data": cohort.copy()}
    exec(page.text[page.text.index("import cmformula") : page.text.index("References")], scope)
    with matplotlib.rc_context({"font.size": 20}):
        assert scope["fit"].report(tmp_path / "b.html").read_text() == text


def test_names_stay_text_in_the_report(awkward, tmp_path):
    page = Page(awkward.report(tmp_path / "a.html").read_text())
    assert HOSTILE in page.text and not page.tags & {"b", "i", "script"}


def test_a_failed_write_leaves_the_old_file(awkward, tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("old")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(cm.CmformulaError, match="No space left"):
        awkward.to_csv(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
