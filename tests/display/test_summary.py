"""The summary at a glance, the methods paragraph and the table of characteristics."""

import noted
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit

import cmformula as cm
from cmformula.display.notes import at_a_glance, merged_notes, ranked
from cmformula.methods.registry import METHODS
from cmformula.support.errors import Gravity, Note

NAMES = [f"covariate_{j}" for j in range(24)]
TERMS = " + ".join([*NAMES, "site"])


@pytest.fixture(scope="module")
def wide_data():
    """The outcome is far from zero, which upsets plain IPW, and one site has a single row."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(500, len(NAMES))), columns=NAMES)
    data["A"] = 1 * (rng.random(500) < expit(data[NAMES[0]] * 0.6))
    data["Y"] = 100 + data["A"] + data[NAMES[0]] + rng.normal(size=500)
    data["site"] = ["rare", *rng.choice(["north", "south"], 499)]
    data[NAMES[1]] = rng.poisson(1, 500)
    for name in NAMES[1:6]:
        data[name] = data[name].mask((rng.random(500) < 0.04) & (data.index > 0))
    return data


@pytest.fixture(scope="module")
def wide(wide_data):
    spec = cm.Spec(f"A ~ {TERMS}", f"Y ~ A + {TERMS}")
    return cm.fit(spec, wide_data, methods=["FI", cm.MI(3), "CC", "DR"], seed=1)


def squeezed(text):
    return " ".join(str(text).split())


def test_a_wide_study_fits_a_screen_and_the_full_summary_has_the_rest(wide):
    short, full = str(wide.summary()), squeezed(wide.summary(full=True))
    assert len(short.splitlines()) <= 45 and short.count("covariate_23") == 1
    assert "covariate_1 [ordinal]" in short and short.count("siterare") == 1
    assert "[ordinal, assumed] as it is on a scale of" in full and f"A ~ {TERMS}" in full
    assert all(squeezed(note) in full for note in wide.notes)
    assert "stronger than missing at random" in full and "stronger than" not in squeezed(short)
    assert "Poor overlap" not in full and "no chance of the other arm" in full


def test_aipw_leads_and_only_the_doubted_rows_are_marked(wide):
    text = str(wide.summary(full=True)).splitlines()
    lines = [x.split() for x in text if x.split(" ")[0] in wide.methods]
    assert [line[1] for line in lines] == ["AIPW"] * 4 + ["IPW"] * 3
    assert list(wide.tidy()["estimator"][:2]) == ["IPW", "AIPW"]
    [note] = noted.notes(wide, "unnormalised-weights")
    warning = next(x for x in text if note[:40] in x)
    mark, named = warning.split()[1], warning[warning.index("(") + 1 : warning.index(")")]
    marked = [line[:2] for line in lines if mark[1] in line[-1] and line[-1][0] == "["]
    assert marked == [[method, "IPW"] for method in named.split(", ")]


@pytest.mark.parametrize(
    "outcome, brief",
    [
        (f"Y ~ ({TERMS}) * A", "Y ~ A * covariates  ["),
        (
            f"Y ~ {TERMS} + A * site + I(covariate_0^2)",
            "A + covariates + I(covariate_0^2) + site:A",
        ),
    ],
    ids=["crossed", "more"],
)
def test_terms_that_are_not_shared_stay_in_sight(wide_data, outcome, brief):
    assert brief in str(cm.fit(cm.Spec(f"A ~ {TERMS}", outcome), wide_data, methods="CC"))


def test_many_arms_and_groups_keep_every_method_in_the_short_summary(wide_data):
    data = wide_data.assign(A=list("abcd") * 125, g=list("xxxxyyyy") * 62 + list("xxxx"))
    spec = cm.Spec("A ~ g + covariate_2", "Y ~ A * g + covariate_2")
    fit = cm.fit(spec, data, methods=["FI", "CC", "DR", "IPCW"], by="g")
    short, full = (str(fit.summary(full)) for full in (False, True))
    assert full.count(" vs a ") == len(fit.tidy()) == 63 and short.count(" vs a ") == 12 + 6
    assert all(f"\n{method} " in short for method in fit.methods) and "more rows" in short


def test_a_small_study_shows_its_formulas_as_written(cohort):
    text = str(cm.fit(cm.Spec("A ~ X1 + X2", "Y ~ (X1 + X2) * A"), cohort, methods="FI"))
    assert "Y ~ (X1 + X2) * A  [gaussian]" in text and "X2 ~ X1  [gaussian, assumed]" in text


def test_notes_of_one_code_share_a_line_and_the_gravest_comes_first():
    def doubt(name):
        return Note(f"{name} is odd.", code="odd", serious=True, subject=name)

    grave = Note("No good.", code="bad", serious=True, gravity=Gravity.GRAVE, estimators=("IPW",))
    notes = {
        "FI": [Note.routine("Usual.", code="usual"), doubt("x")],
        "CC": [doubt("x"), doubt("z"), grave],
    }
    lines = ranked(merged_notes(notes), ["FI", "CC"])
    first, second = at_a_glance(lines)
    assert (first.text, first.mark, len(lines)) == ("(CC) No good.", "1", 4)
    assert first.concerns("CC", "IPW") and not first.concerns("CC", "AIPW")
    assert second.text == "(FI, CC) x is odd. Likewise for z (CC)."


def test_the_methods_paragraph_is_short_prose_about_what_was_done(wide, wide_data, spec, cohort):
    text, lacking = wide.methods_text(), int(wide_data.isna().any(axis=1).sum())
    assert len(text.split()) <= 300 and "~" not in text
    facts = f"{lacking} observations ({lacking / 500:.1%})", "at random", "3 imputations"
    assert all(part in text for part in (*facts, "1 ordinal probit", "Rubin", cm.__version__))
    options = {"estimators": "gformula", "variance": cm.Bootstrap(5)}
    plain = cm.fit(spec, cohort, methods="CC", **options).methods_text()
    assert not any(word in plain for word in ("at random", "Propensity", "sandwich", "joint"))
    assert "5 replicates" in plain and "representative" in plain


def test_the_paragraph_names_every_method_however_many(spec, cohort):
    small = {"MI1": cm.MI(2), "MI2": cm.MI(2, False), "ProR": cm.MI(2, pattern=True)}
    methods = [small.get(name, name) for name in METHODS if name not in ("SMC", "DML", "Raking")]
    fit = cm.fit(spec, cohort, methods=methods, seed=1)
    text = fit.methods_text()
    assert len(text.split()) <= 300 and all(label in text for label in fit.methods)


def test_the_paragraph_tells_learners_from_regressions(spec, cohort):
    linear = pytest.importorskip("sklearn.linear_model")
    dml = cm.DML(linear.LinearRegression(), folds=2)
    alone, both = (cm.fit(spec, cohort, methods=m).methods_text() for m in ([dml], ["FI", dml]))
    assert "LinearRegression" in alone and "Propensity" not in alone and "sandwich" not in alone
    assert "but DML" in both and "influence functions for DML, and otherwise sandwich" in both


def test_table1_has_the_observed_moments_and_the_balance(wide_data, tmp_path):
    data = wide_data.assign(w=np.arange(500) % 3 + 1.0)
    spec = cm.Spec("A ~ covariate_1 + site", "Y ~ A + covariate_1 + site")
    fit = cm.fit(spec, data, methods="FI", weights="w")
    table, arm = fit.table1(), data[data["A"] == 1]
    seen = arm.dropna(subset="covariate_1")
    first, south = table.iloc[0], table[table["level"] == "south"].iloc[0]
    assert first["mean_treated"] == approx(np.average(seen["covariate_1"], weights=seen["w"]))
    assert first["missing_treated"] == len(arm) - len(seen)
    assert south["mean_treated"] == approx(np.average(arm["site"] == "south", weights=arm["w"]))
    assert south["n_treated"] == (arm["site"] == "south").sum()
    assert list(table["after"][:4]) == approx(list(fit.balance()["after"][:4]))
    cell = f"{south['n_treated']} ({south['mean_treated']:.1%})"
    laid_out = fit.summary(table="table1")
    assert all(cell in text for text in (str(laid_out), laid_out.as_html(), laid_out.as_markdown()))
    assert pd.read_csv(fit.to_csv(tmp_path / "a.csv", table="table1")).shape == table.shape


def test_a_time_to_an_event_is_told_in_full(wide_data, tmp_path):
    rng = np.random.default_rng(1)
    data = wide_data.assign(t=rng.exponential(size=500), s=rng.choice(3, 500))
    spec = cm.Spec("A ~ covariate_2", "Surv(t, factor(s)) ~ A + covariate_2")
    fit = cm.fit(spec, data, methods="FI", event=2, times=[0.5, 1])
    counts, text = data["s"].value_counts(), squeezed(fit.summary())
    assert f"Events: {counts[2]} (" in text and f"{counts[1]} competing where it is 1" in text
    assert "FI AIPW 0.5 " in text and "Censoring: ~ A [assumed]" in text
    table = fit.table1().set_index("level")
    assert table.loc["event", "n_treated"] == ((data["s"] == 2) & (data["A"] == 1)).sum()
    words = "cause-specific Cox", "Aalen-Johansen", f"{counts[0]} censorings", "times 0.5 and 1"
    assert all(part in fit.methods_text() for part in words)
    assert "numbers at risk" in fit.report(tmp_path / "a.html").read_text()


def test_a_long_latex_table_is_continued(wide):
    assert wide.summary(table="table1").as_latex().count(r"\begin{table}") == 1
    assert "(continued)" in wide.summary(full=True).as_latex()
