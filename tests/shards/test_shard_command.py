"""A folder of Parquet files, on this machine and on a cluster that the test starts."""

import io

import pandas as pd
import pytest
from large import cohort

import cmformula as cm
from cmformula.cli import main

FORMULAS = ["--treatment", "a ~ x + z", "--outcome", "y ~ a + x + z + sex"]
OPTIONS = ["--methods", "CC", "--seed", "1", "--shard-rows", "3000", "--format", "csv"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each file lists only the categories that it has."""
    path = tmp_path_factory.mktemp("rows")
    for number, (_, part) in enumerate(cohort().groupby(["a", "sex"])):
        part.astype({"sex": "category"}).to_parquet(path / f"part-{number}.parquet", index=False)
    return path


def test_a_cluster_gives_the_result_of_one_machine(folder, capsys):
    distributed = pytest.importorskip("distributed")
    assert main(["fit", str(folder), *FORMULAS, *OPTIONS]) == 0
    alone = capsys.readouterr().out
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(
        n_workers=2, processes=False, protocol="tcp", **local, **quiet
    ) as c:
        address = ["--scheduler", c.scheduler_address]
        assert main(["fit", str(folder), *FORMULAS, *OPTIONS, *address]) == 0
    assert capsys.readouterr().out == alone
    direct = cm.fit(cm.Spec(*FORMULAS[1::2]), cohort(), methods="CC", seed=1, shard_rows=3000)
    printed = pd.read_csv(io.StringIO(alone))
    assert printed.estimate.tolist() == pytest.approx(direct.tidy().estimate.tolist())


def test_table_1_counts_all_the_rows(folder, capsys):
    assert main(["fit", str(folder), *FORMULAS, *OPTIONS, "--show", "table1"]) == 0
    first = pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[0]
    assert first.n_treated + first.n_control == 9000


def test_mistakes_are_named(folder, tmp_path, capsys):
    def error(*arguments):
        assert main(["fit", *map(str, arguments), *FORMULAS]) == 1
        return capsys.readouterr().err

    assert "holds no file that ends in .parquet" in error(tmp_path)
    assert "--na does not apply" in error(folder, "--na", "-99")
    assert "no column 'wt'" in error(folder, "--weights", "wt", "--shard-rows", 3000)
    (tmp_path / "broken.parquet").write_text("not Parquet")
    assert "Cannot read" in error(tmp_path)
