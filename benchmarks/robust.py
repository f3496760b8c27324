"""A cohort whose formulas lack curves, and three checks of Raking, DML and TMLE.

python benchmarks/robust.py bound             the least standard error in Williamson's design
python benchmarks/robust.py speed             processor time on their 10,000 rows
python benchmarks/robust.py real [STUDY ...]  the real studies of real.py
"""

import sys
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

import cmformula as cm
from cmformula.simulation.designs import WILLIAMSON

CURVED = cm.Spec("A ~ C1 + C2 + G + L", "Y ~ A + C1 + C2 + G + L")


def curved_cohort(rng, n=3000):
    """A U shape, a wave and interactions. The ATE is 1, and a third of L is missing."""
    c1, c2, g = rng.normal(size=n), rng.uniform(-2, 2, n), 1 * (rng.random(n) < 0.5)
    confounder = 0.5 * c1 + 0.5 * abs(c2) - 0.5 + 0.8 * rng.normal(size=n)
    a = 1 * (rng.random(n) < expit(-0.6 + 0.3 * c1 + 0.35 * c2**2 + 0.6 * confounder * (g - 0.3)))
    y = a * (1 + 0.5 * c1) + c1 + 0.7 * c2**2 + np.sin(1.5 * confounder) + confounder * g
    y += rng.normal(size=n)
    lost = rng.random(n) < expit(-1.5 + 0.5 * a + 0.6 * np.tanh(y - 1) + 0.7 * (c1 > 0.5))
    return pd.DataFrame(
        {"C1": c1, "C2": c2, "G": g, "L": np.where(lost, np.nan, confounder), "A": a, "Y": y}
    )


def bound(n=200_000):
    """The standard deviation of the efficient influence function under the complex outcome, over
    the root of 10,000. Its variance is Var(U) + E[(1 / pi - 1) Var(U | Z, X, Y)]."""
    cov = 0.2 + 0.8 * np.eye(5)  # of the latent treatment, Zs, Zw, Ws and Ww
    cov[0, [1, 3]] = cov[[1, 3], 0] = 0.4
    on_all, on_z = (
        np.linalg.solve(cov[1:, 1:], cov[0, 1:]),
        np.linalg.solve(cov[1:3, 1:3], cov[1:3, 3:]),
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(13)
    grid = np.linalg.cholesky(cov[3:, 3:] - cov[3:, 1:3] @ on_z) @ np.reshape(
        np.meshgrid(nodes, nodes), (2, -1)
    )
    weights = np.outer(weights, weights).reshape(-1, 1) / weights.sum() ** 2
    zs, zw = z = cm.datasets.williamson(n, seed=1)[["Zs", "Zw"]].to_numpy().T
    (ws, ww), low = (on_z.T @ z)[:, None] + grid[..., None], zs < -1
    latent = on_all[:2] @ z + on_all[2] * ws + on_all[3] * ww
    e = ndtr((ndtri(0.4) - latent) / np.sqrt(1 - on_all @ cov[0, 1:]))
    logit = -3 - 0.6 * ww + ws * (0.5 + ww + 3 * low + (zw > 2))
    logit += 0.1 * (zw < -0.5) + 0.8 * (zw > 2) - 0.4 * low
    m = expit(logit), expit(logit + np.log(1.5))
    effect, variances = (weights * (m[1] - m[0])).sum(axis=0).mean(), np.zeros(3)
    for x, y in product((0, 1), repeat=2):
        chance = weights * (e if x else 1 - e) * (m[x] if y else 1 - m[x])
        u = m[1] - m[0] - effect + (y - m[x]) / (e if x else e - 1)
        square = (chance * u * u).sum(axis=0)
        hidden = square - (chance * u).sum(axis=0) ** 2 / chance.sum(axis=0)
        simple = -0.67 + np.log(2.5) * (x + y) + np.log(1.5) * (zw + zs)
        steps = -0.9 + x + 0.2 * y + 2 * (zw > 1) - 0.9 * (zw < -0.5) + low * (-2 + 3 * x - 3 * y)
        variances += [(square + odds * hidden).mean() for odds in (0, *np.exp([simple, steps]))]
    print(f"risk difference {effect:.4f}")
    for name, variance in zip(("no", "simple", "complex"), variances):
        print(f"{name} missingness: {np.sqrt(variance / 10_000):.4f}")


def _timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def speed():
    for kind, method in product(("simple", "complex"), ("DR", "Raking", "DML")):
        data = cm.datasets.williamson(outcome=kind, missingness=kind, seed=1)
        times = [_timed(lambda: cm.fit(WILLIAMSON, data, methods=method, seed=1))[1] for _ in "123"]  # noqa: B023
        print(f"{kind:8} {method:7} {np.median(times):.2f} s")


def real(*names):
    from real import STUDIES

    for name in names or STUDIES:
        study = STUDIES[name]
        data = study.data()
        methods = ["FI", "CC", "IPCW", "DR", "Raking", "DML"]
        fit = study.fit(data, methods=methods, estimators=["AIPW", "TMLE"])
        y = data[study.outcome].dropna()
        low, high = (0, 1) if y.nunique() == 2 else (y.min(), y.max())
        inside = fit.means().query("estimator == 'TMLE'")["estimate"].between(low, high)
        rows = fit.tidy().query("estimator == 'AIPW'").itertuples()
        print(name, f"{inside.sum()} of {len(inside)} TMLE means in range;", fit.failures or "")
        print("   ", ", ".join(f"{r.method} {r.estimate:.3g} ({r.std_error:.2g})" for r in rows))
        print("   ", *(line for line in str(fit.summary()).splitlines() if "held-out" in line))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cm.CmformulaWarning)
    {"bound": bound, "speed": speed, "real": real}[sys.argv[1]](*sys.argv[2:])
