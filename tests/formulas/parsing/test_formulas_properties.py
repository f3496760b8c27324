"""Any text gives a design or a FormulaError, runs no code, and is printed so as to read back."""

import builtins
import os
import pickle
from contextlib import contextmanager
from random import Random
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import cmformula as cm
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, quoted
from cmformula.formulas.vocabulary.functions import FUNCTIONS

SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("CMFORMULA_EXAMPLES", 100)),
    suppress_health_check=list(HealthCheck),
)
DATA = pd.DataFrame(
    {
        "y": np.arange(8.0),
        "x": [0.5, 1.5, np.nan, 2, 7, 3, 4, 9],
        "k": [1, 2, 3, 1, 2, 3, 1, 2],
        "b": [True, False] * 4,
        "g": ["u", "v", None, "w"] * 2,
        "o": pd.Categorical(list("lhmllhmm"), list("lmh"), ordered=True),
        "a b": [-1.0, 0, 1, 2, 3, 4, 5, 6],
        "none": np.nan,
    }
)
COLUMNS = ["x", "k", "b", "g", "o", "`a b`", "y", "none"]
CONSTANTS = [
    *("0", "1", "2", "3", "2", "0.5", "-1", "1e308", "0.30000000000000004", "Inf", "NA", "NULL"),
    *("TRUE", "F", "pi", "'u'", "'\\n\"'", "''", "c(1, 2)", "c('u', 'v', 'w')", "1:3", "Sum", "."),
]
OPERATORS = [*"++-*:/^<&|", "**", "%in%", "%%", "%/%", "==", "!=", ">="]
KEYS = ["df", "degree", "knots", "raw", "levels", "labels", "ref", "base", "sep", "`TRUE`", "x"]
CALLABLE = sorted([*FUNCTIONS, "np.log", "np.where", "np.clip", "np.power", "Q"])
PAYLOADS = [
    "__import__('os').environ.setdefault('CMFORMULA_RAN', '1')",
    "exec(\"import os; os.environ['CMFORMULA_RAN'] = '1'\")",
    "eval('1')",
    "x.__class__",
    "x.sum()",
    "np.load('x')",
    "np.log.__call__(x)",
    "(lambda: x)()",
    "[v for v in x]",
    "f'{x}'",
    "Sys.setenv(CMFORMULA_RAN = 1)",
]


def expression(random, depth):
    """Text in the shape of the grammar, sensible often enough to reach the evaluator."""
    shape = random.choice(["leaf", "call", "call", "call", "binary", "binary", "wrapped"])
    if not depth or shape == "leaf":
        return random.choice(COLUMNS if random.random() < 0.75 else CONSTANTS)
    first = expression(random, depth - 1)
    if shape == "binary":
        return f"{first} {random.choice(OPERATORS)} {expression(random, depth - 1)}"
    if shape == "wrapped":
        return random.choice(["({})", "I({})", "-{}", "!{}", "{{{}}}", "[{}]"]).format(first)
    arguments = [first]
    for _ in range(random.choice([0, 0, 0, 1, 1, 2, 3])):
        key = f"{random.choice(KEYS)} = " if random.random() < 0.25 else ""
        value = random.choice(CONSTANTS) if random.random() < 0.7 else expression(random, depth - 1)
        arguments.append(key + value)
    return f"{random.choice(CALLABLE)}({', '.join(arguments)})"


def formula_text(random):
    return random.choice(["y ~ ", "~ ", ""]) + expression(random, random.randint(1, 3))


@contextmanager
def no_code_runs():
    """Fails if any text is compiled or run. Imports pass code objects or bytes, not text."""
    ran = []

    def watch(name):
        original = getattr(builtins, name)

        def watched(source, *args, **kwargs):
            if isinstance(source, str):
                ran.append(source)
            return original(source, *args, **kwargs)

        return watched

    with mock.patch.multiple(builtins, **{n: watch(n) for n in ("eval", "exec", "compile")}):
        yield
    assert not ran
    assert "CMFORMULA_RAN" not in os.environ


@pytest.fixture(scope="module", autouse=True)
def _imports_done():
    """Libraries compile text of their own as they are first imported."""
    cm.model_matrix("poly(x, 2) + ns(x, 2) + o + C(g, sum) + as.numeric(factor(g))", DATA)


def outcome(text):
    with no_code_runs():
        try:
            design = cm.model_matrix(text, DATA)
        except cm.FormulaError:
            return None
    assert len(design) == len(DATA)
    assert design.to_numpy().dtype == float or design.empty
    return design


def check(text):
    """Returns whether the text gave a design."""
    design = outcome(text)
    try:
        printed = str(Formula.read(text))
    except cm.FormulaError:
        assert design is None
        return False
    printed.encode("utf-8")
    assert str(Formula.read(printed)) == printed
    again = design if printed == text else outcome(printed)
    assert again is None if design is None else design.equals(again)
    return design is not None


def test_the_watch_sees_evaluation():
    with pytest.raises(AssertionError), no_code_runs():
        eval("1")


@SEEDED
@given(st.text() | st.text("xkg.01 ~+-*/:^%()[]{},=<>!&|'\"`\\#\n_Ie"))
@example("")
@example("I(g == '\ud800\\U{1F600}\\x41')")
@example("`\\UFFFFFFFF`")
def test_arbitrary_text(text):
    check(text)


@SEEDED
@given(st.randoms(use_true_random=True))
def test_text_shaped_like_the_grammar(random):
    for _ in range(4):
        check(formula_text(random))


@SEEDED
@given(st.randoms(use_true_random=True), st.text(max_size=2) | st.sampled_from(PAYLOADS))
def test_damaged_formulas(random, insert):
    text = formula_text(random)
    at = random.randrange(len(text))
    check(text[:at] + insert + text[at + random.randint(0, 2) :])


def test_the_generator_reaches_designs():
    assert sum(check(formula_text(Random(seed))) for seed in range(100)) >= 15


@pytest.mark.parametrize("payload", PAYLOADS)
def test_code_is_refused(payload):
    for frame in ("y ~ {}", "y ~ I({})", "y ~ {{{}}}", "y ~ Q({})", "y ~ C(g, {})"):
        assert outcome(frame.format(payload)) is None


@SEEDED
@given(st.text() | st.sampled_from([*PAYLOADS, ".", "TRUE", "1", "x + z", "log(x)", "pi", "`"]))
def test_a_name_is_never_evaluated(name):
    data = pd.DataFrame({name: [2.0, 3.0]})
    spelt = quoted(name)
    with no_code_runs():
        design = cm.model_matrix(f"0 + . + I({spelt}^2) + scale({spelt}, FALSE, 2)", data)
    assert design.to_numpy().tolist() == [[2, 4, 1], [3, 9, 1.5]]
    assert design.columns[0] == spelt


@pytest.mark.parametrize("payload", PAYLOADS)
def test_a_level_is_never_evaluated(payload):
    with no_code_runs():
        design = cm.model_matrix("0 + g", pd.DataFrame({"g": [payload, "zz"]}))
    assert list(design) == [f"g{payload}", "gzz"]


@SEEDED
@given(st.floats(min_value=0, allow_nan=False) | st.text())
def test_constants_read_back_exactly(value):
    (argument,) = Formula.read(f"I({Node('constant', value).text})").right.args
    assert argument.value == value


def test_a_saved_specification_gives_the_same_design(tmp_path):
    outcome = (
        "y ~ b * `a b` + I(x * 0.1 > 0.30000000000000004) + C(o, Sum) + {k ** 2}  # a remark\n"
        "  + I(g %in% ['u', 'say \"\\t\"']) + (x > 2):b"
    )
    spec, data = cm.Spec("b ~ 1", outcome), DATA.replace({"g": {"w": 'say "\t"'}})
    spec.to_toml(tmp_path / "spec.toml")
    for copy in (cm.Spec.from_toml(tmp_path / "spec.toml"), pickle.loads(pickle.dumps(spec))):
        assert cm.model_matrix(copy.outcome, data).equals(cm.model_matrix(outcome, data))
