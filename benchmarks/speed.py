"""Time cmformula beside R's mice and smcfcs and statsmodels, in one run on one BLAS thread.

    python benchmarks/speed.py PATH/TO/nhanes_lead.txt [lead] [eight] [large] [parallel]

Each job runs warmed up in a process of its own, so that its peak memory is its own. A time is the
median of the repeats, and includes reading the formulas, the check and the standard errors. Where
there are several rounds, the jobs take turns and the fastest round of each counts.
"""

import gc
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import cohorts
import numpy as np

import cmformula as cm

HERE = Path(__file__).parent
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
FIVE = ["FI", "MI1", "MI2", "CC", "DR"]


def lead_columns(path):
    return cohorts.lead_data(path)[
        ["lead", "smoking", "income", *cohorts.LEAD_COVARIATES.split(" + ")]
    ]


def statsmodels_mice(data):
    import statsmodels.formula.api as smf
    from statsmodels.imputation.mice import MICEData

    data = data.rename(columns=lambda name: name.replace(".", "_")).reset_index(drop=True)
    spec = cohorts.lead_spec(cohorts.LEAD_COVARIATES.replace(".", "_"))
    imputer, found = MICEData(data), []
    for _ in range(20):
        table = imputer.next_sample()
        e = smf.logit(spec.treatment, table).fit(disp=0).predict()
        model, a, y = smf.ols(spec.outcome, table).fit(), table["smoking"], table["lead"]
        m1, m0 = (model.predict(table.assign(smoking=arm)) for arm in (1, 0))
        terms = m1 - m0 + a * (y - m1) / e - (1 - a) * (y - m0) / (1 - e)
        found.append((terms.mean(), terms.var() / len(terms)))
    estimates, variances = np.array(found).T
    return estimates.mean(), np.sqrt(variances.mean() + 1.05 * estimates.var(ddof=1))


def job(name, setting):
    """A function to time. `setting` is the lead file's path, a number of rows or of workers."""
    if name.startswith("lead "):
        data = lead_columns(setting)
        options = {
            "lead FI": {"methods": "FI"},
            "lead normal": {"methods": "FI"},
            "lead MI1": {"methods": cm.MI(m=20)},
            "lead five": {},
            "lead SMC": {"methods": cm.SMC(m=20)},
            "lead jackknife": {"methods": "FI", "variance": "jackknife"},
        }.get(name)
        if options is None:
            return lambda: statsmodels_mice(data)
        family = dict.fromkeys(["income", "lead"] * (name == "lead normal"), "gaussian")
        return lambda: cm.fit(cohorts.lead_spec(family=family), data, seed=1, **options)
    if name == "eight":
        data = cohorts.eight_incomplete(np.random.default_rng(1))
        return lambda: cm.fit(cohorts.EIGHT, data, methods="FI")
    formulas = "A ~ X1 + X2 + X3", "Y ~ (X1 + X2 + X3) * A", "X2 ~ X1 + X3"
    if name == "bootstrap":
        data, scheme = cm.datasets.corder_yang(5000, seed=1), cm.Bootstrap(600)
        options = {"methods": "FI", "variance": scheme, "seed": 1, "n_jobs": int(setting)}
        return lambda: cm.fit(cm.Spec(*formulas), data, **options)
    if name == "simulation":
        return lambda: cm.simulate("corder-yang", reps=60, seed=1, n_jobs=int(setting))
    data = cm.datasets.corder_yang(int(setting), seed=1, complete=name not in FIVE)
    if name in FIVE:
        return lambda: cm.fit(cm.Spec(*formulas), data, methods=name, seed=1)
    import statsmodels.api as sm

    a, x = data["A"].to_numpy(), sm.add_constant(data[["X1", "X2", "X3"]].to_numpy())
    if name == "Logit":
        return lambda: sm.Logit(a, x).fit(disp=0).bse
    return lambda: sm.GLM(a, x, sm.families.Binomial()).fit().bse


def work(name, setting, repeats):
    warnings.showwarning = lambda *details: None
    function, seconds = job(name, setting), []
    (job(name, "60000") if name in FIVE else function)()
    for _ in range(int(repeats)):
        result = None
        gc.collect()
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    numbers = result.tidy().to_json(double_precision=15) if hasattr(result, "tidy") else ""
    print(json.dumps([statistics.median(seconds), numbers]))


def spawned(command):
    """A command's output, and its peak memory in GB."""
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | ONE_THREAD
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {command}")
    return output, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def ours(name, setting, repeats):
    output, memory = spawned([sys.executable, __file__, "--work", name, str(setting), str(repeats)])
    seconds, numbers = json.loads(output)
    return seconds, memory, numbers


def in_r(peer, data, spec, repeats):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        script = [
            "Rscript",
            HERE / "peers.R",
            peer,
            path,
            spec.treatment,
            spec.outcome,
            str(repeats),
        ]
        output, memory = spawned(script)
    return float(output.split()[0]), memory


def show(label, timing, remark=""):
    print(f"{label:<46}{timing[0]:>9.3f} s{timing[1]:>7.2f} GB  {remark}", flush=True)
    return timing[0]


def best_of(rounds, jobs):
    """Run the jobs in turn, several times over, and keep each one's fastest round."""
    results = [{name: job() for name, job in jobs.items()} for _ in range(rounds)]
    return {name: min(result[name] for result in results) for name in jobs}


def lead(path):
    data, spec = lead_columns(path), cohorts.lead_spec()
    repeats = {"FI": 11, "normal": 21, "MI1": 11, "five": 3, "jackknife": 1, "SMC": 5}
    jobs = {name: partial(ours, f"lead {name}", path, count) for name, count in repeats.items()}
    found = best_of(3, {"mice": partial(in_r, "mice", data, spec, 3), **jobs})
    mice = show("R mice, norm, m = 20 (the baseline)", found["mice"])
    labels = {
        "FI": "FI",
        "normal": "FI, declared normal",
        "MI1": "MI1, m = 20",
        "five": "Five methods",
    }
    for name, label in labels.items():
        show(label, found[name], f"{mice / found[name][0]:.1f} times faster than the baseline")
    timing = found["jackknife"]
    show("FI, leave-10-out jackknife", timing, f"{timing[0] / mice:.2f} baselines")
    show("statsmodels MICE, m = 20", ours("lead statsmodels", path, 1))
    # smcfcs stops on an aliased term, so it gets the full-rank problem, which is a little smaller.
    known = data[cohorts.lead_data(path)["edu.unknown"] == 0].drop(columns="edu.college")
    smaller = cohorts.lead_spec(cohorts.LEAD_COVARIATES.replace(" + edu.college", ""))
    smcfcs = show("R smcfcs, m = 20", in_r("smcfcs", known, smaller, 1))
    show("SMC, m = 20", found["SMC"], f"{smcfcs / found['SMC'][0]:.0f} times faster than smcfcs")


def eight(path):
    data = cohorts.eight_incomplete(np.random.default_rng(1))
    mice = show(
        "R mice, defaults, m = 20, 8 incomplete", in_r("mice-defaults", data, cohorts.EIGHT, 1)
    )
    timing = ours("eight", "", 3)
    show("FI, 10,000 rows, 8 incomplete", timing, f"{mice / timing[0]:.1f} times faster")


def large(path):
    found = best_of(3, {name: partial(ours, name, 10**6, 2) for name in ("Logit", "GLM", "FI")})
    for peer in ("Logit", "GLM"):
        ratio = found["FI"][0] / found[peer][0]
        show(f"statsmodels {peer}, 1,000,000 rows", found[peer], f"FI takes {ratio:.1f} of these")
    for name in FIVE:
        small = show(f"{name}, 100,000 rows", ours(name, 10**5, 5))
        timing = found.get(name) or ours(name, 10**6, 1 if name.startswith("MI") else 3)
        show(f"{name}, 1,000,000 rows", timing, f"{timing[0] / small:.1f} times the time")


def parallel(path):
    for name in ("bootstrap", "simulation"):
        found = best_of(2, {jobs: partial(ours, name, jobs, 1) for jobs in (1, 2)})
        one = show(f"{name}, n_jobs=1", found[1])
        same = "identical" if found[1][2] == found[2][2] else "DIFFERENT"
        show(f"{name}, n_jobs=2", found[2], f"{one / found[2][0]:.2f} times faster, {same} results")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (lead, eight, large, parallel)}
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--work":
        work(*sys.argv[2:])
    else:
        for chosen in sys.argv[2:] or parts:
            parts[chosen](sys.argv[1])
