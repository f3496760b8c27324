"""The simulations of docs/validation.md that are not in a paper.

    python benchmarks/validation.py [PART ...]

The parts are mixed, survey, survey_sizes, wide, growth, squared, robustness, sensitivity and
regression.
"""

import sys
import time
import warnings
from functools import partial

import cohorts
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import cmformula as cm
from cmformula.simulation.designs import evans_spec

SHOWN = ["method", "estimator", "runs", "bias", "bias_mcse", "empirical_se", "mean_se", "coverage"]


def study(generator, spec, truth, **options):
    options = {"estimators": ["AIPW"], "reps": 500, "seed": 1, "n_jobs": -1} | options
    return cm.simulate(generator, spec=spec, truth=truth, **options).tidy()[SHOWN]


def mixed():
    methods = ["FI", cm.SMC(m=20), "DR", cm.MI(m=20), "CC"]
    return study(cohorts.mixed, cohorts.MIXED, cohorts.mixed_truth(), methods=methods)


def survey():
    """The same samples before deletion show how much of a bias is the luck of the draw."""

    def run(methods, complete=False):
        generator = partial(cohorts.mixed, survey=True, complete=complete)
        options = {"methods": methods, "weights": "w", "cluster": "site", "reps": 2000}
        return study(generator, cohorts.MIXED, cohorts.mixed_truth(), **options)

    return pd.concat([run(["FI", cm.SMC(m=20), "DR"]), run("CC", True).assign(method="Full")])


def survey_sizes():
    """How the survey's biases shrink with its size. Two sums of the true models' AIPW terms have a
    mean of zero, so regressing the errors on them leaves the bias with less Monte Carlo error."""
    truth, rows = cohorts.mixed_truth(), []
    options = {"estimators": "AIPW", "weights": "w", "cluster": "site"}
    for n, runs in ((500, 600), (1000, 300), (4000, 75)):
        errors, controls = [], []
        for run in range(runs):
            data, full = (
                cohorts.mixed(np.random.default_rng([1, run]), n, True, complete)
                for complete in (False, True)
            )
            fits = (cm.fit(cohorts.MIXED, full, methods="CC", **options),)
            fits += (cm.fit(cohorts.MIXED, data, methods=["FI", "DR"], **options),)
            errors.append(np.concatenate([fit.tidy()["estimate"] for fit in fits]) - truth)
            terms, complete = data["w"] * (data["oracle"] - truth) / n, data.notna().all(axis=1)
            controls.append([1, terms.sum(), (terms * complete / data["seen"]).sum()])
        slopes, squares = np.linalg.lstsq(controls, errors, rcond=None)[:2]
        found = zip(("Full", "FI", "DR"), slopes[0], np.sqrt(squares) / runs)
        rows += [{"n": n, "method": m, "bias": b, "bias_mcse": e} for m, b, e in found]
    return pd.DataFrame(rows)


def wide_run(rng, run):
    methods = ["FI", cm.MI(m=10), "DR"] if run < 500 else cm.MI(m=10)
    fit = cm.fit(cohorts.WIDE, cohorts.wide(rng), methods=methods, estimators="AIPW", seed=run)
    return fit.tidy().assign(truth=1.0)


def wide():
    """MI1, which is the cheapest, goes on for another 500 runs."""
    return over_runs(wide_run, 1000)


def growth():
    """Processor seconds for the wide design, after a fit has loaded the libraries."""
    rows = []
    for n in (500, 2_000, 20_000):
        data, row = cohorts.wide(np.random.default_rng(1), n), {"rows": n}
        for method in ("FI", "MI1", "MI2", "CC", "DR"):
            start = time.process_time()
            cm.fit(cohorts.WIDE, data, methods=method, seed=1)
            row[method] = time.process_time() - start
        rows.append(row)
    return pd.DataFrame(rows[1:])


def squared():
    return study(cohorts.squared, cohorts.SQUARED, 1.0, methods=["FI", cm.SMC(m=20), cm.MI(m=20)])


def robustness():
    """The bias for the ATT in one sample of 600,000 rows."""
    data, rows = cm.datasets.evans(600_000, seed=1), []
    for wrong in ("none", "pi", "e", "e+pi", "t", "t+pi", "t+e", "t+e+pi"):
        row = {"wrong": wrong}
        for form, methods in (("conditional", ["DR", "IPCW"]), ("odds ratio", ["DR"])):
            fit = cm.fit(
                evans_spec(wrong, form), data, methods=methods, estimators="IPW", estimand="ATT"
            )
            for found in fit.tidy().itertuples():
                row[f"{found.method}, {form}"] = found.estimate - 1
                row[f"SE {found.method}, {form}"] = found.std_error
        rows.append(row)
    return pd.DataFrame(rows)


def over_runs(one_run, reps):
    """`one_run` gives a tidy table with a `method` and a `truth` in each row."""

    def quietly(run):
        warnings.simplefilter("ignore", cm.CmformulaWarning)
        return one_run(np.random.default_rng([1, run]), run)

    runs = pd.concat(Parallel(-1)(delayed(quietly)(run) for run in range(reps)))
    runs["error"] = runs["estimate"] - runs["truth"]
    runs["covered"] = runs["truth"].between(runs["conf_low"], runs["conf_high"])
    measures = {
        "bias": ("error", "mean"),
        "bias_mcse": ("error", "sem"),
        "empirical_se": ("estimate", "std"),
        "mean_se": ("std_error", "mean"),
        "coverage": ("covered", "mean"),
    }
    return runs.groupby(["method", "term"], sort=False).agg(**measures).reset_index()


def sensitivity():
    def one_run(rng, run):
        data, tables = cohorts.not_at_random(rng), []
        for form, formula in (("conditional", "L ~ A + Y + C"), ("sequential", "L ~ C")):
            spec = cm.Spec("A ~ L + C", "Y ~ A + L + C", formula)
            table = (
                cm.fit(spec, data, methods="FI", estimators="AIPW").sensitivity("L", [0, 1]).tidy()
            )
            tables.append(table.assign(method=[f"{form}, delta = {d:g}" for d in table["delta"]]))
        return pd.concat(tables).assign(truth=1.0)

    return over_runs(one_run, 500)


def regression():
    def one_run(rng, run):
        data, truth = cohorts.incomplete_predictor(rng)
        options = {
            "complete rows": {"missingness": "~ 1"},
            "proper": {"missingness": "~ Z", "m": 20},
            "improper": {"missingness": "~ Z", "m": 20, "method": "improper"},
        }
        table = pd.concat(
            cm.ipw_regression("Y ~ X", data, seed=run, **settings).tidy().assign(method=name)
            for name, settings in options.items()
        )
        return table.assign(truth=table["term"].map(truth))

    return over_runs(one_run, 1000)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    every = mixed, survey, survey_sizes, wide, growth, squared, robustness, sensitivity, regression
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        print(f"\n{name}\n{parts[name]().round(4).to_string(index=False)}", flush=True)
