"""One table, through every kind of file and frame, gives one result."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from noted import notes

import cmformula as cm
from cmformula.data.frame import collation_key
from cmformula.data.ingest import Source
from cmformula.data.levels import trimmed
from cmformula.spec.screening import label_codes

SPEC = cm.Spec("A ~ x + g", "Y ~ A + x + g")
ROWS = np.arange(90)


def texts(table):
    return [name for name in table if table[name].dtype == object]


def as_factors(table):
    """Factors of the raw text, as R or pandas would make them from a file read as it is."""

    def factor(values):
        levels = sorted(values.dropna().unique(), key=lambda level: collation_key(trimmed(level)))
        return pd.Categorical(values, levels)

    return table.assign(**{name: factor(table[name]) for name in texts(table)})


def arrow(table):
    return pa.Table.from_pandas(table, preserve_index=False)


def polars_categorical(table):
    return pl.from_arrow(arrow(table)).with_columns(pl.col(pl.String).cast(pl.Categorical))


def polars_enum(table):
    factors = as_factors(table)
    enums = {name: pl.Enum(list(factors[name].cat.categories)) for name in texts(table)}
    return pl.from_arrow(arrow(table)).cast(enums)


FRAMES = {
    "pandas objects": lambda t: t,
    "pandas strings": lambda t: t.convert_dtypes(),
    "pandas on Arrow": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "pandas categories": as_factors,
    "pandas on Arrow dictionaries": lambda t: arrow(as_factors(t)).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "Arrow": arrow,
    "Arrow batch": lambda t: arrow(t).to_batches()[0],
    "Arrow dictionaries": lambda t: arrow(as_factors(t)),
    "Arrow chunks": lambda t: pa.concat_tables(
        [arrow(as_factors(t))[:7], arrow(as_factors(t))[7:]]
    ),
    "polars": lambda t: pl.from_arrow(arrow(t)),
    "polars lazy": lambda t: pl.from_arrow(arrow(t)).lazy(),
    "polars Categorical": polars_categorical,
    "polars Enum": polars_enum,
    "Arrow from polars Categorical": lambda t: polars_categorical(t).to_arrow(),
    "Arrow from polars Enum": lambda t: polars_enum(t).to_arrow(),
}


def without_gaps_in_text(table):
    return table.assign(**{n: table[n].fillna("").astype(object) for n in texts(table)})


FILES = {
    "csv": lambda t, path: t.to_csv(path, index=False),
    "xlsx": lambda t, path: t.to_excel(path, index=False),
    "dta": lambda t, path: pyreadstat.write_dta(without_gaps_in_text(t), str(path)),
    "sav": lambda t, path: pyreadstat.write_sav(without_gaps_in_text(t), str(path)),
    "xpt": lambda t, path: pyreadstat.write_xport(without_gaps_in_text(t), str(path)),
    "parquet": lambda t, path: pq.write_table(arrow(t), path),
    "factors.parquet": lambda t, path: pq.write_table(arrow(as_factors(t)), path),
    "categorical.parquet": lambda t, path: polars_categorical(t).write_parquet(path),
    "enum.parquet": lambda t, path: polars_enum(t).write_parquet(path),
    "rds": lambda t, path: rdata.write_rds(path, without_gaps_in_text(t)),
}

# Early versions of polars leave no mark on the categories that they write.
if not pl.DataFrame({"a": ["x"]}).cast(pl.Categorical).to_arrow().schema.field(0).metadata:
    del FRAMES["Arrow from polars Categorical"], FRAMES["Arrow from polars Enum"]
    del FILES["categorical.parquet"], FILES["enum.parquet"]


def routes(table, folder):
    for name, make in FRAMES.items():
        yield name, make(table)
    for name, write in FILES.items():
        write(table, folder / f"table.{name}")
        yield name, cm.read(folder / f"table.{name}")


def table_of(seed, arms, groups):
    rng = np.random.default_rng(seed)
    x, g, a = rng.normal(size=90), rng.permutation(ROWS % len(groups)), rng.permutation(ROWS % 2)
    return pd.DataFrame(
        {
            "A": pd.Series(np.array(arms, dtype=object)[a], dtype=object),
            "g": pd.Series(np.array(groups, dtype=object)[g], dtype=object),
            "x": np.where(rng.random(90) < 0.2, np.nan, x.round(3)),
            "Y": (2 * a + x + g + rng.normal(size=90)).round(3),
        }
    )


def untidy(table, seed):
    """The same table, with padded and decomposed levels and with blanks for its gaps."""
    rng = np.random.default_rng(seed)

    def spoil(level):
        if level is None:
            return [None, "", " ", "\u00a0"][rng.integers(4)]
        return ["{}", "{}", " {}", "{} ", "\u00a0{}"][rng.integers(5)].format(
            level.replace("é", "e\u0301") if rng.random() < 0.5 else level
        )

    spoilt = {n: pd.Series(list(map(spoil, table[n])), dtype=object) for n in texts(table)}
    return table.assign(**spoilt)


def result(data, spec=SPEC, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cm.CmformulaWarning)
        fit = cm.fit(spec, data, methods="CC", estimators=["AIPW", "regression"], seed=1, **options)
    table = fit.tidy()
    numbers = table[["estimate", "std_error", "n"]].to_numpy().round(9).tolist()
    return table["term"].tolist(), numbers, [str(each.message) for each in caught]


WORDS = ["drug", "placebo", "Treated", "control", "élan", "Zeta", "low dose", "None"]


@settings(max_examples=5, phases=[Phase.generate])
@given(st.integers(0, 999), st.permutations(WORDS))
def test_one_table_gives_one_result_by_every_route(tmp_path_factory, seed, words):
    table = table_of(seed, words[:2], [*words[2:5], None])
    expected = result(table)
    for name, data in routes(untidy(table, seed), tmp_path_factory.mktemp("routes")):
        assert result(data) == expected, name


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (["Male", "male", "Female"], "'male' and 'Male' are used as two levels"),
        (["2023-01-01", "2023-02-01", "2024-01-31"], "holds dates"),
        (["01/02/2023", "01/03/2023", "31/01/2024"], "holds dates"),
        (["<5", "5", "6", "7"], "numbers stored as"),
        (["a", "b", "N/A"], "'N/A' is used as a level"),
    ],
)
def test_a_doubtful_column_is_caught_by_every_route(tmp_path, groups, message):
    for name, data in routes(table_of(1, ["a", "b"], groups), tmp_path):
        try:
            said = result(data)[2]
        except cm.DataError as error:
            said = [str(error)]
        assert any(message in text for text in said), name


@pytest.mark.parametrize("groups", [[1, 2, 3], ["1", "2", "3"], ["0", "1", "2", "3+"]])
def test_numbered_categories_are_no_mistake(groups):
    table = table_of(1, ["a", "b"], groups).astype({"g": "category"})
    assert not [text for text in result(table)[2] if "numbers" in text]


def test_factor_and_tolower_settle_the_doubts():
    table = table_of(1, ["a", "b"], ["2023-01-01", "2023-02-01", "2024-01-31"])
    assert not result(table, cm.Spec("A ~ x", "Y ~ A + x + factor(g)"))[2]
    table = table_of(1, ["a", "b"], ["Male", "male", "Female"])
    assert not result(table, cm.Spec("A ~ x", "Y ~ A + x + tolower(g)"))[2]


@pytest.mark.parametrize("route", ["pandas categories", "Arrow dictionaries", "polars Enum"])
def test_a_declared_order_of_levels_is_kept(route):
    table = pd.DataFrame({"g": pd.Categorical(["drug", "placebo"], ["placebo", "drug"])})
    data = {
        "pandas categories": table,
        "Arrow dictionaries": arrow(table),
        "polars Enum": pl.from_arrow(arrow(table)).cast({"g": pl.Enum(["placebo", "drug"])}),
    }[route]
    backed = arrow(table).to_pandas(types_mapper=pd.ArrowDtype)
    for frame in (data, backed):
        assert list(cm.model_matrix("~ g", frame)) == ["(Intercept)", "gdrug"]


def test_blanks_among_numbers_are_missing_and_counted():
    table = table_of(1, ["a", "b"], ["u", "v"])
    blank = table.assign(x=table["x"].astype(object).where(table["x"].notna(), " "))
    before = blank.copy()
    assert result(blank) == result(table)
    found = notes(cm.fit(SPEC, blank, methods="CC"), "blank-cells")
    assert any(f"x is blank in {table['x'].isna().sum()} rows" in text for text in found)
    pd.testing.assert_frame_equal(blank, before)


def test_the_saved_index_of_an_arrow_table_is_no_column():
    table = pd.DataFrame({"x": [1.0, 2.0, 4.0]}, index=[7, 3, 5])
    assert list(cm.model_matrix("~ .", pa.Table.from_pandas(table))) == ["(Intercept)", "x"]


@pytest.mark.parametrize("first", [2 * 10**15, 10**17, 2**63 - 100])
def test_long_identifiers_stay_distinct(tmp_path, first):
    table = table_of(1, ["a", "b"], ["u", "v"]).assign(id=ROWS % 30, site=ROWS % 4)
    spec = cm.Spec("A ~ x", "Y ~ A + x + factor(site)")
    expected = result(table, spec, cluster="id")[1]
    table[["id", "site"]] += first
    frames = {name: make(table) for name, make in FRAMES.items()}
    for name in ("csv", "parquet"):
        FILES[name](table, tmp_path / name)
        frames[name] = cm.read(tmp_path / name)
    for name, data in frames.items():
        terms, numbers, _ = result(data, spec, cluster="id")
        assert numbers == expected and f"factor(site){first + 1}" in terms, name


def test_long_identifiers_with_gaps_stay_distinct():
    ids = [10**17 + 1, None, 10**17, 10**17 + 2]
    for data in (
        pd.DataFrame({"id": pd.array(ids, dtype="Int64")}),
        pd.DataFrame({"id": pd.array(ids, dtype="int64[pyarrow]")}),
        pa.table({"id": ids}),
        pl.DataFrame({"id": ids}),
    ):
        np.testing.assert_array_equal(Source(data).column("id").values, [1, np.nan, 0, 2])


def test_identifiers_that_have_lost_digits_are_refused():
    table = table_of(1, ["a", "b"], ["u", "v"]).assign(id=1e17 + ROWS % 50)
    with pytest.raises(cm.DataError, match="last digits are lost"):
        result(table, cluster="id")
    with pytest.raises(cm.DataError, match=r"factor\(id\) may merge"):
        result(table, cm.Spec("A ~ x", "Y ~ A + factor(id)"))


def test_clusters_meet_the_rules_for_text():
    padded = Source(pd.DataFrame({"c": ["a", "b", "a "]}))
    assert label_codes(padded, "c", "cluster").tolist() == [0, 1, 0]
    with pytest.raises(cm.DataError, match="cluster 'c' is missing in row 2"):
        label_codes(Source(pd.DataFrame({"c": ["a", "b", " "]})), "c", "cluster")
