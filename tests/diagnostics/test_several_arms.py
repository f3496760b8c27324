"""Diagnostics and output with three arms and groups, and cautions that look at every table."""

import json

import arms
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.backends.backend_agg import FigureCanvasAgg
from noted import notes
from pytest import approx
from scipy.special import expit

import cmformula as cm
from cmformula.cli.arguments import main
from cmformula.display.plots import KINDS


@pytest.fixture(scope="module")
def data():
    return arms.cohort(np.random.default_rng(1), 400).assign(site=np.arange(400) % 20)


@pytest.fixture(scope="module")
def fit(data):
    options = {"by": "G", "strata": "site", "reference": "b", "scale": "ratio", "seed": 1}
    return cm.fit(arms.SPEC, data.eval("Y = Y + 5"), methods=["FI", cm.SMC(3), "DR"], **options)


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATO"])
def test_balance_and_overlap_by_arm_and_group(data, estimand):
    data = data.dropna()
    fit = cm.fit(arms.SPEC, data, methods="CC", by="G", estimand=estimand, treated="c")
    codes = np.searchsorted(arms.ARMS, data["A"].to_numpy(str))
    e = sm.MNLogit(codes, sm.add_constant(data[["C", "G"]].to_numpy())).fit(disp=0).predict()
    tilt = {"ATE": 1, "ATT": e[:, 2], "ATO": 1 / (1 / e).sum(axis=1)}[estimand]
    data = data.assign(e=e[np.arange(len(e)), codes], h=tilt).eval("w = h / e")
    groups = {"All": data, "0": data.query("G == 0"), "1": data.query("G == 1")}
    balance = fit.balance().query("variable == 'C'")
    assert len(balance) == 9 and len(fit.balance()) == 12
    for row in balance.itertuples():
        by_arm = dict(list(groups[row.group].groupby("A")))
        variances = [rows["C"].var() for rows in by_arm.values()]
        spread = np.sqrt(variances[2] if estimand == "ATT" else np.mean(variances))
        first, second = (
            np.average(by_arm[a]["C"], weights=by_arm[a]["w"]) for a in row.contrast.split(" vs ")
        )
        assert row.after == approx((first - second) / spread, abs=1e-6)
    assert len(fit.overlap()) == 9
    for row in fit.overlap().itertuples():
        rows = groups[row.group].query("A == @row.arm")
        assert (row.n, row.ess, row.score_min, row.max_weight) == approx(
            (
                len(rows),
                rows["w"].sum() ** 2 / (rows["w"] ** 2).sum(),
                rows["e"].min(),
                rows["w"].max(),
            )
        )


@pytest.mark.parametrize("kind", KINDS)
def test_each_plot_stays_inside_its_figure(fit, kind):
    FigureCanvasAgg(figure := fit.plot(kind)).draw()
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= width and box.y1 <= height


def test_the_forest_shows_each_group(fit):
    ax = fit.plot("groups", method="DR").axes[0]
    drawn = dict(zip((label.get_text() for label in ax.get_yticklabels()), ax.lines[0].get_xdata()))
    table = fit["DR"].tidy().set_index(["contrast", "group"])["estimate"]
    assert len(drawn) == 6 and drawn["c vs b: G = 1"] == table["c vs b", "1"]
    assert drawn["a vs b: All"] == table["a vs b", "All"]


def test_sensitivity_follows_each_contrast_and_group(data):
    fit = cm.fit(
        arms.SPEC,
        data.assign(Y=data["Y"] - 0.5 * (data["A"] == "b")),
        methods="FI",
        estimators="AIPW",
        by="G",
    )
    found = fit.sensitivity("G", [-4, 0, 4])
    assert found.tidy().query("delta == 0")["estimate"].to_numpy() == approx(
        fit.tidy()["estimate"], abs=1e-6
    )
    points = found.tipping_points().dropna()
    assert len(points) and len(found.plot().axes[0].lines) > 6 and "G = 1" in str(found)
    for row, delta in points["delta"].items():
        assert fit.sensitivity("G", [delta]).tidy()["p_value"][row] == approx(0.05, abs=1e-4)


def test_the_report_has_the_pairs_and_reproduces_itself(fit, data, tmp_path):
    import html

    page = fit.report(tmp_path / "a.html").read_text()
    assert all(
        part in page for part in ("c vs a", "Outcomes by arm", "multinomial", "Same effect by G")
    )
    scope = {"data": data.eval("Y = Y + 5")}
    exec(html.unescape(page[page.index("import cmformula") : page.rindex("</pre>")]), scope)
    assert scope["fit"].tidy().equals(fit.tidy())


@pytest.mark.parametrize(
    "shown", ["estimates", "means", "contrasts", "joint-test", "heterogeneity"]
)
def test_the_command_line(data, shown, tmp_path, capsys):
    data.to_csv(path := tmp_path / "d.csv", index=False)
    call = ["fit", str(path), "--treatment", "A ~ C + G", "--outcome", "Y ~ A * G + C", "--methods"]
    call += ["CC", "--by", "G", "--strata", "site", "--reference", "c", "--estimand", "ATO"]
    fit = cm.fit(
        arms.SPEC, data, methods="CC", by="G", strata="site", reference="c", estimand="ATO"
    )
    table = getattr(fit, shown.replace("estimates", "tidy").replace("-", "_"))()
    assert main([*call, "--show", shown, "--format", "json"]) == 0
    printed = pd.DataFrame(json.loads(capsys.readouterr().out))
    assert list(printed)[:-1] == list(table) and list(printed["p_value"]) == approx(
        list(table["p_value"])
    )
    for style in ("text", "markdown", "latex"):
        assert main([*call, "--show", shown, "--format", style]) == 0
        assert "a, b vs c" in capsys.readouterr().out


def test_a_simulation_takes_a_truth_for_each_contrast_and_group():
    truth = {"b vs a": 0.8, ("c vs a", "1"): 0.6}
    options = {"spec": arms.SPEC, "methods": "FI", "estimators": "AIPW", "by": "G", "seed": 1}
    study = cm.simulate(lambda rng: arms.cohort(rng, 400), truth=truth, reps=4, **options)
    table = study.tidy()
    assert table[["contrast", "group"]].to_numpy().tolist() == [["b vs a", "All"], ["c vs a", "1"]]
    assert (abs(table["bias"]) < 0.3).all() and "FI, AIPW, c vs a, 1" in " ".join(
        str(study).split()
    )


def test_a_huge_weight_in_the_augmentation_is_shown(monkeypatch):
    """One treated row, without L, lies where no treated row should. DR's own bound is lifted."""
    monkeypatch.setattr("cmformula.methods.rules.CAP_MARGIN", np.inf)
    monkeypatch.setattr("cmformula.methods.rules.CAP_ALL_RATIO", np.inf)
    rng = np.random.default_rng(1)
    c, x = rng.uniform(-1, 1, 500), rng.normal(size=500)
    data = pd.DataFrame({"C": c, "L": x, "A": rng.binomial(1, expit(2 * c))})
    data = data.assign(
        Y=data["A"] + c + x + rng.normal(size=500), L=data["L"].mask(rng.random(500) < 0.3)
    )
    data.loc[7] = [-4, np.nan, 1, -3]
    fit = cm.fit(
        cm.Spec("A ~ C + L", "Y ~ A + C + L", missingness="~ 1"), data, methods=["DR", "IPCW"]
    )
    table = fit.overlap().query("arm == 'treated'").set_index("method")
    assert table.loc["DR", "max_weight_row"] == 7 and table.loc["DR", "max_weight"] > 500
    assert table.loc["IPCW", "max_weight"] < 50
    assert any("(DR)" in note and "row 7" in note for note in notes(fit, "extreme-weights"))
