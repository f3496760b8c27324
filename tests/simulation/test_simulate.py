import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from warning_codes import warns

import cmformula as cm
from cmformula.simulation.designs import DESIGNS

TRIAL = cm.Spec("A ~ 1", "Y ~ A")
OPTIONS = {"spec": TRIAL, "truth": 1.0, "methods": "CC", "estimators": "AIPW", "seed": 1}


def trial(rng):
    a = np.arange(100) % 2
    return pd.DataFrame({"A": a, "Y": a + rng.standard_normal(100)})


def test_measures_and_their_errors_match_theory():
    result = cm.simulate(trial, reps=300, variance="sandwich", **OPTIONS)
    row = result.tidy().iloc[0]
    theory = {
        "bias": 0,
        "mae": 0.2 * (2 / np.pi) ** 0.5,
        "mse": 0.04,
        "empirical_se": 0.2,
        "coverage": 0.945,
    }
    for measure, value in theory.items():
        assert abs(row[measure] - value) < 3 * row[f"{measure}_mcse"]
    assert (row["bias_mcse"], row["empirical_se_mcse"]) == approx(
        (0.2 / 300**0.5, 0.2 / 600**0.5), rel=0.2
    )
    assert row["length"] == approx(2 * 1.959964 * row["mean_se"])
    assert result.plot().axes[0].get_yticklabels()[0].get_text() == "CC, AIPW"


def test_failed_runs_are_counted():
    def fragile(rng):
        return trial(rng).assign(A=1) if rng.random() < 0.3 else trial(rng)

    with warns("failed-runs", "CC .* one level"):
        row = cm.simulate(fragile, reps=20, **OPTIONS).tidy().iloc[0]
    assert (
        row["failed"]
        == sum(np.random.default_rng([1, run]).random() < 0.3 for run in range(20))
        > 0
    )


def test_an_interrupted_study_resumes_without_redoing_runs(tmp_path):
    calls, path = [], tmp_path / "runs.json"

    def interrupted(rng):
        calls.append(1)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return trial(rng)

    with pytest.raises(KeyboardInterrupt):
        cm.simulate(interrupted, reps=10, checkpoint=path, **OPTIONS)
    assert len(json.loads(path.read_text())["runs"]) == 6
    resumed = cm.simulate(interrupted, reps=10, checkpoint=path, **{**OPTIONS, "seed": None})
    assert len(calls) == 8 + 1 + 4  # each call draws once more, to recognise the study
    pd.testing.assert_frame_equal(
        resumed.runs, cm.simulate(trial, reps=10, n_jobs=2, **OPTIONS).runs, check_exact=True
    )
    for other in ({"seed": 2}, {"estimand": "ATT"}, {"methods": cm.MI(5)}):
        with pytest.raises(cm.SpecError, match="another design"):
            cm.simulate(interrupted, reps=10, checkpoint=path, **{**OPTIONS, **other})


def fixed(rng):
    return pd.DataFrame({"A": [0, 0, 1, 1], "Y": [0.0, 1.0, 1.0, 3.0]})


def test_a_checkpoint_of_format_1_opens(tmp_path):
    (path := tmp_path / "runs.json").write_text(
        (Path(__file__).parent / "checkpoint_format_1.json").read_text()
    )
    runs = cm.simulate(fixed, reps=3, checkpoint=path, **OPTIONS).runs
    assert list(runs["estimate"]) == approx([1.5] * 3)


def test_another_file_is_not_overwritten(tmp_path):
    (path := tmp_path / "data.csv").write_text("a,b")
    with pytest.raises(cm.SpecError, match="not a checkpoint"):
        cm.simulate(trial, reps=2, checkpoint=path, **OPTIONS)
    assert path.read_text() == "a,b"


@pytest.mark.parametrize(
    ("design", "rows", "published"),
    list(zip(list(DESIGNS)[:5], (11, 15, 56, 40, 22), (10, 15, 56, 0, 22), strict=True)),
)
def test_each_named_design_runs_beside_its_published_values(design, rows, published):
    result = cm.simulate(design, reps=2, seed=1)
    table = result.tidy()
    assert (len(table), table["coverage_published"].notna().sum(), table["failed"].sum()) == (
        rows,
        published,
        0,
    )
    assert max(map(len, str(result).splitlines())) <= 100


def test_published_values_are_shown_only_for_the_papers_settings():
    table = cm.simulate("corder-yang", reps=2, seed=1, n=200, methods="CC").tidy()
    assert len(table) == 2 and table["mse_published"].isna().all()
    with pytest.raises(cm.SpecError, match="no option 'scenario'"):
        cm.simulate("corder-yang", scenario=2)


def test_the_generators_have_their_papers_margins():
    cohort = cm.datasets.corder_yang(200_000, seed=1)
    assert (cohort["X2"].isna().mean(), cohort["A"].mean()) == approx((0.317, 0.476), abs=0.004)
    assert cm.datasets.seaman_white(200_000, seed=1)["Y"].mean() == approx(0.64, abs=0.006)
    trials = {s: cm.datasets.kamat_reiter(200_000, scenario=s, seed=1) for s in (1, 2, 3)}
    assert list(trials[2]["X1"].isna().groupby(trials[2]["T"]).mean()) == approx(
        [0.1, 0.35], abs=0.005
    )
    odds = np.exp([0, -0.5, 0.3, 0.3])
    assert list(
        trials[1].dropna().groupby(["X1", "X2"]).size() / len(trials[1].dropna())
    ) == approx(odds / odds.sum(), abs=0.006)
    assert trials[3]["Y"].mean() < trials[1]["Y"].mean() - 0.03


def test_a_checkpoint_never_mixes_the_two_ways_of_choosing_families(spec, tmp_path, monkeypatch):
    from cmformula.simulation import case

    seen, path = [], tmp_path / "runs.json"

    def watched(*arguments, **options):
        seen.append(options["choose_families"])
        return cm.fit(*arguments, **options)

    def run(reps, **more):
        options = {"spec": spec, "truth": 1.85, "methods": "CC", "seed": 1, "checkpoint": path}
        return cm.simulate(
            lambda rng: cm.datasets.corder_yang(200, seed=rng), reps=reps, **options, **more
        )

    monkeypatch.setattr(case, "fit", watched)
    run(2)
    with pytest.raises(cm.SpecError, match="choose_families=True"):
        run(3, choose_families=False)
    stored = json.loads(path.read_text())
    assert stored.pop("choose_families") is True
    path.write_text(json.dumps(stored))  # as version 0.1.0 wrote it
    for reps in (3, 4):
        assert "choose_families=False" in str(run(reps).summary())
    cm.simulate("corder-yang", reps=2, methods="CC", n=200)
    assert seen == [True, True] + [False] * 4


def _exponential_trial(rng):
    arm = np.arange(200) % 2
    time = rng.exponential(1 + arm)
    return pd.DataFrame({"A": arm, "time": np.minimum(time, 3), "status": 1 * (time < 3)})


def test_each_time_has_its_own_truth():
    options = {"spec": cm.Spec("A ~ 1", "Surv(time, status) ~ A"), "methods": "CC", "seed": 1}
    options |= {"estimators": "Hajek", "times": [0.1, 1.5], "reps": 5}
    truth = {("effect", t): np.exp(-t) - np.exp(-t / 2) for t in options["times"]}
    study = cm.simulate(_exponential_trial, truth=truth, **options)
    assert study.tidy()["time"].tolist() == [0.1, 1.5] and study.tidy()["bias"].abs().max() < 0.08
    assert "time 1.5" in str(study.summary())
    with pytest.raises(cm.SpecError, match="several times"):
        cm.simulate(_exponential_trial, truth=-0.2, **options)


def test_williamson_stands_beside_the_published_figures():
    table = cm.simulate("williamson", methods="IPCW", reps=2, seed=1).tidy()
    rows = table.query("estimator == 'gformula'")
    assert rows["bias_published"].tolist() == approx([-0.0001, 0.0123, 0.0047, 0.0132])
    assert (abs(rows["bias"] - rows["bias_published"]) < 2.5 * rows["empirical_se_published"]).all()


def test_a_checkpoint_never_mixes_corrected_and_uncorrected_errors(tmp_path, monkeypatch):
    from cmformula.simulation import case

    seen, path = [], tmp_path / "runs.json"

    def watched(*arguments, **options):
        seen.append(options["variance"])
        return cm.fit(*arguments, **options)

    monkeypatch.setattr(case, "fit", watched)
    cm.simulate(trial, reps=2, checkpoint=path, **OPTIONS)
    with pytest.raises(cm.SpecError, match="other options"):
        cm.simulate(trial, reps=3, checkpoint=path, variance="sandwich", **OPTIONS)
    stored = json.loads(path.read_text())
    assert stored.pop("analytic_is_corrected")
    path.write_text(json.dumps(stored))  # as earlier releases wrote it
    for reps in (3, 4):
        resumed = cm.simulate(trial, reps=reps, checkpoint=path, **OPTIONS)
        assert "variance='sandwich'" in str(resumed.summary())
    cm.simulate(trial, reps=5, checkpoint=path, variance="sandwich", **OPTIONS)
    cm.simulate("corder-yang", reps=2, methods="CC", n=200)
    cm.simulate("corder-yang", reps=2, methods="CC", n=200, variance="analytic")
    assert seen == ["analytic"] * 2 + ["sandwich"] * 5 + ["analytic"] * 2


def test_a_subset_and_frequencies_reach_each_fit():
    def short(rng):
        return pd.concat([fixed(rng).assign(n=3), fixed(rng).assign(n=1, Y=50.0)])

    def long(rng):
        return fixed(rng).loc[np.arange(12) // 3]

    expected = cm.simulate(long, reps=2, **OPTIONS).runs
    for subset in ("Y < 50", np.arange(8) < 4):
        found = cm.simulate(short, reps=2, subset=subset, frequency="n", **OPTIONS).runs
        pd.testing.assert_frame_equal(found, expected)
    with warns("truth-not-of-subset"):
        cm.simulate("corder-yang", reps=2, methods="CC", subset="X1 > 0")


@pytest.mark.parametrize("given", [{}, {"penalise_treatment": False}])
def test_an_earlier_checkpoint_resumes_without_the_penalty(given, tmp_path, monkeypatch):
    from cmformula.simulation import case

    seen, path = [], tmp_path / "runs.json"

    def watched(*arguments, **options):
        seen.append(options.get("penalise_treatment", True))
        return cm.fit(*arguments, **options)

    monkeypatch.setattr(case, "fit", watched)
    cm.simulate(trial, reps=2, checkpoint=path, **OPTIONS)
    stored = json.loads(path.read_text())
    del stored["analytic_is_corrected"]
    path.write_text(json.dumps(stored))
    with pytest.raises(cm.SpecError, match="other options"):
        cm.simulate(trial, reps=3, checkpoint=path, penalise_treatment=True, **OPTIONS)
    for reps in (3, 4):
        cm.simulate(trial, reps=reps, checkpoint=path, **given, **OPTIONS)
    assert seen == [True, True, False, False]


def test_a_regression_is_simulated_by_its_own_default_methods():
    def fragile(rng):
        return trial(rng).assign(Y=1.0) if rng.random() < 0.4 else trial(rng)

    with warns("failed-runs"):
        study = cm.simulate(fragile, spec=cm.Spec(outcome="Y ~ A"), truth={"A": 1}, reps=6, seed=1)
    assert study.runs["method"].unique().tolist() == ["FI", "MI1", "CC", "DR"]
    assert study.tidy()["term"].tolist() == ["A"] * 4 and "FI, A" in str(study.summary())


def test_each_level_has_its_own_truth():
    def voters(rng):
        return trial(rng).assign(Y=rng.integers(1, 4, 100))

    truth = {("effect", 1): 0.1, ("1 vs 0", "3"): 0.3}
    options = {**OPTIONS, "spec": cm.Spec("A ~ 1", "factor(Y) ~ A"), "truth": truth}
    study = cm.simulate(voters, reps=2, **options)
    assert study.runs[["level", "truth"]].values.tolist() == [["1", 0.1], ["3", 0.3]] * 2
    assert study.tidy()["level"].tolist() == ["1", "3"] and "AIPW, 3" in str(study.summary())
