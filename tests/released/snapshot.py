"""What a release promises, as plain data. `test_promises.py` compares it with the stored copy.

To store a release, add its new features to `calls.py` and here. Then run this file with that
release's package first on the path:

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
from calls import CALLS, COHORT, clinic, cohort, wards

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
SPECS = {
    "spec": FIELDS,
    "mediators": {"treatment": "A ~ X", "outcome": "Y ~ A * L + X", "mediators": "L ~ A + X"},
    "intercept": {"outcome": "Y ~ A + L + (1 | site)"},
    "survival": {
        "treatment": "arm ~ X + grade",
        "outcome": "Surv(time, died) ~ arm + X + grade",
        "family": {"grade": "ordinal"},
        "censoring": "~ arm + X",
    },
}
SIMULATIONS = {
    "corder-yang": {"n": 200, "methods": ["FI", cm.MI(3)]},
    "evans": {"n": 200, "methods": "CC"},
    "seaman-white": {"n": 100},
    "williamson": {"n": 1000, "methods": ["CC", "Raking"]},
}


def table_of(fit, name):
    """A curve is kept at a hundredth of its steps."""
    table = getattr(fit, name)()
    return table.iloc[50::100].reset_index(drop=True) if name == "curves" else table


def _recorded(call):
    """`tidy()`, with the spread of a random method's estimate over seeds; and the other tables."""
    fit = call.fit()
    table = fit.tidy().drop(columns=["statistic", "p_value"]).assign(monte_carlo_error=0.0)
    if call.random:
        runs = [call.fit(seed, call.random).tidy() for seed in range(1, 21)]
        estimates = np.array([run["estimate"] for run in runs])
        rows = table["method"].isin(runs[0]["method"])
        table.loc[rows, "estimate"] = estimates.mean(axis=0)
        table.loc[rows, "monte_carlo_error"] = estimates.std(axis=0, ddof=1)
    others = {name: table_of(fit, name).to_dict("list") for name in call.tables}
    return table.to_dict("list"), others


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
    survival = cm.fit(cm.Spec(**SPECS["survival"]), clinic(), methods="CC", by="sex", times=2)
    through = cm.Spec("A ~ X", "Y ~ A + L + X", mediators="L ~ A + X")
    mediated = cm.fit(through, clinic(), methods="CC")
    mixed = cm.lmer("Y ~ A + (1 | site)", wards(), methods="CC")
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
        "mediator sensitivity": mediated.mediator_sensitivity(),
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
        "tipping points": objects["sensitivity"].tipping_points(),
        **{f"{n} over time": getattr(survival, n)() for n in ("tidy", "means", "heterogeneity")},
        "coef of censoring": survival["CC"].coef("censoring"),
        "tidy with mediators": mediated.tidy(),
        "means with mediators": mediated.means(),
        "tipping points of rho": objects["mediator sensitivity"].tipping_points(),
        "variances": mixed["CC"].variances(),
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
    recorded = {name: _recorded(call) for name, call in CALLS[folder.name]().items()}
    promised = {
        **interface(),
        "estimates": {name: estimates for name, (estimates, _) in recorded.items()},
        "tables": {name: tables for name, (_, tables) in recorded.items() if tables},
    }
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in promised.items()]
    (folder / "promised.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, fields in SPECS.items():
        cm.Spec(**fields).to_toml(folder / f"{name}.toml")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(cm.Spec(**fields)))
    for design, options in SIMULATIONS.items():
        cm.simulate(design, reps=2, seed=1, checkpoint=folder / f"{design}.json", **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    store(Path(__file__).with_name(sys.argv[1]))
