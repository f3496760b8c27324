"""What is printed and drawn for a regression without a treatment."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from noted import codes
from pytest import approx
from scipy import special

import cmformula as cm
from cmformula.results.regression import regression_table

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")


def _data(n=400):
    rng = np.random.default_rng(3)
    x, z = rng.normal(size=(2, n))
    latent = 0.8 * x + 0.2 * z + rng.logistic(size=n)
    return pd.DataFrame(
        {
            "x": x,
            "z": np.where(rng.random(n) < 0.25, np.nan, z),
            "a": rng.integers(2, size=n),
            "y": 1 * (latent > 0.5),
            "grade": np.digitize(latent, [-1, 0.3, 1.5]),
            "count": rng.poisson(np.exp(0.3 * x)),
            "t": rng.exponential(size=n) + 0.1,
        }
    )


DATA = _data()
TWO = {"methods": ["FI", "CC"], "seed": 1}


@pytest.fixture(scope="module")
def logistic():
    return cm.glm("y ~ x + z", DATA, family="binomial", **TWO)


def printed(summary, name, below=0):
    """The numbers of the line that starts with `name`, or of one below it."""
    lines = str(summary).splitlines()
    at = next(j for j, line in enumerate(lines) if line.startswith(f"{name}  "))
    return [float(n) for n in re.findall(r"-?\d[\d.e-]*", lines[at + below][len(name) :])]


@pytest.mark.parametrize(
    ("formula", "family", "title", "scale"),
    [
        ("t ~ x + z", "gaussian", "coefficients (gaussian family, identity link)", np.array),
        ("y ~ x + z", "binomial", "odds ratios (binomial family, logit link)", np.exp),
        ("y ~ x + z", "binomial(probit)", "coefficients (binomial family, probit link)", np.array),
        ("count ~ x + z", "poisson", "rate ratios (poisson family, log link)", np.exp),
        ("t ~ x + z", "gamma(log)", "ratios of means (gamma family, log link)", np.exp),
        ("y ~ 0 + x + z", "binomial", "exponentiated coefficients (binomial", np.exp),
        ("Surv(t, y) ~ x + z", None, "Cox regression of y = 1: hazard ratios", np.exp),
    ],
)
def test_each_estimate_stands_over_its_interval_on_the_titles_scale(formula, family, title, scale):
    spec = cm.Spec(outcome=formula, family={formula.split()[0]: family} if family else None)
    fit = cm.fit(spec, DATA, **TWO)
    rows, text = fit.tidy().query("term == 'x'"), str(fit.summary())
    assert title in " ".join(text.split()) and "onfounder" not in text
    assert printed(text, "x") == approx(scale(rows["estimate"]), abs=0.006)
    ends = rows[["conf_low", "conf_high"]].to_numpy().ravel()
    assert printed(text, "x", 1) == approx(scale(ends), abs=0.006)
    assert printed(text, "Rows") == [400, DATA["z"].count()]


def test_thresholds_are_not_exponentiated():
    fit = cm.polr("grade ~ x + z", DATA, **TWO)
    estimates = fit.tidy().set_index("term")["estimate"]
    assert printed(fit, "Threshold 0|1") == approx(list(estimates["0|1"]), abs=0.006)
    assert printed(fit, "x") == approx(list(np.exp(estimates["x"])), abs=0.006)


def test_the_full_summary_adds_errors_and_p_values(logistic):
    rows, full = logistic.tidy().query("term == 'z'"), logistic.summary(full=True)
    assert printed(full, "z")[1::2] == approx(list(rows["std_error"]), abs=0.006)
    assert printed(full, "z", 2) == approx(list(rows["p_value"]), abs=0.0006)


def test_many_methods_and_long_names_keep_to_the_page_in_every_format():
    name = "<b>&_" + "long " * 8
    methods = ["FI", "CC", "IPCW", *(cm.MI(m=2, label=f"MI number {j}") for j in range(5))]
    fit = cm.lm(f"t ~ `{name}` + z", DATA.rename(columns={"x": name}), methods=methods, seed=1)
    summary = fit.summary(full=True)
    assert max(map(len, str(summary).splitlines())) <= 100
    headers = [line for line in str(summary).splitlines() if line.startswith("Term")]
    assert [m for line in headers for m in re.split(r"  +", line)[1:]] == list(fit.methods)
    assert "<b>" not in summary.as_html() + summary.as_markdown()
    assert summary.as_html().count("<tfoot>") == len(headers) > 1
    assert len(re.findall(r"hline\n.*Rows &", summary.as_latex())) == len(headers)


def test_a_term_that_one_method_lacks_keeps_its_place():
    data = DATA.assign(g=np.where(DATA["z"].isna() & (DATA["a"] == 1), "b", ["a", "c"] * 200))
    text = str(cm.lm("t ~ g + z", data, methods=["CC", "FI"], seed=1))
    assert len(printed(text, "gb")) == 1 and text.index("\ngb ") < text.index("\ngc ")


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "log"])
def test_a_share_is_printed_as_one_whatever_the_link(link):
    fit = cm.glm("y ~ 1", DATA, family="binomial", link=link, methods="FI")
    share, error, low, high, _ = printed(fit, "FI")
    assert str(fit).startswith("Share with y = 1\n") and share == approx(DATA["y"].mean(), abs=6e-4)
    assert error == approx(DATA["y"].sem(), rel=0.02)
    assert (low, high) == approx((share - 1.96 * error, share + 1.96 * error), abs=0.005)


def test_a_mean_and_a_rate_are_printed_as_such():
    for family in ("gaussian", "gamma"):
        fit = cm.glm("t ~ 1", DATA, family=family, methods="FI")
        mean, error, low, high, _ = printed(fit, "FI")
        assert (mean, error) == approx((DATA["t"].mean(), DATA["t"].sem()), abs=1e-3)
        assert str(fit).startswith("Mean of t\n") and low < mean < high
    fit = cm.glm("count ~ offset(log(t))", DATA, family="poisson", methods="FI")
    assert str(fit).startswith("Rate of count per unit of t\n")
    assert printed(fit, "FI")[0] == approx(DATA["count"].sum() / DATA["t"].sum(), abs=1e-3)


@pytest.mark.parametrize("formula", ["ordered(grade) ~ 1", "factor(grade) ~ 1"])
def test_each_levels_share_has_the_error_and_interval_of_a_proportion(formula):
    fit = cm.fit(cm.Spec(outcome=formula), DATA, methods="FI", variance="sandwich")
    table = regression_table(fit._record)
    shares = np.bincount(DATA["grade"]) / 400
    errors = np.sqrt(shares * (1 - shares) / 400)
    assert table["estimate"].to_numpy() == approx(shares, abs=1e-6)
    assert table["std_error"].to_numpy() == approx(errors, rel=0.002)
    low = special.expit(special.logit(shares) - 1.96 * errors / (shares * (1 - shares)))
    assert table["conf_low"].to_numpy() == approx(low, abs=2e-4)


def test_a_separated_term_gets_no_number_and_its_method_a_mark():
    data = DATA.assign(rare=1 * ((DATA["y"] == 0) & (DATA.index % 9 == 0)))
    fit = cm.glm("y ~ rare + z", data, family="binomial", **TWO)
    assert re.search(r"\nrare +separated +separated\n", str(fit))
    assert re.search(r"\nSee +\[1\] +\[1\]\n", str(fit))
    assert [label.get_text() for label in fit.plot().axes[0].get_yticklabels()] == ["z"]
    assert fit.sensitivity("z", [1]).tipping_points()["term"].tolist() == ["z"]


def test_a_family_that_only_weighs_missing_values_says_so():
    options = {"methods": "CC", "estimators": "regression"}
    spec = cm.Spec("a ~ x", "grade ~ a + z", family={"grade": "ordinal"})
    fit = cm.fit(spec, DATA, **options)
    assert "[linear; ordinal only weighs missing values]" in str(fit)
    assert "ordinal-as-number" in codes(fit) and "ordered(grade) ~" in str(fit)
    fit = cm.fit(cm.Spec("a ~ x", "count ~ a + z", family={"count": "negbin"}), DATA, **options)
    assert "[Poisson; negbin only weighs missing values]" in str(fit)
    assert "[negbin]" in str(cm.glm("count ~ x", DATA, family="negbin", methods="CC"))


def test_the_plot_draws_each_methods_ratios(logistic):
    with_arms = cm.fit(cm.Spec("a ~ x", "y ~ a + z"), DATA, estimators="regression", **TWO)
    for fit, kind in ((logistic, "estimates"), (with_arms, "coefficients")):
        ax = fit.plot(kind, ax=Figure().subplots()).axes[0]
        slopes = fit.tidy().query("term != '(Intercept)'")
        points = dict(zip(*reversed(ax.get_legend_handles_labels())))
        for method, rows in slopes.groupby("method"):
            assert points[method].get_xdata() == approx(np.exp(rows["estimate"].to_numpy()))
        assert ax.get_xscale() == "log" and ax.get_xlabel().startswith("Odds ratio")
    with pytest.raises(cm.SpecError, match="'regression' to estimators="):
        cm.fit(cm.Spec("a ~ x", "y ~ a + z"), DATA, methods="CC").plot("coefficients")


def test_terms_in_very_different_units_get_an_axis_each():
    fit = cm.lm("t ~ I(1000 * x) + a", DATA, methods="CC")
    assert len(fit.plot().axes) == 2


def test_table1_sets_complete_beside_incomplete_rows(logistic):
    row, lacking = logistic.table1().set_index("variable").loc["x"], DATA["z"].isna()
    expected = [DATA["x"].mean(), DATA["x"][~lacking].mean(), DATA["x"][lacking].mean()]
    assert list(row[["mean_all", "mean_complete", "mean_incomplete"]]) == approx(expected)
    assert printed(logistic.summary(table="table1"), "Rows") == [400, sum(~lacking), sum(lacking)]
    whole = cm.polr("grade ~ x", DATA, methods="FI").table1()
    assert "n_complete" not in whole and list(whole["level"]) == ["", "0", "1", "2", "3"]


def test_what_needs_a_treatment_says_so(logistic):
    for name in ("overlap", "balance", "means", "contrasts", "joint_test", "heterogeneity"):
        with pytest.raises(cm.SpecError, match="needs a treatment"):
            getattr(logistic, name)()
    for kind in ("groups", "curves", "balance", "overlap"):
        with pytest.raises(cm.SpecError, match="arms of a treatment"):
            logistic.plot(kind)


def test_each_coefficient_has_its_own_tipping_point():
    data = DATA.assign(z=DATA["z"].mask((DATA["y"] == 1) & (DATA.index % 2 == 0)))
    fit = cm.glm("y ~ x + z", data, family="binomial", methods="FI")
    found = fit.sensitivity("z", [-1.5, 1.5])
    points = found.tipping_points().set_index("term")["delta"]
    assert list(points.index) == ["x", "z"] and np.isnan(points["x"])
    at = fit.sensitivity("z", [points["z"]]).tidy().set_index("term").loc["z"]
    assert min(abs(at["conf_low"]), abs(at["conf_high"])) < 1e-4
    assert found.tipping_point == points["z"] and f"{points['z']:.3g} (z)" in str(found)
    ratios = np.exp(found.tidy().query("term == 'z'")["estimate"])
    assert printed(found, "z") == approx(list(ratios), abs=0.006)
    assert len(found.plot().axes) == 2 and len(found.plot(term="z").axes) == 1
    with pytest.raises(cm.SpecError, match="Choose from x, z"):
        found.plot(term="w")


def test_a_share_under_a_tilt_is_that_of_the_tilted_odds():
    data = DATA.assign(y=DATA["y"].mask(DATA["z"].isna()))
    found = cm.glm("y ~ 1", data, family="binomial", methods="FI").sensitivity("y", [1])
    seen, gaps = data["y"].mean(), data["y"].isna().mean()
    share = (1 - gaps) * seen + gaps * special.expit(special.logit(seen) + 1)
    assert printed(found, "1")[0] == approx(share, abs=6e-4) and found.tipping_point is None


def test_the_report_opens_with_the_ratios_and_has_nothing_about_arms(logistic, tmp_path):
    page = logistic.report(tmp_path / "r.html").read_text(encoding="utf-8")
    ratio = float(re.search(r"By FI, the odds ratio is ([\d.]+) for x", page)[1])
    assert ratio == approx(np.exp(logistic.tidy()["estimate"][1]), abs=0.006)
    assert not {"Outcomes by arm", "Overlap and balance"} & set(re.findall("<h2>(.*)</h2>", page))
    assert "<h2>Tests of whole terms</h2>" in page
    text = logistic.methods_text()
    assert "report odds ratios" in text and not re.search("treatment|confounder|propensity", text)


def test_auxiliary_variables_are_named_where_they_were_used():
    data = DATA.assign(t=DATA["t"].mask(DATA.index % 10 == 0))
    fit = cm.lm("z ~ x", data, auxiliary=["t"], methods="FI")
    assert re.search(r"\nAuxiliary: +t \[\w+\]; not adjusted for\n", str(fit))
    assert re.search(r"\nAuxiliary: +t ~ x \+ z ", str(fit.summary(full=True)))
    gaps = DATA["z"].isna().sum()
    assert f"{gaps} observations ({gaps / 400:.1%}) lacked z." in fit.methods_text()
    assert "1 auxiliary variable (t)" in fit.methods_text()
    assert "auxiliary" not in cm.lm("z ~ x", data, auxiliary=["t"], methods="CC").methods_text()


def test_an_effect_on_an_unordered_outcome_names_its_level_everywhere(tmp_path):
    names = ["high", "low", "mid"]
    data = DATA.assign(kind=np.take(names, DATA["grade"] % 3), g=DATA.index % 2)
    spec = cm.Spec("a ~ x + g", "kind ~ a * g + z")
    fit = cm.fit(spec, data, methods="FI", estimators="AIPW", by="g")
    low = fit.tidy().query("level == 'low' and group == 'All'")["estimate"].item()
    assert float(re.search(r"FI +AIPW +low +(\S+)", str(fit))[1]) == approx(low, abs=6e-4)
    assert "Same effect by g, level mid" in str(fit)
    for kind, count in (("estimates", 1), ("groups", 3)):
        labels = [label.get_text() for label in fit.plot(kind).axes[0].get_yticklabels()]
        assert [x.split(",")[0] for x in labels] == [f"Level {n}" for n in np.repeat(names, count)]
    assert list(fit.sensitivity("z", [0.1]).tipping_points()["level"]) == names * 3
    page = fit.report(tmp_path / "r.html").read_text(encoding="utf-8")
    assert float(re.search(r"(\S+) at level low", page)[1]) == approx(low, abs=6e-4)
