"""Whatever a user reads of a dose's fit speaks of a dose, or is refused with a reason."""

import inspect
import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import cmformula as cm
from cmformula.cli import main
from cmformula.display.plots import KINDS
from cmformula.results.tables import NAMES

pytestmark = pytest.mark.filterwarnings("ignore::cmformula.CmformulaWarning")
OF_ARMS = re.compile(r".{0,40}\b(?:[Aa]rms?|[Tt]reated|[Cc]ontrols?|[Pp]ropensit\w+|SMD)\b.{0,40}")
ONLY_TIMES = {"proportional_hazards"}
NO_GROUPS = {"heterogeneity", "plot groups", "table heterogeneity"}
NO_COEFFICIENTS = {"anova", "predict", "plot coefficients", "table anova"}
CASES = {
    "number": (
        "y ~ a * g + x",
        {"shift": -0.5, "by": "g", "estimators": ["AIPW", "regression"]},
        ONLY_TIMES,
    ),
    "binary": (
        "b ~ ns(a, 2) + g + x",
        {"at": [10, 9, 11], "scale": "ratio"},
        ONLY_TIMES | NO_GROUPS | NO_COEFFICIENTS,
    ),
    "time": ("Surv(t, d) ~ a + g + x", {"at": [10, 9], "times": 1}, NO_GROUPS | NO_COEFFICIENTS),
}


def cohort(rng, n=150):
    x, g = rng.normal(size=n), rng.integers(0, 2, n)
    a = 10 + 0.4 * x + rng.normal(size=n)
    y, t = a - 10 + x + rng.normal(size=n), rng.exponential(np.exp(0.3 * (10 - a)))
    ends = {"y": y, "b": 1 * (y > 0), "t": np.minimum(t, 2).round(1) + 0.1, "d": 1 * (t < 2)}
    return pd.DataFrame({"x": np.where(rng.random(n) < 0.1, np.nan, x), "g": g, "a": a, **ends})


def everything(fit, folder):
    """By name, a call of each public member, plot and table."""
    given = {
        "sensitivity": ("x", [0.3]),
        "report": (folder / "report.html",),
        "to_csv": (folder / "table.csv",),
    }

    def member(owner, name):
        found = getattr(owner, name)
        return found(*given.get(name, ())) if inspect.ismethod(found) else found

    for prefix, owner in (("", fit), ("method ", fit[fit.methods[0]])):
        for name in dir(owner):
            if name[0] != "_":
                yield prefix + name, lambda owner=owner, name=name: member(owner, name)
    for kind in (*KINDS, "curves", "coefficients"):
        yield f"plot {kind}", lambda kind=kind: fit.plot(kind)
    for name in NAMES:
        yield f"table {name}", lambda name=name: fit.summary(True, table=name)
    yield "dose model", lambda: fit[fit.methods[0]].coef("treatment")


def words(found):
    """Apart from the column `arm`, which is released under that name."""
    if isinstance(found, Figure):
        return " ".join(text.get_text() for text in found.findobj(Text))
    if isinstance(found, pd.DataFrame):
        return found.rename(columns={"arm": ""}).to_csv()
    if hasattr(found, "tipping_points"):
        return f"{found} {words(found.plot())}"
    if hasattr(found, "read_text"):
        return re.sub(r'src="[^"]*"', "", found.read_text(encoding="utf-8"))
    return str(found)


@pytest.mark.parametrize("case", CASES)
def test_every_member_speaks_of_a_dose_or_refuses(case, tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)  # the slow part of a report
    outcome, options, expected = CASES[case]
    data, refused = cohort(np.random.default_rng(1)), set()
    fit = cm.fit(cm.Spec("a ~ x + g", outcome), data, methods=["FI", "CC"], seed=1, **options)
    for name, call in everything(fit, tmp_path):
        try:
            text = words(call())
        except cm.SpecError as error:
            text = str(error)
            refused.add(name)
        assert not OF_ARMS.findall(text), name
    assert refused == expected | {"mediator_sensitivity", "method variances"}


@pytest.mark.parametrize(
    ("asked", "phrase"),
    [
        ({}, "raising a by 1 unit for everyone on y"),
        ({"shift": -0.5}, "lowering a by 0.5 units for everyone on y"),
        ({"at": [9, 11]}, "setting everyone's a to a given dose (11 versus 9) on y"),
        ({"estimators": "regression"}, "effect of the dose a on y"),
    ],
)
def test_the_methods_text_says_what_was_done_to_the_dose(asked, phrase):
    data = cohort(np.random.default_rng(1))
    assert phrase in cm.fit(cm.Spec("a ~ g", "y ~ a"), data, methods="CC", **asked).methods_text()


@pytest.mark.parametrize(
    ("flags", "asked"),
    [
        (["--shift", "-0.5"], {"shift": -0.5}),
        (["--at", "9,10,11", "--reference", "10"], {"at": [9, 10, 11], "reference": 10}),
    ],
)
def test_the_command_line_gives_what_fit_does(flags, asked, tmp_path, capsys):
    (data := cohort(np.random.default_rng(1))).to_csv(path := tmp_path / "data.csv", index=False)
    call = ["fit", str(path), "--treatment", "a ~ x", "--outcome", "y ~ a + x", "--methods", "CC"]
    assert main([*call, *flags, "--format", "json"]) == 0
    found = pd.DataFrame(json.loads(capsys.readouterr().out))
    expected = cm.fit(cm.Spec("a ~ x", "y ~ a + x"), data, methods="CC", **asked).tidy()
    assert found["contrast"].tolist() == expected["contrast"].tolist()
    assert found["estimate"].tolist() == pytest.approx(expected["estimate"].tolist())


def test_a_simulation_takes_a_shift_or_doses():
    options = {"spec": cm.Spec("a ~ x", "y ~ a + x"), "methods": "CC", "reps": 4, "seed": 1}
    for asked, truth in (({"shift": 0.5}, 0.5), ({"at": [10, 9, 11]}, {"9 vs 10": -1})):
        table = cm.simulate(cohort, truth=truth, estimators="AIPW", **options, **asked).tidy()
        assert len(table) == 1 and abs(table["bias"][0]) < 0.2


@pytest.mark.parametrize("treatment", ["a ~ 1", "g ~ 1"])
def test_curves_are_exported_as_they_are_given(treatment, tmp_path):
    spec, data = cm.Spec(treatment, "Surv(t, d) ~ a + g"), cohort(np.random.default_rng(1))
    fit = cm.fit(spec, data, methods="CC", estimators="gformula", times=1)
    saved, curves = pd.read_csv(fit.to_csv(tmp_path / "curves.csv", table="curves")), fit.curves()
    assert saved["band_high"].tolist() == pytest.approx(curves["band_high"].tolist())
    assert str(fit.summary(table="curves")).count("gformula") == len(curves)
