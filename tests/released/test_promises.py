"""Programs written against a release keep working, and what it stored still opens."""

import json
import pickle
import shutil
from functools import cache
from importlib import metadata
from pathlib import Path

import calls
import numpy as np
import pandas as pd
import pytest
import snapshot
from pytest import approx

import cmformula as cm
from cmformula.cli.arguments import main

HERE = Path(__file__).parent
PROMISED = {name: json.loads((HERE / name / "promised.json").read_text()) for name in calls.CALLS}
CALLS = {name: call for made in calls.CALLS.values() for name, call in made().items()}
ESTIMATES = {name: rows for own in PROMISED.values() for name, rows in own["estimates"].items()}
TABLES = {name: rows for own in PROMISED.values() for name, rows in own.get("tables", {}).items()}
interface = cache(snapshot.interface)
every_release = pytest.mark.parametrize("release", PROMISED)


def stored(pattern):
    paths = sorted(path for path in HERE.glob(f"*/{pattern}") if path.stem != "promised")
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}-{p.stem}")


@cache
def as_released(name):
    """The releases' default standard errors are now called "sandwich"."""
    call = CALLS[name]
    if "shard_rows" in call.options:
        pytest.importorskip("dask.dataframe")
    return call.fit() if "variance" in call.options else call.fit(variance="sandwich")


@every_release
def test_every_name_keeps_its_arguments_positions_and_defaults(release):
    for name, before in PROMISED[release]["members"].items():
        now = interface()["members"][name]
        positional = [p for p in before if p[1].startswith("POSITIONAL")]
        required = {p[0] for p in before if p[2] is None}  # which may gain a default
        now = [[*p[:2], None] if p[0] in required else p for p in now]
        assert now[: len(positional)] == positional, name
        assert [p for p in before if p not in now] == [], name
        assert [p for p in now if p not in before and p[2] is None] == [], name


@every_release
def test_every_table_starts_with_its_released_columns(release):
    for name, before in PROMISED[release]["columns"].items():
        assert interface()["columns"][name][: len(before)] == before, name


@pytest.mark.parametrize("kind", ["flags", "bases"])
@every_release
def test_every_flag_and_every_errors_base_stays(release, kind):
    for name, before in PROMISED[release][kind].items():
        assert set(before) <= set(interface()[kind][name]), name


def test_every_plot_format_and_extra_stays(capsys):
    fit = cm.fit(cm.Spec(*calls.COHORT), calls.cohort(), methods="FI")
    for kind in ("estimates", "balance", "overlap", "missingness", "imputations", "convergence"):
        assert fit.plot(kind).axes
    for name, kind in (("groups", "groups"), ("groups", "fit"), ("risks", "curves")):
        assert as_released(name).plot(kind).axes
    for style in ("text", "csv", "json", "markdown", "latex"):
        call = ["replicate", "corder-yang", "--reps", "2", "--methods", "CC", "--format"]
        assert main([*call, style]) == 0 and "CC" in capsys.readouterr().out
    extras = set(metadata.metadata("cmformula").get_all("Provides-Extra"))
    assert extras >= {"examples", "files", "trials", "dask", "vignettes", "all", "dev"}
    assert "learners" in extras


@pytest.mark.parametrize("name", ESTIMATES)
def test_estimates_stay(name):
    """To 0.05 standard errors, or for random methods to four Monte Carlo errors."""
    before, now = pd.DataFrame(ESTIMATES[name]), as_released(name).tidy()
    labels = ["method", "estimator", "estimand", "term", "variance", "n"]
    labels += [column for column in ("contrast", "group", "time", "effect") if column in before]
    assert _labels(now[labels]) == _labels(before[labels])
    exact = before["monte_carlo_error"] == 0
    options = CALLS[name].options
    logged = "scale" in options or options.get("measure") == "hazard"
    unit = before["std_error"] * (before["estimate"] if logged else 1)
    allowed = np.where(exact, 0.05 * unit, 4 * before["monte_carlo_error"])
    assert now[abs(now["estimate"] - before["estimate"]) > allowed].empty
    for column in ("conf_low", "conf_high"):
        assert (abs(now[column] - before[column]) <= 0.05 * unit)[exact].all()
    ratio = now["std_error"] / before["std_error"]
    assert (abs(ratio - 1) < np.where(exact, 0.01, 0.15)).all()


def _labels(table):
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


@pytest.mark.parametrize("name", [n for n in ESTIMATES if "variance" not in CALLS[n].options])
def test_the_default_errors_leave_the_estimates_alone(name):
    default, released = CALLS[name].fit().tidy(), as_released(name).tidy()
    assert list(default["method"]) == list(released["method"])
    assert list(default["estimate"]) == approx(list(released["estimate"]), rel=1e-9)


@pytest.mark.parametrize(("name", "table"), [(n, t) for n in TABLES for t in TABLES[n]])
def test_the_other_tables_stay(name, table):
    """Their labels in order, and the numbers of the methods that draw nothing."""
    before, now = pd.DataFrame(TABLES[name][table]), snapshot.table_of(as_released(name), table)
    assert list(now.columns[: before.shape[1]]) == list(before.columns)
    numbers = before.select_dtypes("number").columns
    labels = before.columns.difference(numbers)
    assert _labels(now[labels]) == _labels(before[labels])
    if "method" in before:
        exact = before["method"].isin([*calls.EXACT, "Raking"])
        before, now = before[exact], now[exact]
    slack = 0.05 * before["std_error"] if "std_error" in before else 0.01
    for column in numbers:
        tests = column in ("statistic", "p_value")
        limits = {"rtol": 0.02, "atol": 0.05} if tests else {"rtol": 0, "atol": slack}
        assert np.isclose(now[column], before[column], equal_nan=True, **limits).all(), column


@pytest.mark.parametrize("name", TABLES)
def test_the_methods_text_keeps_its_length(name):
    text = as_released(name).methods_text()
    assert "missing at random" in text and len(text.split()) <= 300


@stored("*.toml")
def test_a_stored_spec_opens(path):
    spec = cm.Spec(**snapshot.SPECS[path.stem])
    assert cm.Spec.from_toml(path, context=spec.context) == spec
    assert pickle.loads(path.with_suffix(".pickle").read_bytes()) == spec


@stored("*.json")
def test_a_stored_checkpoint_resumes(path, tmp_path):
    design, path = path.stem, Path(shutil.copy(path, tmp_path))
    stored = json.loads(path.read_text())["runs"]
    options = {"reps": 3, "seed": 1, **snapshot.SIMULATIONS[design]}
    resumed = cm.simulate(design, checkpoint=path, **options).runs
    after = json.loads(path.read_text())["runs"]
    assert json.dumps(after[:2]) == json.dumps(stored) and len(after) == 3
    fresh = cm.simulate(design, **options).runs
    exact = fresh["method"].isin([*calls.EXACT, "Raking"])
    assert list(resumed["method"]) == list(fresh["method"])
    assert list(resumed["estimate"][exact]) == approx(list(fresh["estimate"][exact]), abs=0.005)
