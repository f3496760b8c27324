"""Ordered and unordered outcomes with a treatment, against outside truths."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from noted import codes, notes, warned
from pytest import approx
from scipy import stats
from scipy.special import expit

import cmformula as cm
from cmformula.effects.levels import ordered

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
STORED = Path(__file__).parents[1] / "r_output"
DATA = pd.read_csv(STORED / "levels_data.csv")
R = {
    name: rows["value"].to_numpy()
    for name, rows in pd.read_csv(STORED / "levels.csv").groupby("name")
}
ESTIMATORS = ["IPW", "Hajek", "AIPW", "gformula", "TMLE"]
SCALES = ["difference", "ratio", "odds_ratio"]
METHODS = ["FI", "MI1", "SMC", "CC", "IPCW", "MI2", "DR"]
NUMBERS = ["estimate", "std_error"]


def fit(treatment, outcome, data=DATA, **options):
    return cm.fit(cm.Spec(treatment, outcome), data, **{"methods": "FI", "seed": 1, **options})


def gapped():
    rng = np.random.default_rng(2)
    data = DATA.assign(g=rng.integers(2, size=len(DATA)), z=1.0 * (DATA["x"] > 0.2))
    return data.assign(z=data["z"].mask(rng.random(len(data)) < 0.15 + 0.1 * data["A"]))


@pytest.mark.parametrize(
    ("a", "name", "weights"), [("A", "two", None), ("arm", "three", None), ("arm", "weighted", "w")]
)
def test_the_common_odds_ratio_is_polrs(a, name, weights):
    options = {"scale": "odds_ratio", "weights": weights, "estimators": ESTIMATORS}
    for _, rows in fit(f"{a} ~ 1", f"ordered(y) ~ {a}", **options).tidy().groupby("estimator"):
        assert np.log(rows["estimate"].to_numpy()) == approx(R[name], abs=1e-5)


def test_its_standard_error_is_svyolrs_although_the_odds_are_not_proportional():
    options = {"scale": "odds_ratio", "weights": "w", "cluster": "row", "variance": "sandwich"}
    table = fit("arm ~ 1", "ordered(y) ~ arm", DATA.assign(row=DATA.index), **options).tidy()
    assert table["std_error"].to_numpy() == approx(np.tile(R["weighted_errors"], 2), rel=1e-4)


@pytest.mark.parametrize("left", ["ordered", "factor"])
def test_the_g_formula_standardises_rs_predictions(left):
    means = fit("A ~ x", f"{left}(y) ~ A + x", estimators="gformula").means()
    assert list(means)[-2:] == ["df", "level"]
    assert means.sort_values(["arm", "level"])["estimate"].to_numpy() == approx(R[left], abs=1e-5)


def test_coefficients_stand_beside_the_effect():
    table = fit("A ~ x", "ordered(y) ~ A + x", estimators=["AIPW", "regression"]).tidy()
    alone = fit("A ~ x", "ordered(y) ~ A + x", estimators="regression").tidy()
    effect = fit("A ~ x", "ordered(y) ~ A + x", estimators="AIPW").tidy()
    assert "level" not in table
    assert table["estimate"][1:3].to_numpy() == approx(R["adjusted"], abs=1e-5)
    shown = [*NUMBERS, "df"]
    assert table[shown].to_numpy() == approx(np.vstack([effect[shown], alone[shown]]))


def test_the_default_is_the_mann_whitney_statistic_with_delongs_error():
    treated, controls = (DATA["y"][DATA["A"] == a].to_numpy() for a in (1, 0))
    signs = np.sign(treated[:, None] - controls)
    u = stats.mannwhitneyu(treated, controls).statistic
    error = np.sqrt(signs.mean(1).var() / len(treated) + signs.mean(0).var() / len(controls))
    table = fit("A ~ 1", "ordered(y) ~ A", variance="sandwich").tidy()
    assert table[NUMBERS].to_numpy() == approx(np.array([[2 * u / signs.size - 1, error]] * 2))
    ratio = fit("A ~ 1", "ordered(y) ~ A", scale="ratio").tidy()["estimate"]
    assert ratio.tolist() == approx([(signs > 0).sum() / (signs < 0).sum()] * 2)


@pytest.mark.parametrize(
    ("scale", "estimand"), [*zip(SCALES, ["ATT", "ATC", "ATO"]), ("difference", "ATE")]
)
def test_each_level_is_a_binary_analysis(scale, estimand):
    """The outcome model is saturated, so it is the same for a level alone as for all."""
    data = gapped().assign(s=lambda d: d["w"] > 1.2)
    options = {"scale": scale, "estimand": estimand, "estimators": ESTIMATORS, "by": "g"}
    options |= {"weights": "w", "variance": "sandwich"}
    whole = fit("A ~ g + s", "factor(y) ~ A * g * s", data, **options)
    for level in (1, 4):
        own = fit("A ~ g + s", "y ~ A * g * s", data.assign(y=data["y"] == level), **options)
        for name, shown in (("tidy", NUMBERS), ("means", NUMBERS), ("heterogeneity", ["p_value"])):
            table = getattr(whole, name)().query(f"level == '{level}'")
            expected = getattr(own, name)()[shown].to_numpy()
            assert table[shown].to_numpy() == approx(expected, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("estimand", ["ATE", "ATT"])
def test_an_exact_population_with_a_confounder_missing_at_random(estimand):
    def chances(x, a):
        return np.diff(expit(np.array([-np.inf, -0.5, 1, np.inf]) - 1.2 * x - 0.7 * a))

    rows, share, treated = [], np.array([0.6, 0.4]), np.array([0.3, 0.7])
    for x, a, y, seen in product((0, 1), (0, 1), range(3), (True, False)):
        weight = share[x] * (treated[x] if a else 1 - treated[x]) * chances(x, a)[y]
        weight *= expit((1 if seen else -1) * (1 - 0.8 * y + 0.5 * a))
        rows += [(x if seen else np.nan, a, y, weight)] * 10
    data = pd.DataFrame(rows, columns=["x", "A", "y", "w"])
    population = share * treated / (share @ treated) if estimand == "ATT" else share
    p0, p1 = (population @ np.array([chances(0, a), chances(1, a)]) for a in (0, 1))
    net = sum(p1[j] * p0[k] * np.sign(j - k) for j, k in product(range(3), repeat=2))
    options = {"weights": "w", "estimand": estimand, "estimators": ESTIMATORS}
    options["methods"] = ["FI", "IPCW", "DR"]
    for left, truth in (("ordered", [net]), ("factor", p1 - p0)):
        right = "A + x" if left == "ordered" else "A * x"
        found = fit("A ~ x", f"{left}(y) ~ {right}", data, **options)
        assert not found.failures
        for _, own in found.tidy().groupby(["method", "estimator"]):
            assert own["estimate"].to_numpy() == approx(truth, abs=1e-5)


@pytest.mark.parametrize(
    ("left", "scale", "estimand"),
    [*product(["ordered"], SCALES, ["ATO"]), ("factor", "ratio", "ATT")],
)
def test_standard_errors_are_derivatives_in_the_weights(left, scale, estimand):
    data = gapped().assign(site=np.arange(len(DATA)) % 3)
    data["y"] = data["y"].mask(data.index % 13 == 0)
    options = {"scale": scale, "estimand": estimand, "estimators": ESTIMATORS, "by": "g"}
    options |= {"weights": "w", "cluster": "site", "variance": "sandwich"}
    options["methods"] = ["FI", "IPCW", "DR"]
    options["treated"] = "c" if estimand == "ATT" else None

    def table(moved):
        found = fit("arm ~ z + g", f"{left}(y) ~ arm + z + g", data.assign(w=moved), **options)
        assert not found.failures
        return found.contrasts()

    link, step, base = np.asarray if scale == "difference" else np.log, 1e-4, table(data["w"])
    slopes = [
        (link(table(data["w"] * (1 + step * (data["site"] == site)))["estimate"]))
        - link(base["estimate"])
        for site in range(3)
    ]
    errors = np.sqrt(1.5 * np.square(slopes).sum(axis=0)) / step
    assert base["std_error"].to_numpy() == approx(errors, rel=2e-3, abs=1e-4)


@pytest.mark.parametrize("left", ["ordered", "factor"])
def test_every_method_runs_with_an_incomplete_outcome(left):
    data = gapped().assign(y=DATA["y"].mask(DATA.index % 13 == 0))
    found = fit("A ~ z + g", f"{left}(y) ~ A + z + g", data, methods=METHODS, estimators="AIPW")
    assert found.methods == tuple(METHODS)
    totals = found.means().groupby(["method", "arm"])["estimate"].sum()
    assert totals.to_numpy() == approx(1)
    table = found.tidy().set_index("method")
    for method in ("MI1", "SMC"):
        own, fi = (table.loc[[name], NUMBERS].to_numpy() for name in (method, "FI"))
        assert (abs(own - fi) < [0.25, 0.1] * fi[:, 1:]).all()
    assert ("level" in found.compare()) == ("level" in table) == (left == "factor")


def test_the_jackknife_and_the_small_sample_correction_agree():
    options = {"scale": "odds_ratio", "estimators": "AIPW"}
    corrected, plain, jackknife = (
        fit("A ~ x", "ordered(y) ~ A + x", DATA[:80], variance=variance, **options).tidy().iloc[0]
        for variance in ("analytic", "sandwich", cm.Jackknife(leave_out=1))
    )
    assert plain["std_error"] < corrected["std_error"] == approx(jackknife["std_error"], rel=0.04)
    assert 30 < corrected["df"] < 80


@pytest.mark.parametrize("scale", SCALES)
def test_the_joint_test_is_walds_of_the_whole_table(scale):
    counts = pd.crosstab(DATA["arm"], DATA["y"]).to_numpy()
    p = (counts / counts.sum(axis=1, keepdims=True))[:, :-1]
    v = [(np.diag(each) - np.outer(each, each)) / n for each, n in zip(p, counts.sum(axis=1))]
    gaps, covariance = (p[1:] - p[0]).ravel(), np.block([[v[0] + v[1], v[0]], [v[0], v[0] + v[2]]])
    tests = fit("arm ~ 1", "factor(y) ~ arm", scale=scale, variance="sandwich").joint_test()
    assert "level" not in tests and tests["df"].tolist() == [6, 6]
    assert tests["statistic"].to_numpy() == approx(gaps @ np.linalg.solve(covariance, gaps) / 6)


def test_groups_have_their_own_effects_and_tests():
    data, options = gapped(), {"scale": "odds_ratio", "estimators": "Hajek", "variance": "sandwich"}
    whole = fit("A ~ g", "ordered(y) ~ A * g", data, by="g", **options)
    each = pd.concat(
        fit("A ~ 1", "ordered(y) ~ A", own, **options).tidy() for _, own in data.groupby("g")
    )
    assert whole.tidy()[NUMBERS][1:].to_numpy() == approx(each[NUMBERS].to_numpy())
    wald = np.diff(np.log(each["estimate"])) ** 2 / (each["std_error"] ** 2).sum()
    assert whole.heterogeneity()["statistic"].to_numpy() == approx(wald)
    assert whole.joint_test()["p_value"].to_numpy() == approx(whole.tidy()["p_value"].to_numpy())


@settings(max_examples=25)
@given(arrays(float, (4, 3), elements=st.floats(0.05, 1)))
def test_turning_the_levels_round_turns_each_comparison_round(table):
    for how in (ordered.net_benefit, ordered.log_win_ratio, ordered.log_odds_ratio):
        values, slopes = how(table, table, [(1, 0), (2, 1)])
        assert how(table[::-1], table[::-1], [(1, 0), (2, 1)])[0] == approx(-values, abs=1e-7)
        change = 1e-6 * np.sin(np.arange(12)).reshape(4, 3)
        moved = how(table + change, table, [(1, 0), (2, 1)])[0]
        assert moved - values == approx((slopes * change).sum(axis=(1, 2)), abs=1e-9)


def test_a_category_keeps_its_order_and_an_unused_level_is_named():
    names = ["none", "mild", "unused", "bad", "awful"]
    y = pd.Categorical.from_codes(DATA["y"].map({1: 0, 2: 1, 3: 3, 4: 4}), names, ordered=True)
    found = fit("A ~ x", "y ~ A + x", DATA.assign(y=y))
    assert found.tidy()[NUMBERS].equals(fit("A ~ x", "ordered(y) ~ A + x").tidy()[NUMBERS])
    assert "none < mild < bad < awful" in str(found.summary())
    assert "unused" in notes(found, "level-without-rows")[0]
    text = fit("A ~ x", "y ~ A + x", DATA.assign(y=y.astype(str))).tidy()
    assert set(text["level"]) == set(names) - {"unused"}


@pytest.mark.parametrize(("left", "level"), [("ordered", 3), ("ordered", 4), ("factor", 1)])
def test_complete_cases_that_lack_a_level_are_refused(left, level):
    data = DATA.assign(x=DATA["x"].mask(DATA["y"] == level))
    found = fit("A ~ x", f"{left}(y) ~ A + x", data, methods=["FI", "CC", "IPCW"])
    assert found.methods == ("FI",)
    assert all(f"y = {level}" in reason for reason in found.failures.values())


def test_a_level_that_an_arm_lacks_has_no_ratio():
    data = DATA[(DATA["y"] != 4) | (DATA["A"] == 1)]
    found = fit("A ~ x", "factor(y) ~ A + x", data, scale="ratio")
    assert found.tidy()["estimate"].isna().equals(found.tidy()["level"] == "4")
    assert {"level-without-rows", "undefined-ratio"} <= warned(found)


@pytest.mark.parametrize("scale", SCALES[1:])
def test_an_arm_below_all_others_has_no_ratio_and_leaves_theirs(scale):
    data, options = DATA.assign(y=DATA["y"].where(DATA["arm"] != "c", 1)), {"scale": scale}
    found = fit("arm ~ 1", "ordered(y) ~ arm", data, estimators="Hajek", **options)
    others = fit("arm ~ 1", "ordered(y) ~ arm", data[data["arm"] != "c"], **options).tidy()
    assert found.tidy()["estimate"].tolist() == approx([others["estimate"][0], np.nan], nan_ok=True)
    assert "undefined-ratio" in warned(found)


def test_a_chance_below_zero_is_flagged_and_tmle_has_none():
    data = DATA[np.where(DATA["A"] == 1, DATA["y"] != 4, DATA["x"] < 0.5)]
    found = {n: fit("A ~ 1", "ordered(y) ~ A + x", data, estimators=n) for n in ("AIPW", "TMLE")}
    assert found["AIPW"].means()["estimate"].min() < 0 <= found["TMLE"].means()["estimate"].min()
    assert "estimate-out-of-range" in warned(found["AIPW"]) - codes(found["TMLE"])


@pytest.mark.parametrize(
    ("outcome", "options", "named"),
    [
        ("ordered(x) ~ A", {}, "Merge levels"),
        ("ordered(y) ~ A", {"per": 10}, "per="),
        ("factor(y) ~ A", {"times": 3}, "times="),
        ("factor(y) ~ A", {"methods": "Naive"}, "Use FI"),
    ],
)
def test_what_cannot_be_answered_is_refused(outcome, options, named):
    with pytest.raises(cm.CmformulaError, match=named):
        fit("A ~ 1", outcome, **options)
