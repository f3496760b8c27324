import io
import json
import os
import signal
import subprocess
import sys
import time

import cohorts
import pandas as pd
import pytest
from pytest import approx

import cmformula as cm
from cmformula.cli.arguments import main

FORMULAS = ["--treatment", "A ~ X1 + X2 + X3", "--outcome", "Y ~ (X1 + X2 + X3) * A"]
COMMAND = [sys.executable, "-m", "cmformula"]


@pytest.fixture
def path(cohort, tmp_path):
    cohort.to_csv(tmp_path / "data.csv", index=False)
    return str(tmp_path / "data.csv")


def test_the_demo_prints_five_methods_near_the_truth(capsys):
    assert main(["demo", "--format", "csv"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table["method"].unique()) == ["FI", "MI1", "MI2", "CC", "DR"]
    assert abs(table["estimate"][1] - 1.85) < 3 * table["std_error"][1]


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"sep": ";", "decimal": ",", "encoding": "utf-16"},
        {"sep": "\t", "na_rep": ".", "encoding": "utf-8-sig"},
    ],
)
def test_fit_gives_the_librarys_numbers_however_the_file_was_saved(
    spec, cohort, path, capsys, style
):
    cohort.to_csv(path, index=False, **style)
    assert (
        main(["fit", path, *FORMULAS, "--methods", "FI,mi1", "--seed", "1", "--format", "json"])
        == 0
    )
    expected = cm.fit(spec, cohort, methods=["FI", "MI1"], seed=1).tidy()["estimate"]
    assert [row["estimate"] for row in json.loads(capsys.readouterr().out)] == approx(
        list(expected), rel=1e-12
    )


def test_the_lead_file_as_it_is_gives_the_mean_filled_row(lead_path, capsys):
    spec = cohorts.lead_spec()
    assert (
        main(
            [
                "fit",
                str(lead_path),
                "--treatment",
                spec.treatment,
                "--outcome",
                spec.outcome,
                "--format",
                "csv",
            ]
        )
        == 0
    )
    out, err = capsys.readouterr()
    assert list(pd.read_csv(io.StringIO(out))["estimate"][:2]) == approx([1.256, 0.924], abs=5e-4)
    assert "separated" in err


def test_check_exits_with_its_verdict(spec, path, tmp_path, capsys):
    spec.to_toml(file := str(tmp_path / "spec.toml"))
    assert main(["check", path, "--spec", file]) == 0 and "independent" in capsys.readouterr().out
    assert main(["check", path, "--spec", file, "--confounder", ". ~ . + A + Y"]) == 1
    assert "incompatible" in capsys.readouterr().out


def test_mistakes_exit_with_a_short_message(path, capsys):
    for arguments, message in (
        (["fit", path + "x", *FORMULAS], "data.csvx"),
        (["fit", path, "--treatment", "A ~ X9", "--outcome", "Y ~ A"], "no column 'X9'"),
        (["fit", path, "--treatment", "A ~ X1"], "--outcome"),
        (["fit", path, *FORMULAS, "--report", path], "would overwrite"),
        (["replicate", "corder"], "corder-yang"),
    ):
        assert main(arguments) == 1
        out, err = capsys.readouterr()
        assert not out and message in err and len(err.splitlines()) <= 3


def test_two_processes_write_the_same_report(path, tmp_path):
    for name in "12":
        arguments = ["fit", path, *FORMULAS, "--seed", "1", "--report", str(tmp_path / name)]
        subprocess.run(
            [*COMMAND, *arguments],
            check=True,
            capture_output=True,
            env=os.environ | {"PYTHONHASHSEED": name},
        )
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()


def loaded(code):
    script = f"import sys\n{code}\nprint(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stderr.split()
    )


def test_heavy_libraries_load_only_when_needed():
    helping = "from cmformula.cli import main\ntry: main(['--help'])\nexcept SystemExit: pass"
    assert not loaded(helping) & {"numpy", "pandas", "scipy", "formulaic"}
    fitting = "import cmformula as cm\n"
    fitting += "str(cm.fit(cm.Spec('A ~ X2', 'Y ~ A + X2'), cm.datasets.corder_yang(200, seed=1)))"
    modules = loaded(fitting)
    assert "numpy" in modules and not modules & {"statsmodels", "matplotlib"}


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupt_stops_the_workers_too(tmp_path):
    import psutil

    checkpoint = tmp_path / "runs.json"
    arguments = [
        "replicate",
        "corder-yang",
        "--reps",
        "100000",
        "--jobs",
        "2",
        "--methods",
        "CC",
        "--checkpoint",
        checkpoint,
    ]
    process = psutil.Popen(
        [*COMMAND, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        deadline = time.monotonic() + 120
        while not (checkpoint.exists() and json.loads(checkpoint.read_text())["runs"]):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        workers = process.children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=30)[1] and process.returncode == 130
        alive = psutil.wait_procs(workers, timeout=5)[1]
        assert len(workers) >= 2 and all(
            worker.status() == psutil.STATUS_ZOMBIE for worker in alive
        )
    finally:
        if process.poll() is None:
            process.kill()


@pytest.mark.parametrize("style", ["text", "csv", "json", "markdown", "latex"])
def test_table1_and_the_methods_paragraph_come_in_every_format(path, capsys, cohort, style):
    call = ["fit", path, *FORMULAS, "--methods", "CC", "--format", style, "--show"]
    assert (
        main([*call, "table1"]) == 0 and str(cohort["X2"].isna().sum()) in capsys.readouterr().out
    )
    assert main([*call, "methods"]) == 0 and "complete-case" in capsys.readouterr().out


def test_full_prints_the_routine_notes(path, capsys):
    for flags in ([], ["--full"]):
        assert main(["fit", path, *FORMULAS, "--methods", "DR", *flags]) == 0
        assert ("candidates" in capsys.readouterr().out) == bool(flags)


def test_a_regression_needs_no_treatment(cohort, path, capsys):
    def printed(*arguments):
        assert main(list(arguments)) == 0
        return capsys.readouterr().out

    model = [path, "--outcome", "A ~ X1 + X2", "--family", "A=binomial"]
    assert "independent" in printed("check", *model).lower()
    model += ["--methods", "FI", "--auxiliary", "X3", "--auxiliary", "Y"]
    fit = cm.glm("A ~ X1 + X2", cohort, family="binomial", methods="FI", auxiliary=["X3", "Y"])
    for flags, expected in (
        (["--exponentiate"], fit.tidy(exponentiate=True)),
        (["--show", "anova"], fit.anova()),
    ):
        table = pd.read_csv(io.StringIO(printed("fit", *model, *flags, "--format", "csv")))
        numbers = expected.select_dtypes("number")
        pd.testing.assert_frame_equal(table[numbers.columns], numbers)
    assert "odds ratio" in printed("fit", *model, "--exponentiate").lower()
    logged = ["--outcome", "log(u) ~ X1", "--exponentiate"]
    cohort.assign(u=2.0 ** cohort["Y"]).to_csv(path)
    assert "exp(Estimate)" in printed("fit", path, *logged)
    assert main(["fit", path, *logged, "--show", "anova"]) == 1
