from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from noted import codes, notes
from pytest import approx
from scipy import stats

import cmformula as cm
from cmformula.cli import main
from cmformula.methods.registry import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
R = Path(__file__).parents[1] / "r_output"
SURVEY = pd.read_csv(R / "domain_data.csv")
SVYGLM = list(pd.read_csv(R / "domain.csv").itertuples())
SPEC = cm.Spec("a ~ x", "y ~ a + x")
DESIGNS = {
    "both": {"cluster": "psu", "strata": "stratum"},
    "cluster": {"cluster": "psu"},
    "strata": {"strata": "stratum"},
}


def survey(data=SURVEY, design="both", **options):
    usual = {"methods": "CC", "estimators": "regression", "variance": "sandwich", "weights": "w"}
    return cm.fit(SPEC, data, **{"seed": 1, **usual, **DESIGNS[design], **options})


def effect(fit):
    return fit.tidy().set_index("term").loc["a"]


@pytest.mark.parametrize("r", SVYGLM, ids=lambda r: f"{r.design}, {r.subset}")
def test_a_subpopulation_equals_svyglm(r):
    row = effect(survey(design=r.design, subset=r.subset))
    assert (row.estimate, row.std_error) == approx((r.estimate, r.sandwich), rel=1e-6)
    assert row.conf_high - row.estimate == approx(stats.t.ppf(0.975, r.df) * r.sandwich, rel=1e-6)
    jackknife = effect(survey(design=r.design, subset=r.subset, variance=cm.Jackknife(1)))
    assert jackknife.std_error == approx(r.jackknife, rel=1e-6)


@pytest.mark.parametrize("scheme", [cm.Bootstrap(50), cm.Jackknife(3)])
@pytest.mark.parametrize("r", SVYGLM[1::3], ids=lambda r: r.design)
def test_random_replicates_keep_the_whole_design(r, scheme):
    options = {"design": r.design, "subset": r.subset, "variance": scheme}
    errors = [effect(survey(seed=seed, **options)).std_error for seed in range(12)]
    assert np.sqrt(np.mean(np.square(errors))) == approx(r.sandwich, rel=0.2)


def test_every_way_to_name_a_subpopulation_agrees():
    inside = (SURVEY["psu"] % 4 < 2) & (SURVEY["age"] >= 18)
    expected = survey(subset="psu %% 4 < 2 & age >= 18").tidy()
    data = SURVEY.assign(**{"in it": inside, "flag": 1 * inside, "w0": SURVEY["w"] * inside})
    nullable = inside.astype("boolean").mask(~inside)
    masks = inside, inside[::-1], inside.to_numpy(), inside.tolist(), nullable
    for subset in ("in it", "flag", "FLAG == 1", *masks):
        pd.testing.assert_frame_equal(survey(data, subset=subset).tidy(), expected)
    for zero in (0, 16.0**-65):
        fit = survey(data.assign(w0=data["w"].where(inside, zero)), weights="w0")
        pd.testing.assert_frame_equal(fit.tidy(), expected)
    unweighed = data.assign(w=data["w"].where(inside))
    pd.testing.assert_frame_equal(survey(unweighed, subset="flag").tidy(), expected)


def test_masks_of_other_libraries():
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    mask = [None if np.isnan(age) else age > 40 for age in SURVEY["age"]]
    for subset in (polars.Series(mask), arrow.array(mask)):
        assert survey(subset=subset).tidy().equals(survey(subset="age > 40").tidy())


def test_one_cluster_in_each_stratum_is_no_lonely_cluster():
    fit = survey(subset="psu %% 4 == 1")
    assert "lonely-cluster" not in codes(fit) and effect(fit).std_error > 0
    assert "few-clusters" in codes(fit)
    with pytest.raises(cm.DataError, match="single cluster"):
        survey(subset="psu == 1")


def test_rows_outside_need_no_cluster():
    data = SURVEY.assign(psu=SURVEY["psu"].where(SURVEY["stratum"] > 1))
    fit = survey(data, subset="stratum > 1")
    assert effect(fit).std_error == approx(effect(survey(SURVEY[60:])).std_error)
    assert "60 rows" in notes(fit, "design-missing")[0]


def test_without_a_design_a_subset_is_the_filtered_data(spec, cohort):
    options = {"methods": ["FI", cm.MI(3), "DR"], "seed": 1}
    fit = cm.fit(spec.update(context={"low": -1}), cohort, subset="X1 > low", **options)
    assert fit.tidy().equals(cm.fit(spec, cohort[cohort["X1"] > -1], **options).tidy())
    assert set(fit["FI"].completed()[".id"]) == set(np.flatnonzero(cohort["X1"] > -1))


def test_rows_that_the_subset_cannot_place_are_named(spec, cohort):
    count = cohort["X2"].isna().sum()
    with pytest.warns(cm.CmformulaWarning, match=f"{count} rows") as caught:
        cm.fit(spec, cohort, subset="X2 > -5", methods="CC")
    assert any(each.message.code == "rows-left-out" for each in caught)
    everyone = cm.fit(spec, cohort, subset="X2 > -5 | is.na(X2)", methods="FI")
    assert everyone.tidy()["n"][0] == len(cohort)


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ("age", "Write a comparison"),
        ("age > 200", "true in no row"),
        ("agee > 2", "Did you mean 'age'"),
        ("age = 2", "== to compare"),
        ("y ~ age", "two sides"),
        ("TRUE", "same for every row"),
        ("", "empty"),
        ("lgo(age) > 1", "Unknown function"),
        ([True, False], "has 2 values"),
        (np.arange(480), "other than True and False"),
        (pd.Series(True, index=range(1, 481)), "other row labels"),
        (True, "not bool"),
    ],
)
def test_a_bad_subset_is_refused(subset, message):
    with pytest.raises(cm.CmformulaError, match=message):
        survey(subset=subset)


def tabulated():
    long = cm.datasets.seaman_white(600, seed=1)
    return long.groupby(list(long), dropna=False).size().reset_index(name="n")


def repeated(table):
    return table.loc[table.index.repeat(table["n"])].drop(columns="n")


@pytest.mark.parametrize("method", METHODS)
def test_frequencies_give_the_long_datas_result(method):
    table, spec = tabulated(), cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    for extra in {"DML": ["sklearn"], "MI-RY": ["polyagamma"]}.get(method, []):
        pytest.importorskip(extra)
    short = cm.fit(spec, table, frequency="n", methods=method, seed=1)
    assert short.tidy().equals(cm.fit(spec, repeated(table), methods=method, seed=1).tidy())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("variance", ["analytic", cm.Bootstrap(5)])
def test_frequencies_in_a_subpopulation_of_a_survey(design, variance):
    table = SURVEY.assign(n=SURVEY.index % 3 * (SURVEY["psu"] > 1))
    options = {"design": design, "variance": variance, "subset": "x > median(x) & psu < 30"}
    short = survey(table, frequency="n", **options)
    assert short.tidy().equals(survey(repeated(table), **options).tidy())
    assert "rows 0, 1" in notes(short, "rows-left-out")[0]


def test_the_dot_and_the_completed_table_with_frequencies():
    table = tabulated().assign(keep=True)
    fit = cm.fit(cm.Spec("A ~ .", "Y ~ ."), table, frequency="n", subset="keep", methods="FI")
    assert list(fit["FI"].coef("treatment").index) == ["(Intercept)", "X1", "X2"]
    assert list(fit["FI"].completed().groupby(".id")[".weight"].sum()) == approx(list(table["n"]))


def test_ipw_regression_takes_frequencies():
    table, options = tabulated(), {"missingness": "~ X1 + A + Y", "seed": 1}
    short = cm.ipw_regression("X2 ~ 1", table, frequency="n", **options)
    assert short.tidy().equals(cm.ipw_regression("X2 ~ 1", repeated(table), **options).tidy())


@pytest.mark.parametrize(
    ("n", "message"),
    [(1.5, "whole"), (-1, "negative"), (np.nan, "missing"), (0, "all zero"), (1e12, "memory")],
)
def test_bad_frequencies_are_refused(n, message):
    with pytest.raises(cm.DataError, match=message):
        survey(SURVEY.assign(n=n), frequency="n")


def test_counts_as_weights_bring_a_warning_and_rounded_weights_do_not():
    def warned(data, weights, spec=None):
        spec = spec or cm.Spec("A ~ X1", "Y ~ A + X1")
        return "weights-like-counts" in codes(cm.fit(spec, data, weights=weights, methods="CC"))

    table = tabulated().rename(columns={"n": "w"})
    assert warned(table, "w") and warned(table, "w", cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2"))
    assert not warned(table.assign(w=table["w"] / 7), "w")
    for seed in range(10):
        people = cm.datasets.seaman_white(60 + 40 * seed, seed=seed)
        people["w"] = np.random.default_rng(seed).integers(1, 5000, len(people))
        assert not warned(people, "w") and not warned(people.reset_index(), "w")
    assert warned(people.rename(columns={"w": "Freq"}), "Freq")


def test_the_summary_the_text_and_the_report_tell_of_both(tmp_path):
    fit = survey(SURVEY.assign(n=2), subset="psu > 6", frequency="n", estimators="AIPW")
    summary = " ".join(str(fit.summary()).split())
    for words in ("psu > 6", "repeated by n", "32 clusters of psu, 26 in", "8 strata", "19 design"):
        assert words in summary
    for words in ("psu > 6", "frequency", "whole design"):
        assert words in fit.methods_text()
    page = fit.report(tmp_path / "report.html").read_text()
    assert "subset=" in page and "frequency=" in page


def test_the_command_line_takes_both(tmp_path, capsys):
    tabulated().to_csv(path := tmp_path / "table.csv", index=False)
    formulas = ["--treatment", "a ~ 1", "--outcome", "y ~ a", "--methods", "CC"]
    assert main(["fit", str(path), *formulas, "--frequency", "N", "--subset", "x1 == 1"]) == 0
    assert f"{tabulated().query('X1 == 1')['n'].sum()} (" in capsys.readouterr().out
