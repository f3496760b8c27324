"""Partitions and shards that differ in their types, labels or levels are read as one frame."""

import dask
import numpy as np
import pandas as pd
import pytest
from large import assert_close, cohort, dd, lazy

import cmformula as cm
from cmformula.shards.rows.dealing import label_hashes

DATA = cohort(3000)
LINE = cm.Spec(outcome="y ~ x")
QUICK = {"methods": "CC", "seed": 1}
ROW = np.arange(len(DATA))


def files(*parts):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(list(map(dask.delayed, parts)), parts[0][:0], verify_meta=False)


def sharded(spec, data, **options):
    return cm.fit(spec, data, shard_rows=1500, **QUICK, **options)


def plain(spec, data, **options):
    return cm.fit(spec, data, **QUICK, **options)


def assert_as_single(spec, frame, data, **options):
    found = sharded(spec, frame, **options)
    assert "Shards:" in found.summary().as_text()
    assert_close(found.tidy(), plain(spec, data, **options).tidy())
    return found


def test_a_column_that_is_categorical_in_only_some_files_loses_no_value():
    data = DATA.assign(g=np.where(ROW > 2200, "w", DATA.sex))
    frame = files(data[:1500].astype({"g": "category"}), data[:0], data[1500:])
    found = assert_as_single(cm.Spec(outcome="y ~ x + g"), frame, data)
    assert "g" not in set(found.missingness().missing)


def graded(rows, *levels):
    grades = pd.Categorical.from_codes(np.arange(len(rows)) % len(levels), levels, ordered=True)
    return rows.assign(g=grades)


def test_ordered_levels_keep_their_order_if_the_first_file_lacks_one():
    parts = graded(DATA[:1500], "low", "high"), graded(DATA[1500:], "low", "mid", "high")
    data = pd.concat(parts).astype({"g": parts[1].g.dtype})
    data["y"] += data.g.cat.codes
    parts = [part.assign(y=data.y) for part in parts]
    assert_as_single(cm.Spec(outcome="y ~ x + g"), files(*parts), data)


@pytest.mark.parametrize("levels", [("high", "low"), ("mid", "high")])
def test_an_order_that_no_file_settles_is_refused(levels):
    frame = files(graded(DATA[:1500], "low", "high"), graded(DATA[1500:], *levels))
    with pytest.raises(cm.DataError, match="disagree on the ordered levels of 'g'"):
        sharded(cm.Spec(outcome="y ~ g"), frame)


def test_a_numbered_cluster_stays_whole_beside_named_ones():
    assert label_hashes(pd.Series([3, "A1"]))[0] == label_hashes(pd.Series([3.0]))[0]
    assert label_hashes(pd.Series([3, "A1"]))[1] == label_hashes(pd.Series(["A1"]))[0]


def test_a_lazy_mask_goes_with_its_rows_when_their_labels_repeat():
    frame = files(DATA[:1500], DATA[1500:].reset_index(drop=True))
    expected = cm.fit(LINE, DATA, subset="x > 0.5", **QUICK).tidy()
    for mask in (frame.x > 0.5, lazy(DATA.x > 0.5, 3)):
        pd.testing.assert_frame_equal(sharded(LINE, frame, subset=mask).tidy(), expected)
    for mask in (lazy(DATA.x > 0.5, 2), lazy(DATA.x[:2000] > 0.5, 3)):
        with pytest.raises(cm.DataError, match="subset has"):
            sharded(LINE, frame, subset=mask)


def test_a_lazy_mask_may_rest_on_a_stored_column_that_is_not_analysed(tmp_path):
    pytest.importorskip("pyarrow")
    lazy(DATA, 6).to_parquet(tmp_path, write_index=False)
    frame = dd.read_parquet(tmp_path)
    expected = cm.fit(LINE, DATA, subset="dose > 1", **QUICK).tidy()
    pd.testing.assert_frame_equal(sharded(LINE, frame, subset=frame.dose > 1).tidy(), expected)


def test_a_subset_may_name_any_of_thousands_of_codes():
    data = DATA.assign(code=[f"c{row}" for row in ROW])
    subset = "!(code %in% c('c2500', 'c2999')) & substr(code, 1, 4) != 'c288'"
    assert_as_single(LINE, lazy(data), data, subset=subset)
    with pytest.raises(cm.DataError, match="'c3000' is not a level"):
        sharded(LINE, lazy(data), subset="code != 'c3000'")


def test_a_factor_whose_codes_are_numbers_needs_every_level_in_every_shard():
    data = DATA.assign(k=np.where(ROW == 7, 0, 1 + DATA.region))
    spec = cm.Spec(outcome="y ~ as.numeric(factor(k))")
    found = sharded(spec, lazy(data))
    assert "factor(k) is 0" in found.note_table().set_index("code").text["shards-enlarged"]
    pd.testing.assert_frame_equal(found.tidy(), cm.fit(spec, data, **QUICK).tidy())


@pytest.mark.parametrize(
    ("term", "others"),
    [("g", "usual"), ("I(g %in% c('m', 'rare'))", DATA.sex)],
    ids=["two", "named"],
)
def test_a_level_that_a_shard_lacks_may_be_adjusted_for(term, others):
    data = DATA.assign(g=np.where(ROW == 7, "rare", others))
    spec = cm.Spec("a ~ x", f"y ~ a + x + {term}")
    found = assert_as_single(spec, lazy(data), data)
    single = cm.fit(spec, data, **QUICK)
    pd.testing.assert_frame_equal(found.table1().iloc[:, :-2], single.table1().iloc[:, :-2])


def test_a_ratio_at_an_early_time_counts_the_events_up_to_it():
    spec = cm.Spec("a ~ x", "Surv(time, died) ~ a + x")
    with pytest.raises(cm.DataError, match=r"died = 1 by time 0\.02"):
        cm.fit(spec, lazy(DATA), scale="ratio", times=[0.02, 1], shard_rows=700, **QUICK)


def test_rows_that_end_up_in_one_shard_keep_their_labels_and_positions():
    data = DATA.set_axis(ROW[::-1])
    found, single = (fit(LINE, data, subset="x > 1") for fit in (sharded, plain))
    pd.testing.assert_frame_equal(found.predict(), single.predict())
    pd.testing.assert_frame_equal(found["CC"].completed(), single["CC"].completed())


def test_frequencies_are_taken_if_one_enlarged_shard_holds_the_frame():
    data = DATA.assign(n=1 + DATA.a)
    found = sharded(LINE, lazy(data), frequency="n").tidy()
    pd.testing.assert_frame_equal(found, plain(LINE, data, frequency="n").tidy())
