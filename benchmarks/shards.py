"""Large data in shards: memory, agreement with the single fit, and the loss of a worker.

    python benchmarks/shards.py [agreement] [cluster] [12m] [50m]

Each part rewrites its own section of docs/evidence/shards.md. The Parquet files are sorted by arm,
and lie in a temporary folder. The last part needs 5 GB of disk.
"""

import argparse
import os
import re
import signal
import tempfile
import threading
import warnings
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from pages import alone, peak_bytes, timed, write_section

import cmformula as cm

OPENING = """# Data in shards

`python benchmarks/shards.py` writes this page. The data are simulated, and stored in Parquet files
that are sorted by arm. A quarter of the rows lack a confounder. [Large data](../large-data.md)
describes the method.
"""
EFFECT = cm.Spec("a ~ x + z + sex", "y ~ a + x + z + sex")
CASES = {
    "Effect, FI": (EFFECT, {"methods": "FI"}),
    "Effect, MI1 (100 imputations)": (EFFECT, {"methods": cm.MI(m=100), "estimators": "AIPW"}),
    "Effect, DR": (EFFECT, {"methods": "DR"}),
    "Logistic regression, FI": (cm.Spec(outcome="high ~ a + ns(x, 3) + z"), {"methods": "FI"}),
    "Risk difference over time, FI": (
        cm.Spec("a ~ x + z + sex", "Surv(time, died) ~ a + x + z"),
        {"methods": "FI"},
    ),
}
DESIGNS = {"no": {}, "yes": {"weights": "w", "cluster": "site"}}


def cohort(n, seed):
    rng = np.random.default_rng(seed)
    site = rng.integers(n // 10, size=n)
    x, sex = rng.normal(size=n), rng.integers(2, size=n)
    z = 0.5 * x + rng.normal(size=n)
    a = 1 * (rng.logistic(size=n) < 0.4 * x + 0.4 * z - 0.3 * sex)
    y = a + x + z + 0.5 * sex + 0.5 * rng.normal(size=n // 10)[site] + rng.normal(size=n)
    event, end = rng.exponential(np.exp(0.4 * a - 0.3 * z - 0.2 * x)), rng.uniform(0.5, 3, n)
    columns = {"a": a, "x": x, "sex": sex, "y": y, "high": 1 * (y > 1), "site": site}
    return pd.DataFrame(columns).assign(
        z=np.where(rng.logistic(size=n) < -1.4 + 0.5 * a + 0.3 * x, np.nan, z),
        time=np.minimum(event, end),
        died=1 * (event <= end),
        w=rng.uniform(1, 4, n),
    )


def write(folder, frame, number=0):
    for arm, rows in frame.groupby("a"):
        rows.to_parquet(Path(folder, f"arm-{arm}-{number:03}.parquet"), index=False)


def table(rows):
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def shards_of(fit):
    return int(re.search(r"Shards: +(\d+)", fit.summary().as_text())[1])


def one_fit(folder):
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    options = {"methods": "FI", "estimators": "AIPW", "seed": 1}
    fit, seconds = timed(lambda: cm.fit(EFFECT, dd.read_parquet(folder), **options))
    row = fit.tidy().iloc[0]
    return {
        "Rows": f"{row.n:,}",
        "Shards": shards_of(fit),
        "Peak memory (GB)": f"{peak_bytes() / 1e9:.2f}",
        "Processor seconds": f"{seconds:.0f}",
        "Estimate (SE)": f"{row.estimate:.4f} ({row.std_error:.4f})",
    }


def memory(folder, millions):
    for number in range(millions):
        write(folder, cohort(1_000_000, number)[["a", "x", "z", "sex", "y"]], number)
    rows = [alone(one_fit, folder)]
    return (
        f"FI with AIPW, on Dask's default threaded scheduler with {os.cpu_count()} cores. Memory "
        f"is the whole process's peak resident size. The true effect is 1.\n\n{table(rows)}"
    )


def agreement(folder, n=200_000, shard_rows=50_000):
    write(folder, cohort(n, 1))
    lazy, rows = dd.read_parquet(folder), []
    whole = lazy.compute()
    for name, (spec, options) in CASES.items():
        for designed, design in DESIGNS.items():
            fit = cm.fit(spec, lazy, shard_rows=shard_rows, seed=1, **options, **design)
            found, single = fit.tidy(), cm.fit(spec, whole, seed=1, **options, **design).tidy()
            gaps = (found.estimate - single.estimate) / single.std_error
            rows.append(
                {
                    "Analysis": name,
                    "Weights and clusters": designed,
                    "Shards": shards_of(fit),
                    "Estimates": len(found),
                    "Gap (SE)": f"{gaps.abs().max():.3f}",
                    "Change in SE": f"{(found.std_error / single.std_error - 1).abs().max():.2%}",
                }
            )
            print(rows[-1], flush=True)
    return (
        f"One data set of {n:,} rows, in clusters of about ten. The gap is the largest between the "
        "shards' estimates and the single fit's, in standard errors (SE), and the last column is "
        "the largest change in a standard error. MI1's gap includes the Monte Carlo error of both "
        f"fits.\n\n{table(rows)}"
    )


def cluster(folder, n=120_000, shard_rows=30_000):
    from distributed import Client, LocalCluster

    write(folder, cohort(n, 1))
    options = {"methods": "FI", "cluster": "site", "shard_rows": shard_rows, "seed": 1}

    def fitted():
        return cm.fit(EFFECT, dd.read_parquet(folder), progress=True, **options).tidy()

    runs = {"Threads": fitted()}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as local,
        Client(local),
    ):
        runs["A cluster of two workers"] = fitted()
        for name, stage in {"shuffle": "shuffle-", "fits": "received"}.items():
            killed, done = [], threading.Event()
            killer = threading.Thread(target=kill_during, args=(local, stage, killed, done))
            killer.start()
            try:
                runs[f"The same, with a worker killed during the {name}"] = fitted()
            finally:
                done.set()
                killer.join()
            if not killed:
                raise RuntimeError(f"No worker was caught during the {name}.")
    rows = [
        {
            "Run": name,
            "Estimate": f"{found.estimate.iloc[-1]:.12f}",
            "SE": f"{found.std_error.iloc[-1]:.12f}",
            "Identical table": "yes" if found.equals(runs["Threads"]) else "no",
        }
        for name, found in runs.items()
    ]
    return (
        f"FI on {n:,} clustered rows in shards of {shard_rows:,}. The cluster is a `LocalCluster` "
        f"on 127.0.0.1, and the worker gets SIGKILL while it runs a task.\n\n{table(rows)}"
    )


def kill_during(local, stage, killed, done):
    """Kills one of this cluster's own workers, as soon as it has a task of that stage."""
    while not done.wait(0.002):
        for nanny in list(local.workers.values()):
            state = local.scheduler.workers.get(nanny.worker_address)
            if state and any(stage in str(task.key) for task in tuple(state.processing)):
                killed.append(nanny.pid)
                os.kill(nanny.pid, signal.SIGKILL)
                return


PARTS = {
    "agreement": ("Agreement with the single fit", agreement),
    "cluster": ("On a cluster", cluster),
    "12m": ("Twelve million rows", partial(memory, millions=12)),
    "50m": ("Fifty million rows", partial(memory, millions=50)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    titles = [title for title, _ in PARTS.values()]
    for title, part in map(PARTS.get, options.parts or PARTS):
        with tempfile.TemporaryDirectory() as folder:
            write_section("shards.md", OPENING, titles, title, part(folder))


if __name__ == "__main__":
    main()
