"""What is rare leads to larger shards or to a refusal, and what needs all rows says so."""

import numpy as np
import pandas as pd
import pytest
from large import assert_close, cohort, lazy

import cmformula as cm
from cmformula.shards.fits.notes import merged
from cmformula.shards.rows.dealing import label_hashes
from cmformula.shards.rows.lessons import Spread
from cmformula.shards.rows.partitions import Counted
from cmformula.shards.rows.scheduler import Scheduler
from cmformula.support.errors import Note

DATA = cohort()
EFFECT = cm.Spec("a ~ x + z", "y ~ a + x + z")
QUICK = {"methods": "CC", "seed": 1}


def some(count):
    return np.isin(np.arange(len(DATA)), np.linspace(0, len(DATA) - 1, count).astype(int))


@pytest.mark.parametrize(
    ("spec", "data", "options", "cause"),
    [
        (EFFECT, DATA.assign(a=1 * some(60)), {}, "rows with a = 1"),
        (EFFECT, DATA.assign(y=1 * some(60)), {}, "y = 1"),
        (EFFECT, DATA.assign(g=np.where(some(60), "u", "v")), {"by": "g"}, "g = u"),
        (EFFECT, DATA.assign(site=DATA.site % 30), {"cluster": "site"}, "100 clusters"),
        (cm.Spec(outcome="y ~ g"), DATA.assign(g=np.where(some(2), "u", "v")), {}, "g = u"),
    ],
    ids=["arm", "event", "group", "clusters", "level"],
)
def test_what_is_too_rare_is_refused_by_name(spec, data, options, cause):
    with pytest.raises(cm.DataError, match=f"cannot be averaged.*{cause}.*shard_rows=9000"):
        cm.fit(spec, lazy(data), shard_rows=1000, **QUICK, **options)


def test_shards_are_enlarged_where_that_is_enough():
    data = DATA.assign(a=1 * some(60))
    found = cm.fit(EFFECT, lazy(data), shard_rows=3000, **QUICK)
    assert "shards-enlarged" in set(found.note_table().code)
    pd.testing.assert_frame_equal(found.tidy(), cm.fit(EFFECT, data, **QUICK).tidy())


def test_halving_finds_a_bias_that_no_count_shows():
    """With 25 slopes for 450 rows, maximum likelihood inflates each of them."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(3600, 25))
    data = pd.DataFrame(x).add_prefix("x").assign(y=1 * (rng.logistic(size=3600) < 2 * x[:, 0]))
    found = cm.fit(cm.Spec(outcome="y ~ ."), data, shard_rows=900, **QUICK)
    assert "in halves" in found.note_table().set_index("code").text["shards-enlarged"]


def test_a_level_and_a_missing_value_that_few_shards_have_do_no_harm_to_an_effect():
    data = DATA.assign(g=np.where(some(1), "rare", DATA.sex), x=DATA.x.mask(some(1)))
    spec = cm.Spec("a ~ x + z", "y ~ a + x + z + g")
    options = {"methods": ["FI", "DR"], "estimators": "AIPW", "seed": 1}
    found, single = (
        cm.fit(spec, lazy(data), shard_rows=4500, **options),
        cm.fit(spec, data, **options),
    )
    assert_close(found.tidy(), single.tidy())
    pd.testing.assert_frame_equal(found.table1().iloc[:, :-2], single.table1().iloc[:, :-2])


@pytest.fixture(scope="module")
def fit():
    return cm.fit(EFFECT, lazy(DATA), shard_rows=4500, **QUICK)


@pytest.mark.parametrize(
    "member",
    [
        lambda fit: fit.overlap(),
        lambda fit: fit.predict(),
        lambda fit: fit.sensitivity("z"),
        lambda fit: fit.plot("missingness"),
        lambda fit: fit.summary(table="curves"),
        lambda fit: fit["CC"].completed(),
        lambda fit: fit["CC"].convergence,
        lambda fit: cm.fit(EFFECT, lazy(DATA), frequency="a", shard_rows=2000),
    ],
)
def test_what_needs_all_the_rows_says_so(fit, member):
    with pytest.raises(cm.SpecError, match="needs all the rows in memory"):
        member(fit)


def test_the_report_counts_all_the_rows_and_says_how_they_were_split(fit, tmp_path):
    page = fit.report(tmp_path / "report.html").read_text()
    assert "2 of 4," in page and "shard_rows=4500" in page
    assert f"took the {DATA.z.count():,} complete rows" in page


def test_notes_are_said_once_and_name_their_shard():
    def notes(number):
        rows = Note(f"Clipped {number} rows.", serious=number == 7, code="scores-clipped")
        return [rows, Note("Add X2.", code="a"), Note("Ran 5 cycles.", code="b")]

    texts = [note.text for note in merged([notes(number) for number in range(1, 301)])]
    clipped = "In shard 7 of 300, and likewise in all the others: Clipped 7 rows."
    assert texts == [clipped, "Add X2.", "In each shard: Ran 5 cycles."]


def test_a_label_goes_to_one_shard_however_it_is_stored():
    kinds = ["int64", "float64", "Int32", "object", "category"]
    hashes = [label_hashes(pd.Series([3, 0, 3]).astype(kind)) for kind in kinds]
    assert (np.array(hashes) == hashes[0]).all() and hashes[0][0] != hashes[0][1]


@pytest.mark.parametrize("digits", [0, 2, 12])
def test_quantiles_of_partitions_are_exact_with_any_ties(digits):
    values = np.sort(np.random.default_rng(digits).standard_t(2, 30_000).round(digits))
    frame = lazy(pd.DataFrame({"v": values}), 4)
    parts = Counted(frame[["v"]], Scheduler(False)).partitions(["v"])
    shares = np.array([0, 1e-4, 0.25, 0.5, 0.9, 1])
    found = Spread(values[:5], parts, lambda part: part["v"].to_numpy()).quantiles(shares)
    np.testing.assert_allclose(found, np.quantile(values, shares), rtol=1e-12)
