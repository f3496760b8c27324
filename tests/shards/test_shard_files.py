"""What real files bring: gaps that start late, columns that nobody analyses, and rare patterns."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from large import cohort, dd, lazy

import cmformula as cm
from cmformula.cli import main
from cmformula.display import narrative
from cmformula.shards import rules

DATA = cohort()
EFFECT = cm.Spec("a ~ x + z", "y ~ a + x + z")
QUICK = {"methods": "CC", "seed": 1}
SIZES = pytest.mark.parametrize("shard_rows", [3000, None], ids=["shards", "whole"])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """`visits` has gaps, and `remark` has text, only in the last file."""
    folder, late = tmp_path_factory.mktemp("text"), DATA.index >= 6000
    data = DATA.assign(
        visits=(DATA.site % 7).astype("Int64").mask(late & (DATA.site % 5 == 0)),
        remark=DATA.sex.where(late),
    )
    for start in range(0, len(data), 3000):
        data[start : start + 3000].to_csv(folder / f"{start}.csv", index=False)
    return str(folder / "*.csv")


@SIZES
def test_columns_that_are_not_analysed_are_not_read(tmp_path, shard_rows):
    path = tmp_path / "damaged.parquet"
    DATA.to_parquet(path, index=False)
    unused = pq.read_metadata(path).row_group(0).column(DATA.columns.get_loc("dose"))
    with path.open("r+b") as file:
        file.seek(unused.dictionary_page_offset or unused.data_page_offset)
        file.write(b"\xff" * unused.total_compressed_size)
    frame = dd.read_parquet(path)
    with pytest.raises(OSError):
        frame.compute()
    options = {**QUICK, "shard_rows": shard_rows}
    for analyse, model in ((cm.fit, EFFECT), (cm.lm, "y ~ x + z")):
        found = analyse(model, frame, **options)
        pd.testing.assert_frame_equal(found.tidy(), analyse(model, DATA, **options).tidy())


@SIZES
@pytest.mark.parametrize("formula", ["y ~ visits", "visits ~ x", "y ~ remark"])
def test_a_type_that_dask_guessed_wrongly_is_explained(files, formula, shard_rows):
    with pytest.raises(cm.DataError, match="assume_missing=True.*dtype="):
        cm.lm(formula, dd.read_csv(files), shard_rows=shard_rows, **QUICK)
    frame = dd.read_csv(files, assume_missing=True, dtype={"remark": str})
    assert cm.lm(formula, frame, shard_rows=shard_rows, **QUICK).methods == ("CC",)


def test_a_plain_fit_reads_the_data_four_times():
    """To count, to find the levels, to settle and to deal."""
    reads = Counter()

    def read(start):
        reads[start] += 1
        return DATA[start : start + 3000]

    frame = dd.from_map(read, [0, 3000, 6000], meta=DATA[:0])
    cm.fit(EFFECT, frame, shard_rows=3000, **QUICK)
    assert set(reads.values()) == {4}


def test_a_small_frame_takes_a_lazy_mask_by_position():
    mask = lazy((DATA.x > 0).set_axis(DATA.index + 1))
    found = cm.fit(EFFECT, lazy(DATA), subset=mask, **QUICK)
    pd.testing.assert_frame_equal(
        found.tidy(), cm.fit(EFFECT, DATA, subset="x > 0", **QUICK).tidy()
    )


def test_equally_common_patterns_stand_as_in_the_single_fit():
    gaps = {name: DATA.x.mask(DATA.index % 1000 == j) for j, name in enumerate(["b", "c, d", "e"])}
    noise = np.random.default_rng(1).normal(size=(len(DATA), 3))
    data = DATA.join(pd.DataFrame(gaps) + noise)
    fits = [cm.lm("y ~ b + `c, d` + e", data, shard_rows=n, **QUICK) for n in (3000, None)]
    pd.testing.assert_frame_equal(*(fit.missingness() for fit in fits))


def test_a_refusal_says_that_larger_shards_were_tried():
    data = DATA.assign(a=1 * (DATA.index % 150 == 0))
    with pytest.raises(cm.DataError, match="Even enlarged to 3,000 rows"):
        cm.fit(EFFECT, data, shard_rows=1000, **QUICK)


def test_a_note_that_points_to_overlap_says_how_to_have_it():
    data = DATA.assign(w=np.where(DATA.index % 900 == 0, 300, 1))
    notes = cm.fit(EFFECT, data, weights="w", shard_rows=4500, **QUICK).note_table()
    texts = notes.text[notes.code == "extreme-weights"]
    assert len(texts) and texts.str.contains("random sample").all()


def test_the_report_of_mediators_cites_what_a_single_fit_does(tmp_path):
    spec = cm.Spec("a ~ x", "y ~ a + z + x", mediators="z ~ a + x")
    page = cm.fit(spec, DATA, shard_rows=3000, **QUICK).report(tmp_path / "r.html").read_text()
    assert "How the rows were split" in page
    assert all(paper.split()[0] in page for paper in narrative.references(narrative.OF_MEDIATION))


@pytest.mark.parametrize("most", [2000, rules.SHARD_ROWS])
def test_the_command_checks_a_folder(tmp_path, monkeypatch, capsys, most):
    monkeypatch.setattr(rules, "SHARD_ROWS", most)
    data = DATA.assign(x=DATA.x.mask(DATA.index == 8000))
    lazy(data).to_parquet(tmp_path)
    spec = cm.Spec("a ~ x + z", "y ~ a + x + z + sex")
    formulas = ["--treatment", "a ~ x + z", "--outcome", "y ~ a + x + z + sex"]
    assert main(["check", str(tmp_path), *formulas]) == 0
    assert capsys.readouterr().out == f"{spec.check(data)}\n"
