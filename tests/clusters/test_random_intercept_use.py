"""A random intercept beside the rest of the product, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from noted import warned

import cmformula as cm

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
SPEC = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2 + (1 | ward)")
QUICK = cm.SMC(m=3, iterations=1)


@pytest.fixture(scope="module")
def data():
    rng, ward = np.random.default_rng(0), np.arange(240) // 6
    table = cm.datasets.corder_yang(240, seed=1).assign(ward=ward, region=ward // 10)
    return table.assign(
        Y=table["Y"] + rng.normal(size=40)[ward],
        row=np.arange(240),
        time=rng.exponential(size=240),
        weight=rng.uniform(1, 2, 240),
        grade=rng.choice(list("abc"), 240),
        beds=rng.normal(size=40)[ward],
    )


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("Y ~ X1 + (X1 | ward)", "Random slopes"),
        ("Y ~ X1 + (1 + X1 | ward)", "Random slopes"),
        ("Y ~ X1 * (A + (1 | ward))", "part of an interaction"),
        ("Y ~ X1 + (1 | ward) + (1 | region)", "second grouping"),
        ("Y ~ X1 + (1 | region/ward)", "second grouping"),
        ("Y ~ X1 | ward", "in brackets"),
        ("Y ~ ward + (1 | ward)", "labels the clusters"),
        ("Y ~ X1 + (1 | row)", "has one row"),
        ("Y ~ X1 + (1 | A)", "too few"),
        ("Y ~ X1 + (1 | X2)", "Give every row a cluster"),
        ("beds ~ X1 + (1 | ward)", "never varies"),
        ("Y ~ X1", "needs a random intercept"),
    ],
)
def test_refused_formulas(data, formula, words):
    with pytest.raises(cm.CmformulaError, match=words):
        cm.lmer(formula, data)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: cm.coxph("Surv(time, A) ~ X1 + (1 | ward)", d), "time to an event"),
        (lambda d: cm.multinom("grade ~ X1 + (1 | ward)", d), "unordered outcome"),
        (lambda d: cm.fit(cm.Spec("time ~ X1", "Y ~ time + (1 | ward)"), d), "a dose"),
        (lambda d: cm.fit(SPEC.update(mediators="time ~ A", outcome="~ . + time"), d), "mediators"),
        (lambda d: cm.glmer("A ~ X1 + (1 | ward)", d, "binomial", link="log"), "logit link"),
        (lambda d: cm.Spec("A ~ X1 + (1 | ward)", SPEC.outcome), "goes in the outcome formula"),
        (lambda d: cm.fit(SPEC, d, cluster="region"), "second grouping"),
        (lambda d: cm.fit(SPEC, d, weights="weight"), "one weight for each cluster"),
        (lambda d: cm.fit(SPEC, d, strata="grade"), "several strata"),
        (lambda d: cm.fit(SPEC, d, methods="FI"), "cannot respect"),
        (lambda d: cm.fit(SPEC, d, methods="DR"), "cannot respect"),
        (lambda d: cm.fit(SPEC, d, methods="SMC", variance="jackknife"), "swamp"),
        (lambda d: cm.fit(SPEC, d, methods="CC").sensitivity("X2"), "no random intercept"),
        (lambda d: cm.ipw_regression("Y ~ X2 + (1 | ward)", d, missingness="~ Y"), "takes none"),
        (lambda d: cm.model_matrix("~ X1 + (1 | ward)", d), "no column"),
        (lambda d: cm.lm("Y ~ X1", d, methods="CC")["CC"].variances(), "no random intercept"),
    ],
)
def test_refused_combinations(data, call, words):
    with pytest.raises(cm.CmformulaError, match=words):
        call(data)


def test_the_term_survives_updates_files_and_a_dot(data, tmp_path):
    assert SPEC.update(outcome=". ~ . - X1").outcome == "Y ~ A + X2 + (1 | ward)"
    assert SPEC.update(outcome=". ~ . - (1 | ward)").outcome == "Y ~ A + X1 + X2"
    SPEC.to_toml(tmp_path / "spec.toml")
    assert cm.Spec.from_toml(tmp_path / "spec.toml") == SPEC
    fit = cm.lmer("Y ~ . + (1 | ward)", data[["Y", "X1", "ward"]], methods="FI")
    assert fit.tidy()["term"].tolist() == ["(Intercept)", "X1"]


def test_the_check_text_plot_and_report_cover_it(data, tmp_path):
    assert list(SPEC.check().requirements) == ["SMC", "MI1", "CC"]
    assert any("random intercept of its own: X2" in note for note in SPEC.check(data).notes)
    fit = cm.fit(SPEC, data, methods=[QUICK, "CC"], seed=1)
    assert "40 clusters of ward had a normal random intercept" in fit.methods_text()
    assert len(fit.plot("fit").axes[0].lines[1].get_ydata()) == 40
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Intraclass correlation" in page
    assert "predicted intercepts" in page


def test_the_bootstrap_resamples_whole_clusters(data):
    options = {"methods": "CC", "estimators": "gformula", "seed": 1}
    analytic = cm.fit(SPEC, data, **options).tidy()
    resampled = cm.fit(SPEC, data, variance=cm.Bootstrap(100), **options).tidy()
    assert resampled["std_error"][0] == pytest.approx(analytic["std_error"][0], rel=0.25)


def test_doubts_about_a_variables_level(data):
    first_only = data.assign(beds=data["beds"].where(data["row"] % 6 == 0))
    fit = cm.lmer("Y ~ beds + (1 | ward)", first_only, methods="CC")
    assert "assumed-cluster-level" in warned(fit)
    pd.testing.assert_frame_equal(
        fit.tidy(), cm.lmer("Y ~ beds + (1 | ward)", data, methods="CC").tidy()
    )
    mistyped = data.assign(beds=data["beds"].where(data["ward"] > 2).mask(data["row"] == 99, 5))
    assert "nearly-cluster-level" in warned(
        cm.lmer("Y ~ beds + (1 | ward)", mistyped, methods="CC")
    )


def test_few_clusters_do_not_make_their_variables_look_derived():
    rng, ward = np.random.default_rng(1), np.arange(600) // 50
    columns = {name: rng.normal(size=12).round(1)[ward] for name in ("beds", "staff")}
    table = pd.DataFrame({"ward": ward, "Y": rng.normal(size=600), **columns})
    table.loc[ward < 2, "beds"] = np.nan
    fit = cm.lmer("Y ~ beds + staff + (1 | ward)", table, methods="CC")
    assert warned(fit) == {"few-clusters"}


def test_overdispersion_is_not_taken_for_clustering(data):
    rng = np.random.default_rng(2)
    counts = data.assign(wild=rng.geometric(0.15, 240) - 1, tame=rng.poisson(np.exp(data["beds"])))
    for y, warns in (("wild", True), ("tame", False)):
        fit = cm.glmer(f"{y} ~ X1 + (1 | ward)", counts, "poisson", methods="CC")
        assert ("overdispersed-in-clusters" in warned(fit)) == warns
    with pytest.raises(cm.SpecError, match="negbin"):
        cm.glmer("wild ~ X1 + (1 | ward)", counts, "quasipoisson")


@pytest.mark.parametrize("term", ["", " + (1 | ward)"])
def test_complete_rows_in_one_cluster_give_no_variance(data, term):
    scarce = data.assign(X1=data["X1"].where(data["ward"] == 0))
    with pytest.raises(cm.DataError, match="lies in 1 cluster"):
        cm.lm(f"Y ~ X1{term}", scarce, cluster="ward", methods="CC")


def test_rounding_does_not_change_a_variables_level(data):
    visit = 0.1 * (data["row"] % 6)
    rounded = data.assign(beds=((data["beds"] + visit) - visit).where(visit < 0.25))
    assert cm.lmer("Y ~ beds + (1 | ward)", rounded, methods="CC").tidy()["n"][0] == 240


def test_a_term_that_imputations_leave_undefined_is_refused(data):
    skewed = data.assign(X2=np.exp(2 * data["X2"]))
    with pytest.raises(cm.FormulaError, match="undefined"):
        cm.lmer("Y ~ log(X2) + (1 | ward)", skewed, family={"X2": "gaussian"}, methods=QUICK)
