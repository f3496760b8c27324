"""Programs written against a release keep working, and what it stored still opens."""

import json
import pickle
import shutil
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import snapshot
from pytest import approx

import cmformula as cm
from cmformula.cli.arguments import main

RELEASE = Path(__file__).with_name("c551a76")
PROMISED = json.loads((RELEASE / "promised.json").read_text())
interface = cache(snapshot.interface)


def test_every_name_keeps_its_arguments_positions_and_defaults():
    for name, before in PROMISED["members"].items():
        now = interface()["members"][name]
        positional = [p for p in before if p[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        assert [p for p in before if p not in now] == [], name
        assert [p for p in now if p not in before and p[2] is None] == [], name


def test_every_table_starts_with_its_released_columns():
    for name, before in PROMISED["columns"].items():
        assert interface()["columns"][name][: len(before)] == before, name


@pytest.mark.parametrize("kind", ["flags", "bases"])
def test_every_flag_and_every_errors_base_stays(kind):
    for name, before in PROMISED[kind].items():
        assert set(before) <= set(interface()[kind][name]), name


def test_every_plot_format_and_extra_stays(capsys):
    fit = cm.fit(cm.Spec(*snapshot.COHORT), snapshot.cohort(), methods="FI")
    for kind in ("estimates", "balance", "overlap", "missingness", "imputations", "convergence"):
        assert fit.plot(kind).axes
    for style in ("text", "csv", "json", "markdown", "latex"):
        call = ["replicate", "corder-yang", "--reps", "2", "--methods", "CC", "--format"]
        assert main([*call, style]) == 0 and "CC" in capsys.readouterr().out
    extras = set(metadata.metadata("cmformula").get_all("Provides-Extra"))
    assert extras >= {"examples", "files", "trials", "dask", "vignettes", "all", "dev"}


@pytest.mark.parametrize("name", PROMISED["estimates"])
def test_estimates_stay(name):
    """To 0.05 standard errors, or for random methods to four Monte Carlo errors."""
    before, now = pd.DataFrame(PROMISED["estimates"][name]), snapshot.analysed(name)
    labels = ["method", "estimator", "estimand", "term", "variance", "n"]
    assert now[labels].to_numpy().tolist() == before[labels].to_numpy().tolist()
    exact = before["monte_carlo_error"] == 0
    unit = before["std_error"] * (before["estimate"] if name == "trial" else 1)
    allowed = np.where(exact, 0.05 * unit, 4 * before["monte_carlo_error"])
    assert now[abs(now["estimate"] - before["estimate"]) > allowed].empty
    for column in ("conf_low", "conf_high"):
        assert (abs(now[column] - before[column]) <= 0.05 * unit)[exact].all()
    ratio = now["std_error"] / before["std_error"]
    assert (abs(ratio - 1) < np.where(exact, 0.01, 0.15)).all()


def test_a_stored_spec_opens():
    spec = cm.Spec(**snapshot.FIELDS)
    assert cm.Spec.from_toml(RELEASE / "spec.toml", context=spec.context) == spec
    assert pickle.loads((RELEASE / "spec.pickle").read_bytes()) == spec


@pytest.mark.parametrize("design", snapshot.SIMULATIONS)
def test_a_stored_checkpoint_resumes(design, tmp_path):
    path = Path(shutil.copy(RELEASE / f"{design}.json", tmp_path))
    stored = json.loads(path.read_text())["runs"]
    options = {"reps": 3, "seed": 1, **snapshot.SIMULATIONS[design]}
    resumed = cm.simulate(design, checkpoint=path, **options).runs
    after = json.loads(path.read_text())["runs"]
    assert json.dumps(after[:2]) == json.dumps(stored) and len(after) == 3
    fresh = cm.simulate(design, **options).runs
    exact = fresh["method"].isin(snapshot.EXACT)
    assert list(resumed["method"]) == list(fresh["method"])
    assert list(resumed["estimate"][exact]) == approx(list(fresh["estimate"][exact]), abs=0.005)
