import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import cmformula as cm

FORMAT_1 = """\
format = 1
treatment = "A ~ X1 + `body mass`"
outcome = "Y ~ A * shifted(X1) + `body mass`"
confounders = ["log(`body mass`) ~ X1"]
missingness = "~ X1 + A"
context = ["shifted"]

[family]
Y = "poisson"
"""


def test_a_spec_is_immutable_picklable_and_printed_as_its_formulas(spec):
    with pytest.raises(AttributeError, match="update"):
        spec.treatment = "A ~ 1"
    with pytest.raises(TypeError):
        spec.family["Y"] = "poisson"
    assert pickle.loads(pickle.dumps(spec)) == spec and len({spec, spec.update()}) == 1
    assert all(
        formula in str(spec) for formula in (spec.treatment, spec.outcome, *spec.confounders)
    )


def test_update_changes_a_copy(spec):
    new = spec.update(outcome=". ~ . - X3:A + I(X1^2)", confounders=[". ~ . - X3", "X1 ~ X3"])
    assert new.outcome == "Y ~ X1 + X2 + X3 + A + I(X1^2) + X1:A + X2:A"
    assert new.confounders == ("X2 ~ X1", "X1 ~ X3") and spec.confounders == ("X2 ~ X1 + X3",)


def test_a_file_of_format_1_opens_and_is_saved_whole(tmp_path):
    (path := tmp_path / "spec.toml").write_text(FORMAT_1)
    with pytest.raises(cm.SpecError, match="shifted.*context="):
        cm.Spec.from_toml(path)
    context = {"shifted": np.exp}
    spec = cm.Spec.from_toml(path, context=context)
    formulas = (
        "A ~ X1 + `body mass`",
        "Y ~ A * shifted(X1) + `body mass`",
        "log(`body mass`) ~ X1",
        "~ X1 + A",
    )
    assert spec == cm.Spec(*formulas, family={"Y": sm.families.Poisson()}, context=context)
    spec.to_toml(path)
    assert cm.Spec.from_toml(path, context=context) == spec and path.read_text().startswith(
        "format = 1"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "Upgrade"),
        ('treatment = "A ~ 1"', "format = 1"),
        ("format = 1\noutcom = 'Y ~ A'", "Did you mean 'outcome'"),
        ("format = 1\ntreatment = 'A ~ x'", "no outcome"),
        ("A ~ X", "not TOML"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    (path := tmp_path / "spec.toml").write_text(text)
    with pytest.raises(cm.SpecError, match=message):
        cm.Spec.from_toml(path)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        (("A ~ X + Y", "Y ~ A"), "outcome 'Y' is in the treatment formula.*A ~ X"),
        (("A ~ X", "Y ~ X"), "absent from the outcome formula.*Y ~ X \\+ A"),
        (("A ~ L", "Y ~ A", ["L ~ M + X", "M ~ L"]), "circle.*L ~ X"),
        (("A ~ L", "Y ~ A", ["L ~ X", "L ~ 1"]), "more than one"),
        (("A ~ L", "Y ~ A", "L ~ L"), "both sides"),
        (("A ~ L", "Y ~ A", "Y ~ L"), "the outcome, not a confounder"),
        (("A ~ L", "Y ~ A", "L ~ X", "~ L + X"), "'L', which is itself incomplete.*~ X"),
        (("A ~ L", "Y ~ A", None, "R ~ X"), "one-sided"),
        (("~ L", "Y ~ A"), "before the tilde"),
        (("A ~ L", "I(Y - L) ~ A"), "Compute anything else as a column"),
    ],
)
def test_mistakes_of_role(formulas, message):
    with pytest.raises(cm.CmformulaError, match=message):
        cm.Spec(*formulas).check()


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ({"Y": "weibull"}, "Unknown family"),
        ({"Y": "gamma"}, "not positive"),
        ({"Yy": "gaussian"}, "Did you mean 'Y'"),
        ({"Y": "binomial"}, "declared binomial"),
        ({"Y": "poisson"}, "not counts"),
        ({"X2": "poisson"}, "Only the outcome"),
        ({"Y": sm.families.Binomial(sm.families.links.Cauchy())}, "probit"),
    ],
)
def test_mistakes_of_family(spec, cohort, family, message):
    with pytest.raises(cm.CmformulaError, match=message):
        spec.update(family=family).check(cohort)


def test_assumed_formulas_are_ordered_and_printed(cohort):
    cohort["k"] = cohort.index % 4
    cohort["g"] = pd.Series(cohort.index % 3).mask(cohort.index % 7 == 0)
    spec = cm.Spec("A ~ X1 + X2 + factor(k) + factor(g)", "Y ~ A + X1 + X2")
    printed = str(cm.fit(spec, cohort, methods="FI").summary())
    assert "X2 ~ X1 + factor(k)  [gaussian, assumed]" in printed
    assert "g ~ X1 + factor(k) + X2  [categorical, assumed]" in printed


def test_a_dot_leaves_out_what_has_another_role(cohort):
    cohort["w"] = 1 + cohort.index % 2
    dotted, written = (
        cm.Spec("A ~ .", "Y ~ .", "X2 ~ .", "~ ."),
        cm.Spec("A ~ X1 + X2 + X3", "Y ~ X1 + X2 + X3 + A"),
    )
    tables = (
        cm.fit(each, cohort, methods=["FI", "DR"], weights="w").tidy() for each in (dotted, written)
    )
    pd.testing.assert_frame_equal(*tables)


def test_as_numeric_counts_unused_categories_as_r_does():
    data = pd.DataFrame({"f": pd.Categorical(["a", "c"], ["a", "b", "c"])})
    assert list(cm.model_matrix("~ 0 + as.numeric(f)", data).iloc[:, 0]) == [1, 3]
