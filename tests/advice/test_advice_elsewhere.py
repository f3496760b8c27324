"""The remedies for files, simulations, pooling and `ipw_regression`."""

import warnings
from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import cmformula as cm

DATA = cm.datasets.corder_yang(200, seed=1)
SPEC = cm.Spec("A ~ X1", "Y ~ A + X1")
SIMULATE = partial(cm.simulate, reps=2, methods="CC", seed=1)
FIT = partial(cm.fit, spec=SPEC, data=DATA, methods="CC")
REGRESS = partial(cm.ipw_regression, formula="Y ~ X2", data=DATA, missingness="~ X1 + A", m=2)
LINEAR = [smf.ols("Y ~ A", DATA[start::2]) for start in (0, 1)]
CAUCHIT = sm.families.Binomial(sm.families.links.Cauchy())


def generate(rng):
    return cm.datasets.corder_yang(200, seed=rng)


def binary(family, **options):
    return FIT(spec=SPEC.update(family={"Y": family}), data=DATA.assign(Y=DATA["Y"] > 0), **options)


def said(action, **arguments):
    """Its error or its warnings, and whether it came to an end."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cm.CmformulaWarning)
        try:
            action(**arguments)
        except cm.CmformulaError as error:
            return str(error), False
    return "\n".join(str(each.message) for each in caught), True


def follow(words, action, mistake, *remedies):
    assert words in said(action, **mistake)[0]
    for remedy in remedies:
        after, ended = said(action, **{**mistake, **remedy})
        assert ended and words not in after, after


OWN = {"design": generate, "spec": SPEC, "truth": 1.85}
CALLS = [
    ("needs spec=", SIMULATE, {**OWN, "spec": None}, OWN),
    (
        "truth is unknown",
        SIMULATE,
        {**OWN, "truth": None},
        OWN,
        {"design": lambda rng: (generate(rng), 2)},
    ),
    ("matches no estimate", SIMULATE, {**OWN, "truth": {"A": 2}}, OWN, {"truth": {"1 vs 0": 2}}),
    ("fixes its estimand", SIMULATE, {"design": "corder-yang", "estimand": "ATT"}, OWN),
    ("whole population", SIMULATE, {"design": "corder-yang", "subset": "X1 > -1"}, OWN),
    ("Call .fit()", cm.pool, {"results": LINEAR}, {"results": [model.fit() for model in LINEAR]}),
    ("must be a data frame", FIT, {"data": DATA.to_dict()}, {"data": DATA}),
    ("Rename all but one", FIT, {"data": DATA.rename(columns={"X3": "X1"})}, {"data": DATA}),
    ("Use logit, probit", binary, {"family": CAUCHIT}, {"family": "binomial(probit)"}),
    (
        "Recode it",
        REGRESS,
        {"data": DATA.assign(Y=np.resize(list("abc"), 200))},
        {"data": DATA.assign(Y=np.resize(list("abb"), 200))},
    ),
    (
        "has no ordinal family",
        REGRESS,
        {
            "data": DATA.assign(X1=np.exp(DATA["X1"]).mask(DATA.index % 9 == 0)),
            "family": {"X1": "ordinal"},
        },
        {"family": None, "confounders": "log(X1) ~ A"},
    ),
    (
        "look like counts",
        REGRESS,
        {"data": DATA.assign(n=3), "weights": "n"},
        {"weights": None, "frequency": "n"},
    ),
]


@pytest.mark.parametrize("advice", CALLS, ids=[row[0] for row in CALLS])
def test_the_remedy_for_a_call_works(advice):
    follow(*advice)


NUMBERS = b"".join(b"%d,%d\n" % (j, j * j) for j in range(30))
FILES = [
    ("--na", b"a,b\n" + NUMBERS + b"1,refused\n", {}, {"na": "refused"}),
    ("--na", b"a,b\n1,x\n2,y\n3,N/A\n4,x\n", {}, {"na": "N/A"}),
    ("--decimal", b"a;b\n1,234;1\n2,345;2\n", {}, {"decimal": ","}, {"decimal": "."}),
    ("--decimal", b"a\n1,5\n2,25\n", {}, {"decimal": ","}, {"sep": ";"}),
    ("--sep", b"a;b,c\np;q,r\ns;t,u\n", {}, {"sep": ";"}, {"sep": ","}),
    ("--sep", b"first name\nAnn Lee\nBo Chan\n", {}, {"sep": "space"}, {"sep": ","}),
    ("--encoding", "a,b\n1,café\n2,thé\n".encode("cp1252"), {}, {"encoding": "cp1252"}),
    ("--encoding", "a,b\n1,Москва\n2,Омск\n".encode("cp1251"), {}, {"encoding": "cp1251"}),
    ("--sep cannot", b"a;b\n1;2\n", {"sep": ";;"}, {"sep": ";"}),
    ("--decimal cannot", b"a,b\n1,2\n", {"decimal": ";"}, {"decimal": "."}),
    ("is unknown", b"a,b\n1,2\n", {"encoding": "plain"}, {"encoding": "utf-8"}),
]


@pytest.mark.parametrize("advice", FILES, ids=[row[0] for row in FILES])
def test_the_remedy_for_a_file_works(advice, tmp_path):
    words, content, *arguments = advice
    (path := tmp_path / "data.txt").write_bytes(content)
    follow(words, partial(cm.read, path), *arguments)


def test_a_sheet_can_be_chosen_as_advised(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for sheet in (book.active, book.create_sheet("second")):
        for row in (["a", "b"], [1, 2], [3, 4]):
            sheet.append(row)
    book.save(path := tmp_path / "data.xlsx")
    for mistake in ({}, {"sheet": "third"}):
        follow("--sheet", partial(cm.read, path), mistake, {"sheet": "second"}, {"sheet": 2})


def test_a_checkpoint_resumes_as_advised(tmp_path):
    run = partial(SIMULATE, **OWN, checkpoint=tmp_path / "runs.json")
    run()
    follow("repeat the call", run, {"seed": 2}, {"seed": 1}, {"checkpoint": tmp_path / "new.json"})
    follow("Pass that", run, {"choose_families": False}, {"choose_families": True})


def test_a_stored_spec_loads_as_advised(tmp_path):
    context = {"limit": 0}
    SPEC.update(treatment=". ~ I(X1 > limit)", context=context).to_toml(path := tmp_path / "s.toml")
    follow("context=", partial(cm.Spec.from_toml, path), {}, {"context": context})


def test_learners_work_as_advised():
    pytest.importorskip("sklearn")
    from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
    from sklearn.neighbors import KNeighborsRegressor

    def learn(outcome, chance=LogisticRegression, **options):
        each = {"treatment": chance(), "missingness": chance(), "outcome": outcome()}
        FIT(methods=cm.DML(each), data=DATA.assign(w=1.5 + DATA["X3"]), **options)

    linear = {"outcome": LinearRegression}
    follow("is a classifier", learn, {"outcome": LogisticRegression}, linear)
    follow(
        "predict_proba",
        learn,
        {**linear, "chance": RidgeClassifier},
        {"chance": LogisticRegression},
    )
    follow("sample_weight", learn, {"outcome": KNeighborsRegressor, "weights": "w"}, linear)


def test_the_memory_limit_can_be_raised_as_advised(monkeypatch):
    def fit_within(limit):
        monkeypatch.setenv("CMFORMULA_MEMORY_GB", limit)
        FIT(spec=SPEC.update(outcome=". ~ . + X2"), methods="FI")

    follow("CMFORMULA_MEMORY_GB", fit_within, {"limit": "0.00001"}, {"limit": "1"})
