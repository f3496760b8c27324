"""With many strata, assumed formulas hold their means, and FI allows for their small risk sets."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sites
from scipy.special import logsumexp

import cmformula as cm
from cmformula.data.exports import Export
from cmformula.models.cox import Partial, RiskSets
from cmformula.tables.cox_versions import Averaged, Versions

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
OUTCOME = "Surv(time, status) ~ A + x + z"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    full, gaps = sites.cohort(60, 10, rng)
    return gaps.assign(whole=full["x"], sex=rng.integers(2, size=len(full)))


def settled(data, strata="strata(site)", treatment="A ~ x + z", **options):
    return cm.Spec(treatment, f"{OUTCOME} + {strata}", **options)._settle(Export(data))


def stratum_mean(structure, frame=None):
    design = structure.designs(structure.confounders[0])
    return design.matrix(frame or structure.frame)[-1]


@pytest.mark.parametrize(("rows", "most"), [(320, 10), (1500, 50)])
def test_few_or_large_strata_keep_their_indicators_and_others_do_not(rows, most):
    data = sites.cohort(most + 1, 40, np.random.default_rng(1))[1].head(rows)
    few = settled(data.assign(site=data["site"] % most))
    assert str(few.confounders[0]) == "x ~ z + factor(site)"
    assert str(few.censoring_formula) == "~ z + factor(site) + A"
    assert str(few.completeness) == "~ z + factor(site) + A + status + time"
    many = settled(data)
    assert str(many.confounders[0]) == "x ~ z + stratum_mean(x, z, by = strata(site))"
    assert str(many.censoring_formula) == "~ z + A + strata(site)"
    assert "stratum_mean(is.na(x), by = strata(site))" in str(many.completeness)


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({"strata": "strata(site, sex)"}, "sex + stratum_mean(x, z, by = strata(site, sex))"),
        (
            {"strata": "strata(factor(site)) + strata(sex)"},
            "sex + stratum_mean(x, z, sex, by = strata(site))",
        ),
        ({"strata": "strata(site, A)"}, "stratum_mean(x, z, by = strata(site))"),
        ({"treatment": "A ~ x + z + factor(site)"}, "factor(site)"),
        ({"confounders": "x ~ ."}, "factor(site)"),
    ],
)
def test_the_terms_that_stand_for_the_strata(data, options, terms):
    formula = settled(data, **options).confounders[0]
    assert " + ".join(node.text for node in formula.factors) == f"z + {terms}"


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({"strata": "strata(pair, sex)"}, "sex + stratum_mean(x, z, by = strata(pair, sex))"),
        ({"treatment": "A ~ x + z + name"}, "name + factor(site)"),
        ({"treatment": "A ~ x + z + factor(pair)"}, "factor(pair) + factor(site)"),
    ],
)
def test_the_mean_never_stands_beside_a_factor_that_nearly_marks_the_strata(data, options, terms):
    """Together they would give away each observed value."""
    data = data.assign(pair=data["site"] // 2, name="site " + data["site"].astype(str))
    formula = settled(data, **options).confounders[0]
    assert " + ".join(node.text for node in formula.factors) == f"z + {terms}"


@pytest.mark.parametrize(
    ("count", "size", "corrected"),
    [(5, 20, False), (6, 20, True), (10, 150, False), (11, 150, True)],
)
def test_where_the_corrections_apply_and_mi1_has_its_note(monkeypatch, count, size, corrected):
    data = sites.cohort(count, size, np.random.default_rng(6))[1]
    options = {"methods": ["FI", cm.MI(m=2)], "estimators": "regression", "seed": 1}
    fit = cm.fit(sites.SPEC, data, **options)
    assert ("method-requirement" in set(fit.note_table()["code"])) == corrected
    monkeypatch.setattr("cmformula.tables.cox_model.need_corrections", lambda *_: False)
    assert cm.fit(sites.SPEC, data, **options).tidy().equals(fit.tidy()) != corrected


def test_the_mean_is_what_a_random_intercept_predicts_from_the_other_rows():
    rng, count, size = np.random.default_rng(2), 60, 8
    data = sites.cohort(count, size, rng)[0].assign(site=np.repeat(np.arange(count), size))
    data["x"] += rng.normal(size=count)[data["site"]]
    data["x"] = data["x"].mask(data.index % size < 2)
    seen = data.dropna()
    within = seen[["x", "z"]] - seen.groupby("site")[["x", "z"]].transform("mean")
    residuals = seen["x"] - np.polyfit(within["z"], within["x"], 1)[0] * seen["z"]
    residuals -= residuals.mean()
    by_site = residuals.groupby(seen["site"])
    noise = by_site.var().mean()
    between = by_site.mean().var() - noise / (size - 2)
    found = stratum_mean(settled(data))
    for row in (0, 5, 100, 479):
        others = residuals[seen["site"] == row // size].drop(row, errors="ignore")
        covariance = between + noise * np.eye(len(others))
        assert found[row] == pytest.approx(between * np.linalg.solve(covariance, others).sum())


def test_no_imputation_changes_the_mean(data):
    structure = settled(data)
    filled = structure.frame.filled({"x": data["x"].fillna(99).to_numpy()})
    np.testing.assert_array_equal(stratum_mean(structure, filled), stratum_mean(structure))


def test_strata_that_differ_only_by_chance_give_no_term_and_no_note(data):
    place = data.groupby("site").cumcount()
    even = data.assign(x=np.where(place < 2, np.nan, (-1.0) ** place))
    assert not stratum_mean(settled(even)).any()
    assert "aliased-terms" not in set(cm.fit(sites.SPEC, even, methods="DR").note_table()["code"])


@pytest.mark.parametrize(
    ("recode", "shown"),
    [
        (lambda x: (x > 0).astype(float).mask(x.isna()), "x"),
        (lambda x: pd.cut(x, [-9, -0.5, 0.5, 9], labels=list("abc")), "x"),
        (lambda x: pd.cut(x, [-9, -0.5, 0.5, 9], labels=list("abc"), ordered=False), "factor(x)"),
        (lambda x: np.floor(np.exp(x.clip(upper=2.5))), "normal_score(x)"),
    ],
)
def test_every_kind_of_confounder_and_an_incomplete_treatment(data, recode, shown):
    data = data.assign(x=recode(data["x"]), A=data["A"].mask(data.index % 15 == 0))
    fit = cm.fit(sites.SPEC, data, methods=["FI", "DR", cm.MI(m=2)], times=1, seed=1)
    text = " ".join(str(fit.summary(full=True)).split())
    assert not fit.failures and np.isfinite(fit.tidy()["std_error"]).all()
    assert f"stratum_mean({shown}, z, by" in text and "stratum_mean(A, " in text
    assert "factor(site)" not in text and "many-strata" in set(fit.note_table()["code"])


def test_a_prediction_knows_its_site_and_the_fit_can_be_pickled(data):
    fit = cm.fit(sites.SPEC, data, methods="FI", estimators="regression")
    means = data.groupby("site")["x"].mean()
    new = pd.DataFrame({"site": means.index, "A": 0, "z": 0.0, "x": np.nan})
    unknown = pickle.loads(pickle.dumps(fit)).predict(new, times=1)["estimate"]
    average = fit.predict(new.assign(x=0.0), times=1)["estimate"]
    assert (np.log1p(-unknown) / np.log1p(-average)).corr(means) > 0.7
    assert sites.SPEC.check(data).verdict == "independent"


def test_each_shard_has_its_own_means():
    data = sites.cohort(55, 120, np.random.default_rng(5))[1]
    options = {"methods": "FI", "estimators": "regression", "seed": 1}
    whole = cm.fit(sites.SPEC, data, **options).tidy()
    shards = cm.fit(sites.SPEC, data, shard_rows=3300, **options)
    assert "stratum_mean(x, z" in str(shards.summary(full=True))
    assert (abs(shards.tidy()["estimate"] - whole["estimate"]) < whole["std_error"]).all()


def test_the_term_cannot_be_written():
    with pytest.raises(cm.FormulaError, match="Only an assumed formula"):
        sites.SPEC.update(confounders="x ~ z + stratum_mean(x, z, by = strata(site))")


def test_the_correction_comes_close_to_the_mean_of_the_partial_likelihood():
    """Three units, each with three versions, fail in turn. All 27 tables can be listed."""
    values = np.array([0.3, -0.2, 0.5])[:, None] + np.sqrt(3) * np.array([-1, 0, 1])
    chances, units, beta = np.array([1, 4, 1]) / 6, np.repeat(np.arange(3), 3), np.array([0.6])
    exact = 0.0
    for choice in np.ndindex(3, 3, 3):
        eta = beta * values[np.arange(3), choice]
        exact += chances[list(choice)].prod() * sum(eta[j] - logsumexp(eta[j:]) for j in range(3))
    sets = RiskSets(units + 1, np.ones(9, dtype=bool), np.arange(1, 4), 5)
    given = sets, values.reshape(1, 9), np.tile(chances, 3), 0.0, beta
    corrected = Averaged(Versions(units, 0 * units), *given).value
    assert abs(corrected - exact) < 0.05 * abs(Partial(*given).value - exact)


def test_the_corrected_likelihood_has_its_own_derivatives():
    """With ties, late entry, negative weights, and units whose versions lie in two strata."""
    rng, span = np.random.default_rng(3), 12
    units = np.repeat(np.arange(60), 3)
    strata = np.where(units % 4, units % 3, rng.integers(3, size=180))
    places, events = rng.integers(3, 10, 60)[units], (rng.random(60) < 0.6)[units]
    keys, pairs = strata * span + places, np.unique(strata * 60 + units, return_index=True)[1]
    entries = strata * span + (units % 5 == 0) * (places - 2)
    sets = RiskSets(keys, events, keys[pairs][events[pairs]], span, 3, entries)
    x, weights = rng.normal(size=(2, 180)), rng.uniform(0.2, 1, 180)
    weights[::9] = -0.1
    beta, clock, step = np.array([0.5, -0.3]), rng.normal(size=len(sets)), 1e-6

    def slope(read, in_beta=0.0, in_weights=0.0):
        up, down = (read(at(beta + h * in_beta, weights + h * in_weights)) for h in (step, -step))
        return (up - down) / (2 * step)

    def at(beta, weights):
        return Averaged(Versions(units, strata), sets, x, weights, 0.0, beta)

    def timed(point):
        return point.timed_gradient(clock)

    centre, along, tilt = at(beta, weights), rng.normal(size=2), rng.normal(size=180)
    assert slope(lambda p: p.value, along) == pytest.approx(centre.gradient @ along)
    assert slope(lambda p: p.gradient, along) == pytest.approx(-centre.information @ along)
    assert slope(timed, along) == pytest.approx(-centre.timed_information(clock) @ along)
    assert slope(lambda p: p.gradient, 0, tilt) == pytest.approx(centre.residuals()[:] @ tilt)
    assert slope(timed, 0, tilt) == pytest.approx(centre.residuals(clock)[:] @ tilt)


def test_fi_finds_the_full_datas_coefficients_in_small_strata():
    full, data = sites.cohort(600, 10, np.random.default_rng(4))
    found, wanted = (
        cm.fit(sites.SPEC, rows, methods=method, estimators="regression").tidy()
        for rows, method in ((data, "FI"), (full, "CC"))
    )
    assert (abs(found["estimate"] - wanted["estimate"]) < 1.5 * wanted["std_error"]).all()
