"""Random intercepts: bias and coverage, and the comparison with jomo.

    python benchmarks/clusters.py simulate [RUNS] [DESIGN ...]
    python benchmarks/clusters.py speed

`simulate` writes docs/evidence/clusters.md, which describes the designs.
`speed` writes docs/evidence/clusters-speed.md. It needs R with jomo, lme4 and mice.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pages import alone, judged, peak_bytes, standardised_bias, timed, write_page, write_section
from scipy.special import expit

import cmformula as cm

HERE = Path(__file__).resolve().parent
STUDY = cm.Spec("A ~ X + Z + C", "Y ~ A * X + Z + C + (1 | g)")
TRIAL = cm.Spec("A ~ 1", "Y ~ A * time + Z + (1 | g)")
COEFFICIENTS = {"(Intercept)": -0.5, "A": 0.5, "X": 0.5, "Z": 0.5, "C": 0.3, "A:X": 0.3}
OF_TRIAL = {"(Intercept)": 0.0, "A": 0.3, "time": -0.2, "Z": 0.5, "A:time": 0.2}
IMPUTATIONS, COMPARED_RUNS = 20, 200


def study(rng, clusters, size, binary):
    """The data, and the linear predictor with A = 0 and with A = 1."""
    g, n = np.repeat(np.arange(clusters), size), clusters * size
    z, c = rng.normal(size=clusters)[g], rng.normal(size=n)
    x = 0.3 * z + 0.3 * c + 0.7 * rng.normal(size=clusters)[g] + 0.7 * rng.normal(size=n)
    a = rng.random(n) < expit(0.4 * x + 0.3 * z - 0.2 * c)
    control = -0.5 + 0.5 * x + 0.5 * z + 0.3 * c + rng.normal(size=clusters)[g]
    treated = control + 0.5 + 0.3 * x
    eta = np.where(a, treated, control)
    y = 1.0 * (rng.random(n) < expit(eta)) if binary else eta + rng.normal(size=n)
    score = 2 * (y - 0.45) if binary else 0.55 * y
    no_x = (rng.random(n) < expit(-1.3 + 0.8 * score + 0.3 * c)) | (rng.random(clusters) < 0.1)[g]
    no_z = (rng.random(clusters) < expit(-1.2 + 0.8 * np.bincount(g, score) / size))[g]
    columns = {"X": np.where(no_x, np.nan, x), "Z": np.where(no_z, np.nan, z)}
    return pd.DataFrame({"g": g, "A": 1 * a, "C": c, "Y": y, **columns}), control, treated


def study_design(clusters, size, binary):
    _, control, treated = study(np.random.default_rng(0), 2_000_000, 1, binary)
    effect = (expit(treated) - expit(control)).mean() if binary else 0.5
    return STUDY, lambda rng: study(rng, clusters, size, binary)[0], effect, COEFFICIENTS


def trial(rng, people=200):
    z, a, times = rng.normal(size=(people, 1)), rng.integers(2, size=(people, 1)), np.arange(4)
    y = 0.3 * a + (0.2 * a - 0.2) * times + 0.5 * z
    y = y + rng.normal(size=(people, 1)) + 0.7 * rng.normal(size=(people, 4))
    gone = np.cumsum(rng.random((people, 3)) < expit(-1.9 + 0.7 * y[:, :3]), axis=1) > 0
    y[:, 1:][gone] = np.nan
    z[rng.random(people) < expit(-1.5 + 0.5 * y[:, 0])] = np.nan
    columns = {"g": np.arange(people)[:, None], "A": a, "Z": z, "time": times, "Y": y}
    return pd.DataFrame({name: np.broadcast_to(v, y.shape).ravel() for name, v in columns.items()})


DESIGNS = {
    "continuous-200x4": partial(study_design, 200, 4, False),
    "continuous-30x50": partial(study_design, 30, 50, False),
    "binary-200x4": partial(study_design, 200, 4, True),
    "binary-30x50": partial(study_design, 30, 50, True),
    "trial": lambda: (TRIAL, trial, 0.6, OF_TRIAL),
}


TITLES = {
    "continuous-200x4": "A continuous outcome, in 200 clusters of 4",
    "continuous-30x50": "A continuous outcome, in 30 clusters of 50",
    "binary-200x4": "A binary outcome, in 200 clusters of 4",
    "binary-30x50": "A binary outcome, in 30 clusters of 50",
    "trial": "A trial with drop-out",
}
OPENING = """# Random intercepts

`python benchmarks/clusters.py simulate` writes this page. [The evidence](../evidence.md) has the
conclusions. AIPW and gformula estimate the treatment's effect, and the other rows are the outcome
model's coefficients and the standard deviation (SD) of its intercepts.

In the first four designs, a treatment A is given row by row. The confounders X and C vary within
clusters, and Z belongs to them. X is missing in about a quarter of the rows, depending on the
outcome, and in a tenth of the clusters altogether. Z is missing in about a quarter of the clusters,
depending on their mean outcome. In the trial, 200 people are randomised and seen four times. They
drop out according to their last outcome, and a fifth lack their baseline covariate Z.
"""
SPEED_OPENING = """# Time with a random intercept

`python benchmarks/clusters.py speed` writes this page. Times are processor seconds, on one thread
of a machine with two cores. The first table fits `lpo ~ iqv + ses + ssi + (1 | sch)` to mice's
`brandsma`, 4,106 pupils in 216 schools, and gives each coefficient with its standard error. jomo
has its default chain, and is followed by `lmer` and Rubin's rules. The second table times the
default call on [simulated data](clusters.md), with the process's peak memory.
"""


def runs_of(name, runs):
    spec, draw, effect, coefficients = DESIGNS[name]()
    estimators = ["AIPW", "gformula", "regression"]
    truths = {"AIPW": effect, "gformula": effect, **coefficients}
    for number in range(runs):
        data = draw(np.random.default_rng([27, number]))
        others = [cm.MI(m=IMPUTATIONS), "CC"] if number < COMPARED_RUNS else []
        methods = [cm.SMC(m=IMPUTATIONS), *others]
        fit = cm.fit(spec, data, methods=methods, estimators=estimators, seed=number)
        table = fit.tidy().assign(run=number)
        of_model = table["estimator"] == "regression"
        table["quantity"] = table["term"].where(of_model, table["estimator"])
        spread = fit["SMC"].variances().head(1).assign(method="SMC", quantity="cluster SD")
        table = pd.concat([table, spread.assign(run=number)])
        yield judged(table, table["quantity"].map({**truths, "cluster SD": 1.0}))


def simulate(runs=500, *names):
    for name in names or DESIGNS:
        found = pd.concat(runs_of(name, int(runs)))
        groups = found.groupby(["quantity", "method"], sort=False)
        bias, covers = standardised_bias(groups), groups["covered"].mean()
        cells = (bias.map("{:+.2f}".format) + " / " + covers.map("{:.1%}".format)).unstack()
        table = cells.loc[found["quantity"].unique(), ["SMC", "MI1", "CC"]].fillna("")
        text = (
            f"Bias in standard deviations / coverage, with {IMPUTATIONS} imputations. SMC has "
            f"{runs} runs, whose Monte Carlo errors are {int(runs) ** -0.5:.3f} and "
            f"{(0.95 * 0.05 / int(runs)) ** 0.5:.1%}. MI1 and CC have the first "
            f"{min(int(runs), COMPARED_RUNS)}.\n\n"
            f"{table.rename_axis('Estimate').to_markdown(disable_numparse=True)}\n"
        )
        print(name, text, sep="\n", flush=True)
        write_section("clusters.md", OPENING, TITLES.values(), TITLES[name], text)


def cost(clusters, binary):
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    data = study(np.random.default_rng(0), clusters, 10, binary)[0]
    cm.fit(STUDY, data[:500], methods="CC")  # so that imports are not timed
    seconds = timed(lambda: cm.fit(STUDY, data, seed=1))[1]
    return seconds, peak_bytes() / 1e9


def speed():
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/data.csv", f"{folder}/jomo.csv"]
        subprocess.run(["Rscript", HERE / "jomo.R", *files], check=True, capture_output=True)
        data, jomo = map(pd.read_csv, files)
    formula, rows = "lpo ~ iqv + ses + ssi + (1 | sch)", []
    cm.lmer(formula, data, methods="CC")  # so that imports are not timed
    fit, together = timed(lambda: cm.lmer(formula, data, seed=1))
    tables = {"jomo, 5 imputations": (jomo, jomo["seconds"][0])}
    for method in ("SMC", "MI1"):
        seconds = timed(partial(cm.lmer, formula, data, methods=method, seed=1))[1]
        tables[f"{method}, 50 imputations"] = fit[method].tidy(), seconds
    for label, (table, seconds) in tables.items():
        cells = {t.term: f"{t.estimate:.3f} ({t.std_error:.3f})" for t in table[1:].itertuples()}
        rows.append({"Method": label, **cells, "Seconds": f"{seconds:.1f}"})
    rows.append({"Method": "The default: SMC, MI1 and CC", "Seconds": f"{together:.1f}"})
    sizes = []
    for binary in (False, True):
        for clusters in (1_000, 10_000):
            seconds, memory = alone(cost, clusters, binary)
            outcome = "binary" if binary else "continuous"
            sizes.append((outcome, f"{clusters:,}", f"{seconds:.1f}", f"{memory:.2f}"))
    tables = [
        pd.DataFrame(rows).fillna(""),
        pd.DataFrame(sizes, columns=["Outcome", "Clusters of 10", "Seconds", "Memory (GB)"]),
    ]
    text = "\n\n".join(t.to_markdown(index=False, disable_numparse=True) for t in tables) + "\n"
    print(text)
    write_page("clusters-speed.md", SPEED_OPENING, text)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    {"simulate": simulate, "speed": speed}[sys.argv[1]](*sys.argv[2:])
