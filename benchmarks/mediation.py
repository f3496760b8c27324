"""Bias, coverage, size and speed of direct and indirect effects, written into docs/evidence/.

    python benchmarks/mediation.py simulate [RUNS]
    python benchmarks/mediation.py speed

`speed` needs R with mice.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pages import alone, judged, peak_bytes, standardised_bias, timed, write_page
from scipy import stats
from scipy.special import expit
from tabulate import tabulate

import cmformula as cm

SPEC = cm.Spec("A ~ C + X", "Y ~ A * M + C + X", "X ~ C", mediators="M ~ A + C + X")
ROWS, IMPUTATIONS, TIMED_SAMPLES, SAMPLES = 500, 10, 20, 200
SMC = cm.SMC(m=IMPUTATIONS)
USUAL = 0.6, 0.5, 0.3  # the effect of A on M, that of M on Y, and the interaction
NEAR_ZERO = {
    "A does not move M": ((0.0, 0.5, 0.3), ["FI", SMC]),
    "M does not move Y": ((0.6, 0.0, 0.0), "FI"),
    "both paths weak": ((0.2, 0.1, 0.05), "FI"),
    "neither path": ((0.0, 0.0, 0.0), "FI"),
}
DESIGN = """The treatment A and the mediator M
interact. M is missing at random in about a quarter of the rows, depending on the outcome and the
treatment. So is the confounder X, depending on the outcome and on another confounder."""


def predictor(paths, a, m, c, x):
    return 0.4 * a + (paths[1] + paths[2] * a) * m + 0.3 * c + 0.4 * x


def cohort(rng, n, paths, binary=False):
    c = rng.normal(size=n)
    x = 0.5 * c + rng.normal(size=n)
    a = 1 * (rng.random(n) < expit(0.4 * c + 0.3 * x))
    m = paths[0] * a + 0.4 * c + 0.3 * x + rng.normal(size=n)
    mean = predictor(paths, a, m, c, x)
    y = 1.0 * (rng.random(n) < expit(mean)) if binary else mean + rng.normal(size=n)
    told = 2 * y - 1 if binary else y
    m[rng.random(n) < expit(-1.6 + 0.5 * told + 0.3 * a)] = np.nan
    x[rng.random(n) < expit(-1.4 + 0.4 * told - 0.4 * c)] = np.nan
    return pd.DataFrame({"C": c, "X": x, "A": a, "M": m, "Y": y})


def truth(paths, binary):
    """By quadrature over the three normal errors."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    c, of_x, of_m = np.meshgrid(nodes, nodes, nodes, indexing="ij")
    x, chances = 0.5 * c + of_x, np.einsum("i,j,k->ijk", weights, weights, weights)

    def mean(a, source):
        found = predictor(paths, a, paths[0] * source + 0.4 * c + 0.3 * x + of_m, c, x)
        return np.average(expit(found) if binary else found, weights=chances)

    none, crossed, both = mean(0, 0), mean(1, 0), mean(1, 1)
    return {"total": both - none, "direct": crossed - none, "indirect": both - crossed}


def simulated(number, runs, paths, methods, binary=False):
    tables = [
        cm.fit(
            SPEC,
            cohort(np.random.default_rng([28, number, run]), ROWS, paths, binary),
            methods=methods,
            seed=run,
        ).tidy()
        for run in range(runs)
    ]
    table = pd.concat(tables).query("effect != 'proportion'")
    table = judged(table, table["effect"].map(truth(paths, binary)))
    wald = stats.t.ppf(0.975, table["df"]) * table["std_error"]
    cells = table.assign(
        by_wald=100 * (abs(table["error"]) <= wald),
        rejected=100 * (table["p_value"] < 0.05),
        wald_rejected=100 * (abs(table["estimate"]) > wald),
    ).groupby(["method", "estimator", "effect"], sort=False)
    found = {
        "Runs": cells.size(),
        "Bias / SD": standardised_bias(cells).map("{:z.2f}".format),
        "SE / SD": (cells["std_error"].mean() / cells["error"].std()).map("{:.2f}".format),
        "Coverage, %": (100 * cells["covered"].mean()).map("{:.1f}".format),
        "Wald's coverage, %": cells["by_wald"].mean().map("{:.1f}".format),
        "Rejected, %": cells["rejected"].mean().map("{:.1f}".format),
        "By Wald's test, %": cells["wald_rejected"].mean().map("{:.1f}".format),
    }
    return pd.DataFrame(found).rename_axis(["Method", "Estimator", "Effect"]).reset_index()


def accuracy(runs):
    linear = simulated(0, runs, USUAL, ["FI", SMC, "CC"])
    both = {"continuous": linear, "binary": simulated(1, runs, USUAL, "FI", binary=True)}
    return pd.concat(both, names=["Outcome"]).reset_index(0).iloc[:, :8]


def near_zero(runs):
    tables = {
        name: simulated(number, runs, paths, methods).query("Effect == 'indirect'")
        for number, (name, (paths, methods)) in enumerate(NEAR_ZERO.items(), start=2)
    }
    table = pd.concat(tables, names=["Paths"]).reset_index(0)
    return table.drop(columns=["Effect", "Bias / SD", "SE / SD"])


def cost(rows, binary, repeats):
    """Processor seconds for FI with its table, and the peak memory of the process."""
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    rng = np.random.default_rng(28)
    cm.fit(SPEC, cohort(rng, 200, USUAL, binary), methods="FI").tidy()
    data = cohort(rng, rows, USUAL, binary)
    seconds = [timed(lambda: cm.fit(SPEC, data, methods="FI").tidy())[1] for _ in range(repeats)]
    return data, np.median(seconds), peak_bytes() / 1e6


def by_mice(data):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "cohort.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, str(TIMED_SAMPLES)]
        return float(subprocess.check_output(command)) * SAMPLES / TIMED_SAMPLES


def speed():
    records = []
    for rows, binary in ((1000, False), (100_000, False), (100_000, True)):
        data, seconds, peak = alone(cost, rows, binary, 5 if rows < 10_000 else 1)
        mice = by_mice(data) if rows < 10_000 else None
        records.append(
            {
                "Outcome": "binary" if binary else "continuous",
                "Rows": f"{rows:,}",
                "FI, seconds": f"{seconds:.2g}",
                "Peak memory, MB": f"{peak:.0f}",
                f"mice in {SAMPLES} samples, seconds": "" if mice is None else f"{mice:.0f}",
                "Ratio": "" if mice is None else f"{mice / seconds:.0f}",
            }
        )
    return pd.DataFrame(records)


def shown(caption, table):
    text = tabulate(table, "keys", "github", showindex=False, disable_numparse=True)
    print(text, flush=True)
    return f"{caption}\n\n{text}\n"


def write(name, title, command, *parts):
    opening = (
        f"# {title}\n\n`python benchmarks/mediation.py {command}` writes this page. {DESIGN}\n"
    )
    write_page(name, opening, *parts)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    if sys.argv[1] == "speed":
        caption = (
            "Processor time of FI with both estimators and their intervals. mice has its defaults, "
            f"and was timed on {TIMED_SAMPLES} bootstrap samples and scaled to {SAMPLES}."
        )
        write("mediation-speed.md", "Time with a mediator", "speed", shown(caption, speed()))
    else:
        runs = int(sys.argv[2]) if len(sys.argv) > 2 else 500
        setting = f"{ROWS} rows, and {IMPUTATIONS} imputations"
        write(
            "mediation.md",
            "Mediators",
            "simulate",
            shown(f"Bias and the coverage of 95% intervals, with {setting}.", accuracy(runs)),
            shown(
                f"The indirect effect at and near zero, tested at 5%, with {setting}.",
                near_zero(runs),
            ),
        )
