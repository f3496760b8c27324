"""What a fit with mediators reports, refuses and warns of."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from mediated import LINEAR, cohort, effects
from noted import codes, warned
from pytest import approx
from scipy import integrate, stats

import cmformula as cm
from cmformula.inference.product import Product

PARTS = ["total", "direct", "indirect", "proportion"]
ADDITIVE = LINEAR.update(outcome="Y ~ A + M + x + z")
METHODS = ["FI", cm.SMC(m=8), cm.MI(m=8), "CC", "DR", "IPCW"]


@pytest.fixture(scope="module")
def every():
    data = cohort(400, missing=["M", "z", "A", "Y"])
    return cm.fit(LINEAR, data, methods=METHODS, hold={"M": 0}, weights="w", cluster="site", seed=1)


def test_every_method_splits_the_total_and_lands_near_the_complete_data(every):
    table = every.tidy()
    assert not every.failures and list(table)[-1] == "effect"
    assert table["effect"][:5].tolist() == [*PARTS, "controlled"]
    wide = table.pivot(index=["method", "estimator"], columns="effect", values="estimate")
    assert (wide["direct"] + wide["indirect"]).tolist() == approx(wide["total"].tolist())
    assert (wide["indirect"] / wide["total"]).tolist() == approx(wide["proportion"].tolist())
    whole = effects(cm.fit(LINEAR, cohort(400), methods="FI", hold={"M": 0}, weights="w"))
    assert (abs(table["estimate"] - table["effect"].map(whole)) < 2.5 * table["std_error"]).all()
    assert wide["controlled"].isna().eq(wide.index.get_level_values(1) == "AIPW").all()
    assert "controlled-by-gformula" in codes(every)


def test_the_summary_and_the_methods_text_state_the_assumptions(every):
    for text in (str(every), every.methods_text()):
        assert "nothing unmeasured confounds M and the outcome" in " ".join(text.split())
    assert len(every.methods_text().split()) <= 300
    assert max(map(len, every.summary(full=True).as_text().splitlines())) <= 100


def test_mi1_imputes_with_the_mediator(every):
    lines = [line for line in str(every.summary(full=True)).splitlines() if "(MI1) " in line]
    right = {line.split()[2]: line.partition("~")[2] for line in lines if "~" in line}
    assert all("M" in right[name] for name in ("z", "A", "Y")) and "Y" in right["M"]


def test_the_diagnostics_and_the_report_know_the_mediator(every, tmp_path):
    assert (
        set(every.compare()["effect"])
        == set(every.information()["effect"])
        == {"total", "direct", "indirect", "controlled"}
    )
    assert "M" in set(every.table1()["variable"]) and "M" not in set(every.balance()["variable"])
    assert every["CC"].coef("M").index.tolist() == ["(Intercept)", "A", "x", "z"]
    labels = [label.get_text() for label in every.plot("effects").axes[0].get_yticklabels()]
    assert labels == ["Total", "Direct", "Indirect, through M", "Controlled, at M = 0"]
    fit = cm.fit(LINEAR, cohort(150), methods="FI", estimators="gformula", hold={"M": 0})
    page = fit.report(tmp_path / "report.html").read_text()
    assert "The total effect and its parts" in page and "assumes a correlation of zero" in page
    assert "hold={&#x27;M&#x27;: 0}" in page


def test_groups_and_arms_have_their_own_parts():
    data = cohort(500)
    spec = cm.Spec("arm ~ x", "Y ~ arm * M * g + x * g", mediators="M ~ (arm + x) * g")
    fit = cm.fit(spec, data, methods="FI", estimators="gformula", by="g")
    alone = cm.Spec("arm ~ x", "Y ~ arm * M + x", mediators="M ~ arm + x")
    wanted = cm.fit(alone, data[data["g"] == 1], methods="FI", estimators="gformula").contrasts()
    found = fit.contrasts().query("group == '1'")
    assert found["estimate"].tolist() == approx(wanted["estimate"].tolist(), nan_ok=True)
    assert found["contrast"].unique().tolist() == ["b vs a", "c vs a", "c vs b"]
    assert fit.heterogeneity()["effect"].tolist() == PARTS[:3]
    assert fit.joint_test()["df"].tolist() == [2, 2, 2]
    assert len(fit.plot("groups").axes[0].get_yticklabels()) == 18


def test_the_jackknife_agrees_with_the_sandwich():
    data = cohort(200, missing=["M"])
    plain, resampled = (
        cm.fit(LINEAR, data, methods="FI", cluster="site", variance=each).tidy()
        for each in ("analytic", "jackknife")
    )
    assert resampled["std_error"].tolist() == approx(plain["std_error"].tolist(), rel=0.1)


@pytest.mark.parametrize(("a", "b"), [(0.0, 0.0), (0.8, 1.5), (2.1, -2.4), (6.0, 1.0)])
def test_the_interval_is_that_of_a_product_of_normals(a, b):
    loadings = np.array([[b, a], [1, 0], [0, 1]])
    low, high = Product(a * b, loadings @ loadings.T, np.inf).interval(0.95)

    def below(value):
        def given(x):
            return stats.norm.pdf(x - a) * stats.norm.cdf(np.sign(x) * (value / x - b))

        return sum(integrate.quad(given, *ends)[0] for ends in ((-15, 0), (0, 15)))

    assert [below(low), below(high)] == approx([0.025, 0.975], abs=2e-4)


def test_several_products_match_a_simulation_and_none_gives_students_interval():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(7, 7))
    draws = loadings @ rng.normal(size=(7, 400_000))
    values = 2 + draws[0] + (draws[1:4] * draws[4:]).sum(axis=0)
    low, high = Product(2.0, loadings @ loadings.T, np.inf).interval(0.9)
    assert [(values < low).mean(), (values > high).mean()] == approx([0.05, 0.05], abs=0.003)
    assert Product(1.0, np.array([[4.0]]), 7).interval(0.95) == approx(
        stats.t.interval(0.95, 7, 1, 2)
    )


def test_a_fits_interval_is_that_of_its_two_coefficients():
    data = cohort(80, seed=3, path=0.3)
    m, y = (smf.ols(f, data).fit() for f in ("M ~ A + x + z", "Y ~ A + M + x + z"))
    influences = [np.linalg.pinv(f.model.exog)[j] * f.resid for f, j in ((m, 1), (y, 2))]
    rng, both = np.random.default_rng(0), np.array(influences)
    draws = rng.multivariate_normal([m.params["A"], y.params["M"]], both @ both.T, 1_000_000)
    fit = cm.fit(ADDITIVE, data, methods="FI", variance="sandwich")
    ends = [effects(fit, column=name)["indirect"] for name in ("conf_low", "conf_high")]
    assert ends == approx(np.quantile(draws.prod(axis=1), [0.025, 0.975]), abs=0.002)


@pytest.mark.parametrize(("method", "scale"), [("FI", "difference"), (cm.SMC(m=7), "odds_ratio")])
def test_the_interval_reaches_no_effect_at_the_p_value(method, scale):
    spec, data = LINEAR.update(outcome="ill ~ A * M + x"), cohort(200, missing=["M"], path=0.25)
    options = {"methods": method, "scale": scale, "seed": 1}
    p_value = effects(cm.fit(spec, data, **options), column="p_value")["indirect"]
    edge = effects(cm.fit(spec, data, level=1 - p_value, **options), column="conf_low")["indirect"]
    assert edge == approx(float(scale != "difference"), abs=1e-7)


@pytest.mark.parametrize(("direct", "words"), [(-0.95, "too near zero"), (-2.5, "opposite signs")])
def test_the_proportion_is_withheld_with_its_reason(direct, words):
    data = cohort().assign(Y=lambda d: d["Y"] + direct * d["A"])
    fit = cm.fit(LINEAR, data, methods="FI")
    assert np.isnan(effects(fit)["proportion"]) and np.isfinite(effects(fit)["indirect"])
    assert words in fit.note_table().set_index("code")["text"]["proportion-withheld"]


def test_the_sensitivity_analysis_is_imais_formula():
    data = cohort()
    m, y = (smf.ols(f, data).fit() for f in ("M ~ A + x + z", "Y ~ A + x + z"))
    seen, ratio = np.corrcoef(m.resid, y.resid)[0, 1], np.sqrt(y.ssr / m.ssr)
    rho = np.array([-0.5, 0, 0.3])
    wanted = m.params["A"] * ratio * (seen - rho * np.sqrt((1 - seen**2) / (1 - rho**2)))
    fit = cm.fit(ADDITIVE, data, methods="FI")
    found = fit.mediator_sensitivity(rho)
    table = found.tidy().set_index("effect")
    assert table.loc["indirect", "estimate"].tolist() == approx(wanted)
    assert table.loc["direct", "estimate"].tolist() == approx(y.params["A"] - wanted)
    assert table.loc["indirect", "conf_low"].iloc[1] == approx(
        effects(fit, column="conf_low")["indirect"]
    )
    assert "the same in every arm" in " ".join(str(found).split())
    points = found.tipping_points().iloc[0]
    assert points["rho_zero"] == approx(seen)
    assert fit.mediator_sensitivity(points["rho"]).tidy()["conf_low"][1] == approx(0, abs=1e-5)


def test_the_true_correlation_undoes_a_hidden_confounder():
    data, hidden = cohort(20_000), np.random.default_rng(5).normal(size=20_000)
    data["Y"] += (1.5 + 0.3 * data["A"]) * hidden
    data["M"] += hidden
    fit = cm.fit(LINEAR, data, methods="FI", estimators="gformula")
    found = fit.mediator_sensitivity([0, 0.5]).tidy().query("effect == 'indirect'")
    assert found["conf_low"].iloc[0] > 0.6 * 0.8
    assert found["conf_low"].iloc[1] < 0.6 * 0.8 < found["conf_high"].iloc[1]


def test_simulate_takes_each_parts_truth():
    def design(rng):
        return cohort(150, seed=rng.integers(1000))

    truth = {"total": 0.98, "direct": 0.5, ("indirect", "1 vs 0"): 0.48}
    found = cm.simulate(design, spec=LINEAR, truth=truth, reps=2, methods="FI", estimators="AIPW")
    assert found.tidy()["effect"].tolist() == PARTS[:3]
    assert found.runs["truth"].tolist() == [0.98, 0.5, 0.48] * 2


def test_a_time_to_an_event_keeps_its_curves():
    spec = LINEAR.update(outcome="Surv(time, status) ~ A + M + x")
    fit = cm.fit(spec, cohort(120), methods=["FI", "DR"], times=0.5)
    assert "AIPW does not take mediators with a time to an event" in fit.failures["DR"]
    points = fit.curves().query("time == 0.5")["estimate"]
    assert points.tolist() == approx(fit.means()["estimate"].tolist())


def test_a_spec_with_mediators_is_stored_and_updated(tmp_path):
    LINEAR.to_toml(path := tmp_path / "spec.toml")
    assert cm.Spec.from_toml(path) == pickle.loads(pickle.dumps(LINEAR)) == LINEAR
    assert cm.Spec(LINEAR.treatment, LINEAR.outcome) != LINEAR
    assert LINEAR.update(mediators=". ~ . - z").mediators == ("M ~ A + x",)
    assert LINEAR.check().verdict == "independent"


def test_a_dot_leaves_out_what_comes_later():
    data = cohort()[["x", "A", "M", "N", "Y"]]
    spec = cm.Spec("A ~ .", "Y ~ .", mediators=["M ~ .", "N ~ ."])
    found = cm.fit(spec, data, methods="FI")["FI"]
    terms = [found.coef(name).index[1:].tolist() for name in ("treatment", "M", "N", "outcome")]
    assert terms == [["x"], ["x", "A"], ["x", "A", "M"], ["x", "A", "M", "N"]]


def test_a_confounder_formula_with_the_treatment_keeps_its_meaning():
    data, spec = cohort(missing=["z"]), LINEAR.update(confounders="z ~ x + A")
    assert spec.check(data).verdict == "compatible"
    found, usual = (effects(cm.fit(each, data, methods="FI")) for each in (spec, LINEAR))
    assert found == approx(usual, abs=0.01)
    mistaken = cm.Spec("A ~ x", "Y ~ A + M + x", "M ~ A + x")
    assert "mediators='M ~ A + x'" in " ".join(str(mistaken.check()).split())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"treatment": "A ~ x + M"}, "is no confounder. Remove it: A ~ x$"),
        ({"treatment": None}, "there is no treatment"),
        ({"mediators": ["M ~ A + N", "N ~ A + M"]}, "mediator formulas .* circle .* M ~ A$"),
        ({"mediators": "M ~ x"}, r"Add it: M ~ x \+ A"),
        ({"mediators": "M ~ A + Y"}, "cannot be a cause of it. Remove it: M ~ A$"),
        ({"mediators": ["M ~ A", "M ~ A + x"]}, "more than one formula"),
        ({"mediators": "Y ~ A"}, "both a mediator and the outcome"),
        ({"outcome": "Y ~ A + x"}, r"Add it: Y ~ A \+ x \+ M"),
        ({"outcome": "Y ~ A + offset(M)"}, "is in an offset"),
        ({"confounders": "M ~ x"}, "a mediator, not a confounder"),
        ({"confounders": "x ~ M + z"}, "Write: x ~ z"),
        ({"auxiliary": "M"}, "in a formula already"),
    ],
)
def test_a_formula_in_the_wrong_role_is_refused_with_its_mend(change, words):
    given = {"treatment": "A ~ x", "outcome": "Y ~ A + M + x", "mediators": "M ~ A + x"}
    with pytest.raises(cm.SpecError, match=words):
        cm.Spec(**given | change)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {"estimators": "TMLE"}, "TMLE does not take mediators"),
        ({}, {"methods": "MI2"}, "MI2 does not take mediators"),
        ({}, {"by": "M"}, "is a mediator"),
        ({}, {"hold": {"m": 0}}, "no mediator"),
        ({}, {"hold": {"M": "low"}}, "needs a number"),
        ({"mediators": "yes ~ A", "outcome": ". ~ . + yes"}, {"hold": {"M": 0}}, "Add yes to hold"),
        ({"outcome": "ordered(grade) ~ ."}, {}, "outcome with levels"),
        ({"outcome": "Surv(time, status) ~ ."}, {"measure": "hazard"}, "does not split"),
    ],
)
def test_what_is_not_built_is_refused(change, options, words):
    with pytest.raises(cm.SpecError, match=words):
        cm.fit(LINEAR.update(**change), cohort(100), **{"methods": "FI"} | options)


def test_a_dose_is_refused_and_so_is_what_needs_a_mediator_without_one():
    with pytest.raises(cm.SpecError, match="not supported with a dose"):
        cm.fit(cm.Spec("z ~ x", "Y ~ z + M", mediators="M ~ z"), cohort(100))
    for spec in (cm.Spec("A ~ x", "Y ~ A + M"), cm.Spec(outcome="Surv(time, status) ~ M")):
        with pytest.raises(cm.SpecError, match="hold= fixes the mediators"):
            cm.fit(spec, cohort(100), hold={"M": 0})
    with pytest.raises(cm.SpecError, match="no mediator"):
        cm.fit(cm.Spec("A ~ x", "Y ~ A"), cohort(100), methods="FI").plot("effects")
    with pytest.raises(cm.SpecError, match="ill has a logistic one"):
        cm.fit(LINEAR.update(outcome="ill ~ ."), cohort(100), methods="FI").mediator_sensitivity()


def test_doubtful_extrapolations_and_formulas_have_their_notes():
    far = cm.fit(LINEAR, cohort(path=3), methods="FI", hold={"M": 6})
    assert warned(far) >= {"held-value-rare", "extreme-mediator-weights"}
    spec = cm.Spec("A ~ x", "ill ~ A + M + N + x", mediators=["M ~ A + x", "N ~ A"])
    wanted = {"unrelated-mediators", "mediator-not-adjusted", "no-mediator-interaction"}
    assert codes(cm.fit(spec, cohort(), methods="FI")) >= wanted
    assert not codes(cm.fit(LINEAR, cohort(), methods="FI")) & (wanted | warned(far))


@pytest.mark.parametrize(
    ("outcome", "missing", "biased"),
    [
        ("Y ~ A * M + x", [], False),
        ("Y ~ A * M + x", ["Y"], False),
        ("Y ~ A * M + x", ["M"], True),
        ("Y ~ A * M + x", ["x"], True),
        ("Y ~ A + M * x", [], True),
        ("ill ~ A * M + x", [], True),
        ("falls ~ A * M + offset(log(years))", ["M"], False),
    ],
)
def test_a_trials_mediator_needs_the_outcomes_covariates(outcome, missing, biased):
    family = {"falls": "poisson"} if "falls" in outcome else None
    spec = cm.Spec("A ~ 1", outcome, mediators="M ~ A", family=family)
    fit = cm.fit(spec, cohort(150, missing=missing), methods="FI", estimators="gformula")
    assert ("mediator-not-adjusted" in warned(fit)) == biased
    assert ("Write M ~ A + x" in " ".join(fit.note_table()["text"])) == biased


def test_the_treatment_formula_alone_does_not_adjust_the_parts():
    spec = cm.Spec("A ~ x + z", "Y ~ A * M + x", mediators="M ~ A + x")
    assert "mediator-not-adjusted" in codes(cm.fit(spec, cohort(100), methods="FI"))


@pytest.mark.parametrize(
    ("outcome", "mediator", "part"),
    [
        ("Y ~ A * g + M", "M ~ A + g", "indirect"),
        ("Y ~ A + g + M", "M ~ A * g", "direct"),
        ("Y ~ A * g + M", "M ~ A * g", None),
    ],
)
def test_a_modifier_on_one_path_does_not_free_the_other(outcome, mediator, part):
    spec = cm.Spec("A ~ g", outcome, mediators=mediator)
    fit = cm.fit(spec, cohort(200, missing=["M"]), methods="FI", by="g")
    wanted = {"assumed-group-effects", "groups-pulled-together"}
    assert warned(fit) & wanted == (wanted if part else set())
    tests = fit.heterogeneity()
    tied = tests["note"].str.contains("no way to differ")
    assert tests["effect"][tied].tolist() == ([part] if part else [])


@pytest.mark.parametrize("fixed", ["2.0 * A + x", "A"])
def test_a_mediator_that_the_other_terms_fix_is_warned_of(fixed):
    data, spec = cohort(100), cm.Spec("A ~ x", "Y ~ A + M + x", mediators="M ~ A + x")
    assert "mediator-aliased" in warned(cm.fit(spec, data.eval(f"M = {fixed}"), methods="FI"))
    harmless = spec.update(outcome=". ~ . + I(2 * x)")
    assert "mediator-aliased" not in codes(cm.fit(harmless, data, methods="FI"))


def test_a_replicate_may_lack_a_level_and_a_mediator_may_only_stratify():
    spec = cm.Spec("A ~ x", "ill ~ A + log(cost)", mediators="cost ~ A + x")
    fit = cm.fit(spec, cohort(250), methods="FI", variance=cm.Bootstrap(10), seed=1)
    assert np.isfinite(effects(fit, "AIPW", "std_error")["indirect"])
    spec = cm.Spec("A ~ x", "Surv(time, status) ~ A + strata(yes)", mediators="yes ~ A + x")
    assert effects(cm.fit(spec, cohort(), methods="FI"), column="conf_low")["indirect"] > 0
