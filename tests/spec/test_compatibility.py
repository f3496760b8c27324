"""The compatibility check, on the reference cases and on what users write."""

import dataclasses
import json
import pickle
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cmformula as cm
from cmformula.data.ingest import Source
from cmformula.spec.compatibility import check

CASES = json.loads((Path(__file__).parent / "compatibility_cases.json").read_text())["cases"]
BINARY = {"L": "binomial", "Y": "binomial"}


def sample(family=None, n=300):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({name: rng.normal(size=n) for name in ("c1", "c2", "L", "L2", "Y")})
    for name, kind in {"A": "binomial", "g": "binomial", **(family or {})}.items():
        levels = {"binomial": 2, "categorical": 3}.get(kind)
        data[name] = 1.0 * (rng.integers(0, levels, n) if levels else rng.poisson(4, n))
    data["site"] = rng.choice(["north", "south", "west"], n)
    data["age"] = rng.integers(18, 90, n)
    data["P"] = rng.lognormal(size=n)
    data.loc[:20, ["L", "L2", "P"]] = np.nan
    return data


def verdicts(spec):
    return {spec.check().verdict, spec.check(sample(spec.family)).verdict}


def spec_of(case):
    return cm.Spec(case["treatment"], case["outcome"], case["confounders"], family=case["family"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["why"])
def test_reference_cases(case):
    spec = spec_of(case)
    for data in (None, sample(case["family"])):
        report = spec.check(data)
        assert report.verdict == case["verdict"]
        assert bool(report.findings) == (case["verdict"] in ("nested", "incompatible"))
        assert max(map(len, str(report).splitlines())) <= 100
    for finding in report.findings:
        assert not spec.update(**finding.edit).check(data).findings


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["why"])
def test_reference_cases_respelt(case):
    def respelt(formula, centre):
        if isinstance(formula, list):
            return [respelt(each, centre) for each in formula]
        for old, new in (("L:c1", "I(L * c1)"), ("A:c1", "I(c1 * A / 2)"), ("A:Y", "I(A * Y)")):
            formula = formula.replace(old, new)
        return formula.replace("I(L^2)", "poly(L, 2)").replace("+ c2", f"+ {centre}")

    changed = {
        "treatment": respelt(case["treatment"], "scale(c2)"),
        "outcome": respelt(case["outcome"], "I(c2 - 3)"),
        "confounders": respelt(case["confounders"], "poly(c2, 1)"),
    }
    assert verdicts(spec_of(case | changed)) == {case["verdict"]}


@pytest.mark.parametrize(
    ("treatment", "confounders", "verdict"),
    [
        ("L * poly(c1, 2)", "L ~ A * (c1 + I(c1^2))", "compatible"),
        ("L * poly(c1, 3)", "L ~ A * (c1 + I(c1^2))", "incompatible"),
        ("L * c1", "L ~ A * poly(c1, 2)", "nested"),
        ("L * (c1 + c2)", "L ~ A * I(c1 + c2)", "incompatible"),
        ("L * ns(age, 3)", "L ~ A * ns(age, 3)", "compatible"),
        ("L * age", "L ~ A * ns(age, 3)", "nested"),
        ("L * I(age > 65)", "L ~ A * I(age <= 65)", "compatible"),
        ("L * I(age > 65)", "L ~ A * I(age > 66)", "incompatible"),
        ("L * log(age)", "L ~ A * log10(age)", "compatible"),
        ('L * I(site == "west")', "L ~ A * factor(site)", "nested"),
        ("L + offset(L^2)", "L ~ A", "incompatible"),
        ("offset(2 * L)", "L ~ A + offset(c1)", "compatible"),
        ("log(P)", "log(P) ~ A + c1", "compatible"),
        ("P", "log(P) ~ A + c1", "incompatible"),
        ("sqrt(P)", "sqrt(P) ~ A + c1", "compatible"),
        ("L", "L ~ A + c2", "compatible"),
        ("L", "L ~ A + A:c2", "nested"),
        ("c1", "L ~ A + c1", "nested"),
        ("L", ["L ~ c1", "L2 ~ A + Y + L"], "independent"),
        ("L + L2", ["L ~ c1", "L2 ~ A + L + c1"], "compatible"),
        ("L + L2", ["L ~ c1", "L2 ~ A + c1"], "incompatible"),
        ("L", ["L2 ~ A", "L ~ L2"], "undecided"),
    ],
)
def test_odds_ratio_form(treatment, confounders, verdict):
    first = "P" if "P" in treatment else "L"
    spec = cm.Spec(f"A ~ {treatment}", f"Y ~ A + {first} + c1", confounders)
    assert verdicts(spec) == {verdict}
    for finding in spec.check().findings:
        assert not spec.update(**finding.edit).check().findings


@pytest.mark.parametrize(
    ("treatment", "outcome", "confounder", "family", "verdict"),
    [
        ("L", "log(P) ~ A + L", "L ~ A + log(P)", {}, "compatible"),
        ("L", "log(P) ~ A + L", "L ~ A + P", {}, "incompatible"),
        ("L", "Y ~ A + L", "L ~ A + Y", {"Y": "poisson"}, "incompatible"),
        ("L", "Y ~ A + L", "L ~ A + Y", {"Y": "poisson", "L": "binomial"}, "compatible"),
        ("L", "Y ~ A + L + offset(log(age))", "L ~ A", {"Y": "poisson"}, "compatible"),
        ("L", "Y ~ A + L + c1", "L ~ Y + c1", {}, "compatible"),
        ("L", "Y ~ A + L + A:c1", "L ~ A + Y + A:c1", {}, "compatible"),
        ("poly(L, 2) + L:c1", "Y ~ A * L + c1", "L ~ A * (Y + c1)", {}, "compatible"),
        ("factor(L)", "Y ~ A + factor(L)", "L ~ A + Y", {"L": "categorical"}, "compatible"),
        ("I(L == 1)", "Y ~ A + factor(L)", "L ~ A", {"L": "categorical"}, "nested"),
        ("factor(L) * c1", "Y ~ A + factor(L)", "L ~ A", {"L": "categorical"}, "incompatible"),
    ],
)
def test_families_and_scales(treatment, outcome, confounder, family, verdict):
    spec = cm.Spec(f"A ~ {treatment}", outcome, confounder, family=family)
    assert verdicts(spec) == {verdict}


@pytest.mark.parametrize("covariate", ["", " + c1"])
def test_a_binary_confounder_cannot_depend_on_treatment_and_an_earlier_continuous_one(covariate):
    confounders = [f"L ~ A{covariate}", f"L2 ~ A + L{covariate}"]
    spec = cm.Spec("A ~ L + L2", "Y ~ A + L + L2", confounders, family={"L2": "binomial"})
    (finding,) = spec.check().findings
    assert (finding.verdict, finding.models, finding.terms) == (
        "nested",
        ("L2", "treatment"),
        ("L",),
    )


@pytest.mark.parametrize("extra", ["", " + is.na(L)"])
def test_seaman_and_white(extra):
    spec = cm.Spec(f"A ~ g + L{extra}", "Y ~ g + L + A", "L ~ g * A * Y")
    report = spec.check(sample(BINARY))
    assert report.verdict == "nested"
    assert report.findings[0].terms == ("g:Y", "A:Y", "g:A:Y")
    assert [note.code for note in report._remarks] == (["missing-indicator-terms"] if extra else [])
    assert all("is.na(L)" in text for text in report.notes)


def test_without_data_the_type_of_a_covariate_is_not_assumed_silently():
    spec = cm.Spec("A ~ g + L", "Y ~ g + L + A", "L ~ g * A * Y", family=BINARY)
    note = spec.check()._remarks[0]
    assert note.code == "assumed-binary" and "for g" in note.text
    assert not spec.update(family={"g": "binomial"}).check().notes
    assert spec.check(sample(BINARY).assign(g=np.linspace(0, 1, 300))).verdict == "incompatible"
    spec = cm.Spec("A ~ L * factor(g)", "Y ~ A + L", "L ~ A * g")
    assert spec.check().verdict == "undecided"
    assert spec.check(sample()).verdict == "compatible"
    for confounder in ("L ~ 0 + site + A:site", "L ~ site / A"):
        spec = cm.Spec("A ~ L * site", "Y ~ A + L", confounder)
        assert spec.check().verdict == "undecided"
        assert spec.check(sample()).verdict == "compatible"
        assert spec.check(sample().assign(site=lambda d: d.age)).verdict == "incompatible"


@pytest.mark.parametrize("treatment", ["L + c1", "L"])
@pytest.mark.parametrize("covariate", [" + c1", ""])
def test_the_double_robustness_design_runs_with_right_and_wrong_models(treatment, covariate):
    spec = cm.Spec(f"A ~ {treatment}", f"Y ~ A + L{covariate}", f"L ~ A + Y{covariate}")
    assert verdicts(spec) == {"compatible"}


def test_columns_that_are_tied_in_the_data_are_not_refused():
    data = sample().assign(
        age2=lambda d: d.age**2, north=lambda d: d.site == "north", west=lambda d: d.site == "west"
    )
    assert cm.Spec("A ~ L * age2", "Y ~ A + L", "L ~ A * I(age^2)").check(data).verdict == (
        "compatible"
    )
    dummies = cm.Spec("A ~ L", "Y ~ A + L + north + west", "L ~ A * (north + west) + Y")
    assert dummies.check(data.assign(L=data.L.mask(data.L.notna(), data.g), Y=data.g)).verdict == (
        "compatible"
    )
    many = sample(n=5000).assign(c2=lambda d: 2 * d.c1)
    assert cm.Spec("A ~ L * c1", "Y ~ A + L", "L ~ A * c2").check(many).verdict == "undecided"


def test_a_rare_level_is_not_overlooked():
    data = sample(n=30_000).assign(rare=lambda d: d.index == 77)
    spec = cm.Spec("A ~ L * (c1 + rare)", "Y ~ A + L", "L ~ A * c1")
    assert spec.check(data).findings[0].terms == ("L:rare",)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (5, 2000), (1, 1e9)])
@pytest.mark.parametrize("confounder", ["c1", "poly(c1, 2)", "poly(c1, 3)"])
def test_units_and_row_order_do_not_matter(confounder, scale, shift):
    spec = cm.Spec("A ~ L * (c1 + I(c1^2))", "Y ~ A + L + c1", f"L ~ A * {confounder} + Y")
    data = sample()
    changed = data.assign(**{name: data[name] * scale + shift for name in ("c1", "L", "Y")})
    report = spec.check(data)
    assert report.verdict != "undecided"
    assert spec.check(changed.sample(frac=1, random_state=0)) == report


def test_an_assumed_formula_is_judged_and_can_be_edited():
    spec, data = cm.Spec("A ~ L + L2 * c1", "Y ~ A + L + L2", "L ~ A + c1"), sample()
    (finding,) = spec.check(data).findings
    assert finding.models == ("treatment", "L2") and "assumed" in finding.message
    assert not spec.update(**finding.edit).check(data).findings


def test_a_dot_needs_data():
    spec = cm.Spec("A ~ .", "Y ~ .", "L ~ . * A")
    (finding,) = spec.check().findings
    assert finding.verdict == "undecided"
    data = sample()[["A", "Y", "L", "c1"]]
    assert spec.check(data).verdict == "nested"
    assert spec.update(**finding.edit).check(data).verdict == "independent"


def test_an_edit_keeps_auxiliary_variables():
    spec = cm.Spec("A ~ L", "Y ~ A + L", "L ~ A + A:g", family={"g": "binomial"})
    assert spec.update(**spec.check().findings[0].edit).confounders == ("L ~ g",)


def test_what_cannot_be_evaluated_is_undecided():
    def refuse(x):
        raise ValueError("out of range")

    spec = cm.Spec("A ~ L * f(c1)", "Y ~ A + L", "L ~ A", context={"f": refuse})
    assert spec.check().verdict == "undecided"


def test_a_finding_names_its_parts():
    report = cm.Spec("A ~ L * c1", "Y ~ A + L", "L ~ A + c1").check()
    (finding,) = report.findings
    assert (finding.models, finding.odds_ratio) == (("treatment", "L"), "A-L")
    assert finding.terms == ("L:c1",) and "L:c1" in finding.message
    assert finding.edit == {"confounders": ["L ~ A + c1 + A:c1"]}
    assert "L ~ A + c1 + A:c1" in finding.fix
    assert pickle.loads(pickle.dumps(report)) == report
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.verdict = "compatible"


@pytest.mark.parametrize(
    ("outcome", "confounder", "family", "terms"),
    [
        ("A * L + I(L^2)", "L ~ c1", {}, "I(L^2), A:L"),
        ("A + I(L * c1)", "L ~ A", {}, "I(L * c1)"),
        ("A + L", "log(L) ~ c1", {}, "L"),
        ("A + L", "L ~ c1", {"Y": "poisson"}, "L"),
        ("A * c1 + I((L - 2) / 10)", "L ~ c1", {}, None),
        ("A + log10(L)", "log(L) ~ c1", {}, None),
        ("A + factor(L)", "L ~ c1", {}, None),
        ("A * L", "L ~ A * Y", {"L": "binomial"}, None),
    ],
)
def test_the_note_on_mi1(outcome, confounder, family, terms):
    report = cm.Spec("A ~ L", f"Y ~ {outcome}", confounder, family=family).check()
    notes = report._remarks
    assert report.notes == tuple(note.text for note in notes)
    if terms is None:
        assert not notes
    else:
        (note,) = notes
        assert (note.code, note.subject) == ("method-requirement", "MI1")
        assert f"with {terms} in" in note.text and "SMC" in note.text


def test_requirements_follow_the_form():
    sequential, odds_ratio, conditional = (
        cm.Spec("A ~ L", "Y ~ A + L", f"L ~ {right}").check().requirements
        for right in ("1", "A", "A + Y")
    )
    assert list(sequential) == ["FI", "MI1", "MI2", "SMC", "CC", "DR", "IPCW", "Raking", "DML"]
    assert "both routes" in sequential["DR"] and "both routes" not in odds_ratio["DR"]
    assert len({needs["FI"] for needs in (sequential, odds_ratio, conditional)}) == 3


def test_the_cost_does_not_grow_with_the_rows():
    source = Source(sample(n=500_000).drop(columns="site"))

    def seconds(confounder):
        spec = cm.Spec("A ~ L + c1 + c2", "Y ~ A + L + c1 + c2", confounder)
        times = []
        for structure in (spec._settle(source) for _ in range(3)):
            start = time.thread_time()
            check(structure)
            times.append(time.thread_time() - start)
        return min(times)

    assert seconds("L ~ c1 + c2") < 0.002
    assert seconds("L ~ A + Y + c1 + c2") < 0.2
