"""Delimited text gives the clean file's data, or a message that names the cause."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from warning_codes import warns

from cmformula.readers import delimited, quick, read
from cmformula.readers.request import Request
from cmformula.support.errors import DataError

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "id,dose,lead,city\n1,None,2.52,Zürich\n2,low,NA,São Paulo\n3,high,1200.5,Oslo\n"
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3],
        "dose": ["None", "low", "high"],
        "lead": [2.52, np.nan, 1200.5],
        "city": ["Zürich", "São Paulo", "Oslo"],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(params=["careful", "quick"])
def load(request, tmp_path, monkeypatch):
    """Every case runs as a small file and as a large one would."""
    monkeypatch.setattr(delimited, "QUICK_FROM", 0 if request.param == "quick" else 10**9)

    def load(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return load


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "declared": "sep=;\n" + GERMAN,
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "german thousands": GERMAN.replace("1200", "1.200"),
    "french thousands": GERMAN.replace("1200", "1\u202f200"),
    "swiss thousands": CLEAN.replace("1200", "1'200"),
    "full width": CLEAN.replace("2.52", "２．５２"),
    "padded": CLEAN.replace(",", " ,\t "),
    "padded quotes": CLEAN.replace("low", ' "low" '),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n"),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "aligned": CLEAN.replace("São Paulo", '"São Paulo"').replace(",", " \t "),
    **{f"missing as {m!r}": CLEAN.replace("NA", m) for m in ["", ".", "#N/A", " NA ", "NaN"]},
}


@pytest.mark.parametrize("name", SAME)
def test_same_data_without_a_word(load, name):
    pd.testing.assert_frame_equal(load(SAME[name]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "code", "named"),
    [
        (CLEAN.encode("cp1252"), "encoding-guessed", "'Zürich' in line 2.*--encoding"),
        ("Lead study\n\n" + CLEAN, "lines-left-out", "line 1 .'Lead study'"),
        ("Lead study,,,\nYear,2024,,\n,,,\n" + CLEAN, "lines-left-out", "line 2 .'Year 2024'"),
        ("Lead, by dose, 2024\n" + CLEAN, "lines-left-out", "line 1 .'Lead"),
        ("Lead, dose, city, all\n\n" + CLEAN, "lines-left-out", "line 1 .'Lead"),
        ("Blei, 2024\n" + GERMAN, "lines-left-out", "line 1 .'Blei"),
        ("# a\n# b\n# c\n# d\n# e\n# f\n" + CLEAN, "lines-left-out", "and 2 more"),
        (CLEAN + "Total,,1203.02,\n", "lines-left-out", "line 5 .'Total"),
        (CLEAN + "\nSource: registry\n", "lines-left-out", "line 6 .'Source"),
        (CLEAN.replace("\n2,", "\n,,,\n2,"), "lines-left-out", "1 row .* line 3"),
        (CLEAN.replace("\n2,", "\nid,dose,lead,city\n2,"), "lines-left-out", "line 3"),
        (CLEAN.replace("NA", "#DIV/0!"), "read-as-missing", "'#DIV/0!'"),
        (CLEAN.replace("\n", ",\n").replace("city,", "city"), "header-short", "add a header cell"),
        (
            CLEAN.replace("2.52", '"2,52"').replace("1200.5", '"1200,5"'),
            "decimal-mark-guessed",
            "--decimal",
        ),
    ],
)
def test_same_data_with_a_warning(load, content, code, named):
    with warns(code, named):
        pd.testing.assert_frame_equal(load(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message", "options", "x"),
    [
        ("x;y\n1,234;1\n12;2\n", "1234 or 1.234.*--decimal", {"decimal": ","}, [1.234, 12]),
        ('x,y\n"1,234",1\n12,2\n', "--decimal", {"decimal": "."}, [1234, 12]),
        ("x\ty\n1.234\t1\n2.000\t2\n", "--decimal", {"decimal": ","}, [1234, 2000]),
        ("x\n1,5\n2,5\n", "--decimal", {"decimal": ","}, [1.5, 2.5]),
        ("x\n1,5\n2,5\n", "--sep", {"sep": ","}, None),
        ("x;y,z\na;b,c\nd;e,f\n", "--sep", {"sep": ";"}, ["a", "d"]),
        ("x~y\n1~2\n3~4\n", "--sep '~'", {"sep": "~"}, [1, 3]),
        ("x\nAnn Lee\nBob Ray\n", "--sep", {"sep": ","}, ["Ann Lee", "Bob Ray"]),
        ("x,y\nМосква,1\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, ["Москва"]),
    ],
)
def test_an_option_settles_an_ambiguous_file(load, content, message, options, x):
    with pytest.raises(DataError, match=message):
        load(content)
    if x is None:
        with warns("header-short"):
            assert load(content, **options)["x"].tolist() == [5, 5]
    else:
        assert load(content, **options)["x"].tolist() == x


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("low,NA", "low"), "line 3 .* has 3 cells where 4"),
        (CLEAN.replace("São Paulo", "São, Paulo"), "line 3 .* has 5 cells where 4"),
        (CLEAN + "4,lo", "line 5 .* has 2 cells"),
        (CLEAN.replace("low", '"low'), "line 3 has a quotation mark"),
        (CLEAN.replace("city", "dose"), "more than one column is called 'dose'"),
        (CLEAN.partition("\n")[2], "values where column names are expected"),
        ("age,mass\nyears,kg\n1,2\n3,4\n5,6\n", "both line 1 .* and line 2"),
        ("x;y\n1,5;2.5\n", "both decimal points"),
        ("x,y\n1,2,3\n1,5,6\n", "not distinct row names"),
        ("x,y\n", "no rows"),
        ("\n \n", "no rows"),
        (CLEAN.encode() + b"4,low,1,K\xf6ln\n", "line 5 is not UTF-8"),
    ],
)
def test_a_faulty_file_is_refused(load, content, message):
    with pytest.raises(DataError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("content", "code", "named", "x"),
    [
        ("x,y\n1,1\n<0.5,2\n3,4\n", "read-as-text", "'<0.5'.*data row 2.*--na", ["1", "<0.5", "3"]),
        ("x,y\n5%,1\n7%,2\n", "read-as-text", "save them bare", ["5%", "7%"]),
        ("x,y\nN/A,1\nyes,2\n", "missing-value-level", "N/A", ["N/A", "yes"]),
        ("x,y\nyes,1\nYes,2\n", "levels-spelt-alike", "'yes' and 'Yes'", ["yes", "Yes"]),
        ("x;y\n1.234;0,5\n12;2\n", "decimal-mark-guessed", "1234", [1234, 12]),
        (f"x,y\n{10**22 + 1},1\n2,2\n", "read-as-text", str(10**22 + 1), [str(10**22 + 1), "2"]),
        ('y,x\n1,"\n2,b\n3,"\n4,c\n', "stray-quotes", "line 2", ["\n2,b\n3,".strip(), "c"]),
        ("x,y\n1,1\n2,1\n3,1\n4,1\n10,4\n", "totals-kept", "x, y", [1, 2, 3, 4, 10]),
        ("x,y\na,1\nSubtotal,1\nb,2\n", "totals-kept", "Subtotal", ["a", "Subtotal", "b"]),
        ("x,,z\n1,2,3\n4,5,6\n", "unnamed-columns", "V2", [1, 4]),
        ("x\n1\n\n3\n", "empty-lines", None, [1, np.nan, 3]),
    ],
)
def test_a_doubtful_reading_is_reported(load, content, code, named, x):
    with warns(code, named):
        assert load(content)["x"].equals(pd.Series(x))


def test_further_markers(load):
    frame = load("x,y,z\n-99.0,?,a\n1.5,2,?\n-99,3,b\n", na=["-99", "?"])
    assert frame.isna().sum().tolist() == [2, 1, 1]
    assert frame.sum(numeric_only=True).tolist() == [1.5, 5]
    assert load("x,y\nNone,1\na,2\n", na="None")["x"].isna().tolist() == [True, False]


def test_rows_with_missing_values_stay(load):
    assert len(load("x,y,z\nann,1,2\nNA,NA,NA\nbob,,\n")) == 3


def test_logicals(load):
    frame = load("a,b,c,sex\nTRUE,True,T,F\nNA,False,F,F\nFALSE,True,T,F\n")
    assert frame["a"].equals(pd.Series([True, None, False], dtype="boolean"))
    assert frame["b"].equals(pd.Series([True, False, True]))
    assert frame["c"].equals(frame["b"])
    assert frame["sex"].tolist() == ["F"] * 3


def test_row_names_become_the_index(load):
    frame = load('"x"\n"Mazda RX4" 21\n"Valiant" 18.1\n')
    assert frame["x"].to_dict() == {"Mazda RX4": 21, "Valiant": 18.1}


def test_row_names_do_not_decide_the_decimal_mark(load):
    frame = load('"";"x"\n"1";0,5\n"1.1";2\n"1.10";3\n')
    assert frame["x"].to_dict() == {"1": 0.5, "1.1": 2, "1.10": 3}


def test_a_title_above_a_table_of_words(load):
    with warns("lines-left-out", "Lead"):
        assert list(load("Lead, 2024\n\nx,y\n" + "a,b\nc,d\n" * 3)) == ["x", "y"]


def test_numbers_come_back_exactly(load):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=500) * 10.0 ** rng.integers(-300, 12, 500),
            "id": rng.integers(2**60, 2**63 - 1, 500),
        }
    )
    assert load(frame.to_csv()).equals(frame)
    assert load(frame.to_csv(sep=";", decimal=",")).equals(frame)


def test_faults_far_down_a_large_file_are_found(load):
    rows = "x;y\n" + "1;2\n" * 300
    assert load(rows + "1,5;2\n")["x"].iloc[-1] == 1.5
    with pytest.raises(DataError, match="line 302"):
        load(rows + "1\n1;2\n")
    with pytest.raises(DataError, match="line 302"):
        load(rows + f"1\n1;{10**19}\n")
    with pytest.raises(DataError, match="--decimal"):
        load(rows + "1.000;2\n")


def test_a_clean_file_takes_the_quick_way():
    text = "x,y,z\n" + '1.5,"a, b",NA\n2,"c""",3\nNA,NA,NA\n' * 200
    assert quick.read_clean(text, ",", Request("data.csv")) is not None
    request = Request("data.csv")
    _, columns, _ = quick.read_clean(text + "4,d,5\nTotal,,605\n\nSource: x\n", ",", request)
    assert len(columns[0]) == 601
    assert "line 603 ('Total 605'), line 605" in request.notes[0].text


CELLS = ["1", "-2", "1.5", "1,5", "1.234", "", "NA", " NA", ".", "a", "None", '"q"', '"a;b"', "nan"]
CELLS += ["TRUE", "false", "inf", "1e3", " 7 ", "-99", "Total", "9" * 19, "1.", "+3", "x y"]


@settings(
    max_examples=50,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    rows=st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=3), min_size=1, max_size=3),
    sep=st.sampled_from(",;\t "),
    first=st.sampled_from(["1", "0.5", "a", "TRUE"]),
    last=st.booleans(),
)
def test_the_quick_way_agrees_with_the_careful_way(tmp_path, monkeypatch, rows, sep, first, last):
    usual = [first, "2", "3"]
    table = [["x", "y", "z"], *[usual] * 230, *rows, *[usual] * last]
    path = tmp_path / "data.csv"
    path.write_text("\n".join(sep.join(row) for row in table))
    outcomes = []
    for threshold in (0, 10**9):
        monkeypatch.setattr(delimited, "QUICK_FROM", threshold)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                frame = read(path, sep=sep, na="-99")
                outcomes.append((frame.to_csv(), list(frame.dtypes), len(caught)))
            except DataError:
                outcomes.append(None)
    assert outcomes[0] == outcomes[1]


def test_the_lead_study():
    path = Path(__file__).parents[2] / "../shared/data/nhanes_lead.txt"
    if not path.exists():
        pytest.skip("the lead study is not at ../shared/data/nhanes_lead.txt")
    frame = read(path)
    assert frame.shape == (3340, 18)
    assert frame.iloc[0][["id", "smoking", "lead", "age"]].tolist() == [41493, 1, 2.52, 77]
