"""The files of Excel, Stata, SPSS, SAS, Parquet and R."""

import datetime
import decimal
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from warning_codes import warns

from cmformula.readers import read
from cmformula.support.errors import DataError

FIXTURES = Path(__file__).parent / "fixtures"
TRIAL = pd.DataFrame(
    {
        "dose": ["None", "high", np.nan, "low"],
        "age": [77, np.nan, 41, 58],
        "lead": [2.52, 1.05, np.nan, -0.125],
        "smoker": pd.array([True, None, False, True], dtype="boolean"),
        "note": ['say "hi"', "a, b; c", np.nan, "Zürich"],
    }
)
pytestmark = pytest.mark.filterwarnings("error::cmformula.CmformulaWarning")


def listed(values):
    return [None if pd.isna(value) else value for value in values]


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("write_*")), ids=lambda path: path.name)
def test_text_from_r(path):
    pd.testing.assert_frame_equal(read(path), TRIAL)


@pytest.mark.parametrize(
    "name", ["trial.rds", "trial_xz_v2.rds", "trial_ascii.rds", "one_frame.rda"]
)
def test_data_frames_from_r(name):
    dose = pd.Categorical(TRIAL["dose"], ["None", "low", "high"])
    pd.testing.assert_frame_equal(read(FIXTURES / name), TRIAL.assign(dose=dose))


def test_the_kinds_of_column_in_r():
    frame = read(FIXTURES / "workspace.rda", sheet="kinds")
    assert frame["id"].to_dict() == {"ann": 1, "bob": 2, "cy": 3}
    assert frame["grade"].dtype == pd.CategoricalDtype(["b", "c", "a"], ordered=True)
    assert listed(frame["gap"]) == ["x", None, "y"]
    assert listed(frame["day"]) == [pd.Timestamp("2024-01-31"), None, pd.Timestamp("1960-01-01")]
    assert frame["time"].iloc[0] == pd.Timestamp("2024-01-31 12:00", tz="UTC")
    assert listed(frame["code"]) == ["100", None, "2.5"]
    assert listed(frame["scaled"]) == [-1, 0, 1]
    assert listed(frame["wrapped"]) == ["u", "v", "u"]
    assert listed(frame["sex"]) == ["female", "male", None]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("workspace.rda", "'trial', 'kinds'.*--sheet"),
        ("vector.rds", "no data frame"),
        ("same_names.rds", "more than one column is called 'a'"),
        ("matrix_column.rds", "column 'm' is a list, a matrix"),
        ("with_raw.rda", "a raw vector.*saveRDS"),
        ("huge.rds", "limit of 100,000,000 cells"),
    ],
)
def test_r_files_that_are_refused(name, message):
    with pytest.raises(DataError, match=message):
        read(FIXTURES / name)


def workbook(folder, change=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(sheet)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_excel(tmp_path):
    TRIAL.to_excel(tmp_path / "trial.xlsx", startrow=2, startcol=1, na_rep="#N/A")
    pd.testing.assert_frame_equal(read(tmp_path / "trial.xlsx"), TRIAL)


def test_numbers_in_excel_need_no_decimal_mark_but_text_does(tmp_path):
    path = workbook(tmp_path, Data=[["x", "y"], [1.234, "1,234"], [2, 5]])
    with pytest.raises(DataError, match="--decimal"):
        read(path)
    assert read(path, decimal=",").to_dict("list") == {"x": [1.234, 2], "y": [1.234, 5]}


def test_sheets(tmp_path):
    path = workbook(tmp_path, One=[["x"], [1]], Two=[["x"], [2]])
    with pytest.raises(DataError, match="'One', 'Two'.*--sheet"):
        read(path)
    with pytest.raises(DataError, match="Did you mean 'Two'"):
        read(path, sheet="two")
    assert [read(path, sheet=sheet)["x"][0] for sheet in ("Two", 2, "3")] == [2, 1, 2]


def test_what_a_sheet_does_not_show(tmp_path):
    rows = [["x", "y"], ["a", 1], [None, 2]]
    with pytest.raises(DataError, match="formula in cell B4"):
        read(workbook(tmp_path, Data=[*rows, ["b", "=B2+1"]]))
    with warns("merged-cells", "line 2"):
        read(workbook(tmp_path, lambda sheet: sheet.merge_cells("A2:A3"), Data=rows))
    path = workbook(tmp_path, lambda s: s.row_dimensions.group(2, hidden=True), Data=rows)
    with warns("hidden-rows", "1 row"):
        assert len(read(path)) == 2


def test_old_excel():
    with warns("lines-left-out", "Lead study"):
        frame = read(FIXTURES / "study.xls")
    assert [listed(values) for _, values in frame.items()] == [
        [1, 2],
        [1.234, None],
        [True, False],
        ["2024-01-31", None],
    ]


@pytest.mark.parametrize("kind", ["dta", "sav", "por", "xport"])
def test_statistical_packages(tmp_path, kind):
    expected = TRIAL[["dose", "age", "lead"]].rename(columns=str.upper)
    stored = expected.fillna({"DOSE": ""}).astype({"DOSE": object})
    getattr(pyreadstat, f"write_{kind}")(stored, str(tmp_path / "trial"))
    pd.testing.assert_frame_equal(read(tmp_path / "trial"), expected)


def test_stata_labels_and_special_missing_values(tmp_path):
    path = tmp_path / "trial.dta"
    pyreadstat.write_dta(
        pd.DataFrame({"dose": [2, 0, "a"], "x": [1.5, "b", 2.5]}),
        str(path),
        variable_value_labels={"dose": {0: "None", 2: "High", "a": "Refused"}},
        missing_user_values={"dose": ["a"], "x": ["b"]},
    )
    frame = read(path)
    assert listed(frame["dose"]) == ["High", "None", None]
    assert list(frame["dose"].cat.categories) == ["None", "High"]
    assert listed(frame["x"]) == [1.5, None, 2.5]


def test_old_stata_names_no_encoding(tmp_path):
    path = tmp_path / "old.dta"
    pd.DataFrame({"x": ["è"]}).to_stata(path, version=114, write_index=False)
    with warns("encoding-guessed", "--encoding"):
        assert read(path)["x"][0] == "è"
    assert read(path, encoding="cp1250")["x"][0] == "č"


def test_spss_labels_and_user_missing_values(tmp_path):
    path = tmp_path / "trial.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"sex": [2, 1, 9], "age": [30, 99, -2], "site": ["a", "x", "b"]}),
        str(path),
        variable_value_labels={"sex": {1: "male", 2: "female", 9: "?"}, "age": {99: "Refused"}},
        missing_ranges={"sex": [9], "age": [{"lo": -9, "hi": -1}], "site": ["x"]},
    )
    with warns("partly-labelled", "99 = 'Refused'.*--na"):
        assert listed(read(path)["age"]) == [30, 99, None]
    frame = read(path, na="Refused")
    assert listed(frame["age"]) == [30, None, None]
    assert listed(frame["sex"]) == ["female", "male", None]
    assert listed(frame["site"]) == ["a", None, "b"]


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_a_file_that_is_cut_short(tmp_path, kind):
    path = tmp_path / "trial"
    getattr(pyreadstat, f"write_{kind}")(pd.DataFrame({"x": np.arange(500.0)}), str(path))
    path.write_bytes(path.read_bytes()[:-1001])
    with pytest.raises(DataError, match="damaged"):
        read(path)


def test_parquet(tmp_path):
    path = tmp_path / "trial.parquet"
    expected = TRIAL.assign(dose=pd.Categorical(TRIAL["dose"], ["None", "low", "high"]))
    expected.to_parquet(path)
    pd.testing.assert_frame_equal(read(path), expected)
    expected.set_index("lead").to_parquet(path)
    assert listed(read(path, na="1.05")["lead"]) == [2.52, None, None, -0.125]
    columns = {
        "id": [2**60 + 1, None],
        "n": [1, None],
        "price": [decimal.Decimal("1.25"), None],
        "day": [datetime.date(2024, 1, 31), None],
    }
    pq.write_table(pa.table(columns), path)
    first = [values[0] for _, values in read(path).items()]
    assert first == [2**60 + 1, 1, 1.25, pd.Timestamp("2024-01-31")]


@pytest.mark.parametrize("name", ["trial.sas7bdat", "trial.zsav"])
def test_files_that_haven_wrote(name):
    frame = read(FIXTURES / name)
    pd.testing.assert_frame_equal(frame.drop(columns="stay"), TRIAL[["dose", "age", "lead"]])
    assert listed(frame["stay"].dt.total_seconds() / 3600) == [30, 1, None, 0]


def test_an_untidy_factor_and_a_far_date():
    frame = read(FIXTURES / "untidy.rds")
    assert listed(frame["sex"]) == [None, "Male", "Female", "Male", None]
    assert list(frame["sex"].cat.categories) == ["Female", "Male"]
    assert listed(frame["end"].dt.year) == [9999, 2024, None, None, None]


def test_spellings_in_a_typed_file(tmp_path):
    sex = pd.Series(["Male", " Male", "male", " "], dtype=object)
    pyreadstat.write_dta(pd.DataFrame({"sex": sex}), str(tmp_path / "file"))
    with warns("levels-spelt-alike", "'Male' and 'male'"):
        assert listed(read(tmp_path / "file")["sex"]) == ["Male", "Male", "male", None]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_cut_between_its_records(tmp_path, version):
    """Version 5 does not count its rows, so a cut that is also between two rows cannot be seen."""
    path, table = (
        tmp_path / "file",
        pd.DataFrame(np.arange(300.0).reshape(100, 3), columns=[*"XYZ"]),
    )
    pyreadstat.write_xport(table, str(path), file_format_version=version)
    content = path.read_bytes()
    pd.testing.assert_frame_equal(read(path), table)
    counted = re.search(rb"OBSV8   HEADER RECORD!{7}[ 0]*100", content)  # not by every writer
    for records in (1, 2, 4, 20, *([3, 6] if counted else [])):
        path.write_bytes(content[: -80 * records])
        with pytest.raises(DataError, match="cut short"):
            read(path)


def rewritten(path, change, name="changed.xlsx"):
    """A copy of a workbook, with `change(member, content)` for the content of each member."""
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(path.with_name(name), "w") as new:
        for member in old.namelist():
            new.writestr(member, change(member, old.read(member)))
    return path.with_name(name)


def prefixed(member, content):
    if "worksheets/" not in member:
        return content
    return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", content).replace(b"xmlns=", b"xmlns:x=")


def test_a_sheet_whose_tags_have_a_prefix(tmp_path):
    rows = [["x", "y"], ["a", 1], [None, 2]]
    with pytest.raises(DataError, match="formula in cell B4"):
        read(rewritten(workbook(tmp_path, Data=[*rows, ["b", "=B2+1"]]), prefixed))
    path = workbook(tmp_path, lambda sheet: sheet.merge_cells("A2:A3"), Data=rows)
    with warns("merged-cells", "line 2"):
        read(rewritten(path, prefixed))
    path = workbook(tmp_path, lambda s: s.row_dimensions.group(2, hidden=True), Data=rows)
    with warns("hidden-rows", "1 row"):
        read(rewritten(path, prefixed))


def test_escaped_control_characters(tmp_path):
    path = workbook(tmp_path, Data=[["sex_x000D_", "y"], ["Male_x000D_", 1], ["Male", 2]])
    assert read(path)["sex"].tolist() == ["Male", "Male"]


def test_a_workbook_with_macros(tmp_path):
    TRIAL.to_excel(tmp_path / "trial.xlsx", index=False)
    plain = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml"
    macros = b"application/vnd.ms-excel.sheet.macroEnabled.main+xml"
    path = rewritten(tmp_path / "trial.xlsx", lambda _, xml: xml.replace(plain, macros), "a.xlsm")
    with zipfile.ZipFile(path, "a") as archive:
        assert macros in archive.read("[Content_Types].xml")
        archive.writestr("xl/vbaProject.bin", b"\xd0\xcf\x11\xe0")
    pd.testing.assert_frame_equal(read(path), TRIAL)


def test_padded_words_are_not_taken_for_numbers(tmp_path):
    (tmp_path / "a.csv").write_text("sex,y\nMale,1\nMale ,2\nFemale,3\n")
    assert read(tmp_path / "a.csv")["sex"].tolist() == ["Male", "Male", "Female"]


def test_dates_with_dots_are_not_taken_for_numbers(tmp_path):
    (tmp_path / "a.csv").write_text("day,y\n05.01.2024,1\n14.01.2024,2\n")
    assert read(tmp_path / "a.csv")["day"].tolist() == ["05.01.2024", "14.01.2024"]
