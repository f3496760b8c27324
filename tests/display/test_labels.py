"""A method's label stays text in every format, and a table leads with what was asked for."""

import csv
import html

import numpy as np
import pytest

import cmformula as cm
from cmformula.display import markup, report
from cmformula.display.summary import Summary

SPEC = cm.Spec("A ~ X1 + X2", "Y ~ A * G + X1 + X2")
DATA = cm.datasets.corder_yang(300, seed=1).assign(G=np.arange(300) % 2)
LABEL = "_<em>50%</em> of $x^$ & *y*"


@pytest.fixture(scope="module")
def fit():
    methods = [cm.FI(label=LABEL), cm.DML(folds=2, label=f"{LABEL}\t2")]
    return cm.fit(SPEC, DATA, methods=methods, by="G", seed=1)


def test_a_label_stays_text_in_each_summary_and_the_report(fit, tmp_path):
    tables = ("table1", "means", "heterogeneity")
    for summary in (fit.summary(full=True), *(fit.summary(table=name) for name in tables)):
        assert "<em>" not in summary.as_html() and html.escape(LABEL) in summary.as_html()
        assert "<em>" not in summary.as_markdown() and "*y*" not in summary.as_markdown()
        assert "50%" not in summary.as_latex() and "\t" not in summary.as_text()
    assert "<em>" not in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_name_of_a_fact_is_text_too():
    facts = [("<em>*a*\t", "b")]
    summary = Summary("", facts, [])
    assert "<em>" not in summary.as_html() + summary.as_markdown() + report.facts(facts)
    assert "*a*" not in summary.as_markdown() and "\t" not in summary.as_text()


@pytest.mark.parametrize(
    ("text", "escaped"),
    [("1. dose", r"1\. dose"), ("- dose", r"\- dose"), ("-1.5", "-1.5"), ("1.5 mg", "1.5 mg")],
)
def test_text_opens_no_list_in_markdown(text, escaped):
    assert markup.markdown(text) == escaped


@pytest.mark.parametrize("label", ["a\rb", 'a"\r\nb', "a\nb,c"])
def test_a_label_stays_in_its_cell_of_a_csv(label, tmp_path):
    path = cm.fit(SPEC, DATA, methods=cm.FI(label=label)).to_csv(tmp_path / "rows.csv")
    with path.open(newline="") as file:
        assert [row[0] for row in csv.reader(file)] == ["method", label, label]


def test_a_label_that_starts_with_an_underscore_is_in_the_legend(fit):
    texts = [text.get_text() for text in fit.plot("groups").axes[0].get_legend().get_texts()]
    assert len(texts) == 2 and all(text.lstrip().startswith("_<em>") for text in texts)


def test_an_effect_that_was_not_asked_for_follows_the_coefficients_with_its_scale(tmp_path):
    rng = np.random.default_rng(1)
    data = DATA.assign(time=rng.exponential(size=300), died=rng.random(300) < 0.7)
    spec = SPEC.update(outcome="Surv(time, died) ~ A + X1 + X2")
    fit = cm.fit(spec, data, methods=["DR", "FI"], estimators="regression", by="G")
    assert fit.tidy()["estimator"][0] == "AIPW"
    words = f"ATE, risk difference by time {fit.tidy()['time'][0]:g}"
    for page in (str(fit.summary()), fit.report(tmp_path / "r.html").read_text(encoding="utf-8")):
        assert page.index("Log HR") < page.index("Risk difference")
        assert words in " ".join(page.split())
    assert fit.plot().axes[0].get_xlabel().startswith("Log hazard ratio")
    for figure in (fit.plot(method="DR"), fit.plot("groups")):
        assert words in " ".join(figure.axes[0].get_xlabel().split())
