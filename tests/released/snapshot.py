"""What a release promises, as plain data. `test_promises.py` compares it with the stored copy.

To store a release, run this file with that release's package first on the path:

    PYTHONPATH=PATH/TO/THE/RELEASE python tests/released/snapshot.py COMMIT
"""

import contextlib
import inspect
import io
import json
import pickle
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import statsmodels.formula.api as smf

import cmformula as cm
from cmformula.cli.arguments import main

FIELDS = {
    "treatment": "A ~ X1 + X2 + X3",
    "outcome": "Y ~ (X1 + X2 + X3) * A + I(X1 > limit)",
    "confounders": ["X2 ~ X1 + X3"],
    "missingness": "~ X1 + A + Y",
    "family": {"Y": "gaussian"},
    "context": {"limit": 0.5},
}
COHORT = ("A ~ X1 + X2 + X3", "Y ~ (X1 + X2 + X3) * A", "X2 ~ X1 + X3")
EXACT = ["FI", "CC", "DR", "IPCW", "MissI", "SepPS", "Naive", "Unadjusted"]
IMPUTING = ["MI1", "MI2", "SMC", "ProR", "MCDLM", "MI-improper", "ImpR"]
TRIALS = [f"{how}-{by}" for how in ("MI", "Mean", "Reg") for by in ("R", "NR", "NRY")] + ["MI-RY"]
EVERY = ["IPW", "Hajek", "AIPW", "gformula", "regression"]
SURVEY = {"weights": "w", "cluster": "site", "estimand": "ATT", "trim": 0.3, "level": 0.9}
ANALYSES = {
    "cohort": (COHORT, EXACT + IMPUTING, {"estimators": EVERY}),
    "survey": (COHORT, EXACT + IMPUTING, {"estimators": EVERY[:4], **SURVEY}),
    "odds ratio form": ((*COHORT[:2], "X2 ~ X1 + X3 + A"), ["FI", "DR"], {"estimand": "ATC"}),
    "jackknife": (COHORT, ["FI", "CC"], {"variance": cm.Jackknife(100), "treated": 0}),
    "bootstrap": (COHORT, ["FI", "CC"], {"variance": cm.Bootstrap(10)}),
    "trial": (("T ~ 1", "Y ~ X1 + X2 * T"), TRIALS + ["FI"], {"scale": "odds_ratio"}),
}
SIMULATIONS = {
    "corder-yang": {"n": 200, "methods": ["FI", cm.MI(3)]},
    "evans": {"n": 200, "methods": "CC"},
    "seaman-white": {"n": 100},
}


def cohort():
    data = cm.datasets.corder_yang(1000, seed=1)
    return data.assign(w=1 + np.arange(1000) % 3, site=np.arange(1000) % 50)


def analysed(name, seed=1, methods=None):
    formulas, every, options = ANALYSES[name]
    data = cm.datasets.kamat_reiter(1000, seed=1) if name == "trial" else cohort()
    return cm.fit(cm.Spec(*formulas), data, methods=methods or every, seed=seed, **options).tidy()


def _estimates(name):
    """Each row of `tidy()`, with the spread of a random method's estimate over seeds."""
    table = analysed(name)
    random = [m for m in ANALYSES[name][1] if m not in EXACT and not m.startswith("Mean")]
    table["monte_carlo_error"] = 0.0
    if random:
        runs = np.array([analysed(name, seed, random)["estimate"] for seed in range(1, 21)])
        rows = table["method"].isin(random)
        table.loc[rows, "estimate"] = runs.mean(axis=0)
        table.loc[rows, "monte_carlo_error"] = runs.std(axis=0, ddof=1)
    return table.drop(columns=["statistic", "p_value"]).to_dict("list")


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _help(command):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return sorted(set(re.findall(r"--[a-z][a-z-]*[a-z]|--n\b", out.getvalue())))


def interface():
    data, spec = cohort(), cm.Spec(*COHORT)
    fit = cm.fit(spec, data, methods=["FI", cm.MI(3), "DR"], weights="w", seed=1)
    tables = fit["MI1"].completed().groupby(".imp")
    report = cm.Spec("A ~ L + I(L^2)", "Y ~ A + L", "L ~ A").check()
    objects = {
        "cm": cm,
        "datasets": cm.datasets,
        "spec": spec,
        "check": report,
        "finding": report.findings[0],
        "fit": fit,
        "summary": fit.summary(),
        "method": fit["FI"],
        "convergence": fit["FI"].convergence,
        "sensitivity": fit.sensitivity("X2", [0, 1]),
        "pooled": cm.pool(smf.ols("Y ~ A", table).fit() for _, table in tables),
        "regression": cm.ipw_regression("X2 ~ 1", data, missingness="~ X1"),
        "simulation": cm.simulate("corder-yang", reps=2, seed=1, methods="CC"),
    }
    members = {}
    for label, thing in objects.items():
        for name in getattr(thing, "__all__", None) or dir(thing):
            if not name.startswith("_"):
                member = getattr(thing, name)
                error = inspect.isclass(member) and issubclass(member, Exception)
                members[f"{label}.{name}"] = (
                    _parameters(member) if callable(member) and not error else []
                )
    frames = {
        **{label: thing.tidy() for label, thing in objects.items() if hasattr(thing, "tidy")},
        **{n: getattr(fit, n)() for n in ("missingness", "overlap", "balance", "information")},
        "balance of MI": fit.balance("MI1"),
        "runs": objects["simulation"].runs,
        **{f"coef of {m}": fit[m].coef() for m in ("FI", "MI1")},
        **{f"completed {m}": fit[m].completed() for m in ("FI", "MI1")},
        **{f"history of {m}": fit[m].convergence.history for m in ("FI", "MI1")},
    }
    errors = [n for n in cm.__all__ if n.endswith(("Error", "Warning"))]
    commands = ("", "demo", "check", "fit", "replicate")
    return {
        "members": members,
        "columns": {label: list(frame.columns) for label, frame in frames.items()},
        "bases": {n: [base.__name__ for base in getattr(cm, n).__mro__] for n in errors},
        "flags": {command: _help(command.split()) for command in commands},
    }


def store(folder):
    folder.mkdir(exist_ok=True)
    promised = {**interface(), "estimates": {name: _estimates(name) for name in ANALYSES}}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in promised.items()]
    (folder / "promised.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    cm.Spec(**FIELDS).to_toml(folder / "spec.toml")
    (folder / "spec.pickle").write_bytes(pickle.dumps(cm.Spec(**FIELDS)))
    for design, options in SIMULATIONS.items():
        cm.simulate(design, reps=2, seed=1, checkpoint=folder / f"{design}.json", **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    store(Path(__file__).with_name(sys.argv[1]))
