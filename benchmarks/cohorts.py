"""Data for the benchmarks, and for the tests that are small versions of them."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import cmformula as cm

LEAD_COVARIATES = (
    "age + male + edu.lt9 + edu.9to11 + edu.hischl + edu.somecol + edu.college + white + black + "
    "mexicanam + otherhispan"
)


def lead_spec(covariates=LEAD_COVARIATES, family=None):
    return cm.Spec(
        f"smoking ~ {covariates} + income",
        f"lead ~ ({covariates} + income) * smoking",
        f"income ~ {covariates}",
        family=family,
    )


def lead_data(path):
    data = cm.read(path)
    return data.assign(income=data["income"].mask(data["income.mis"] == 1))


def coin(rng, logit):
    return (rng.random(len(logit)) < expit(logit)).astype(float)


def eight_incomplete(rng, n=10_000):
    """Eight correlated confounders, each 15% missing. The effect is 1."""
    shared, c = rng.standard_normal((2, n))
    confounders = 0.5 * shared + 0.3 * c + rng.standard_normal((8, n))
    a = coin(rng, 0.15 * confounders.sum(axis=0) + 0.2 * c)
    y = a + 0.3 * confounders.sum(axis=0) + c + rng.standard_normal(n)
    confounders[rng.random((8, n)) < 0.15] = np.nan
    columns = {f"L{j}": values for j, values in enumerate(confounders, start=1)}
    return pd.DataFrame({"C": c, **columns, "A": a, "Y": y})


EIGHT_TERMS = "C + " + " + ".join(f"L{j}" for j in range(1, 9))
EIGHT = cm.Spec(f"A ~ {EIGHT_TERMS}", f"Y ~ A + {EIGHT_TERMS}")


WIDE_TERMS = " + ".join([*(f"C{j}" for j in range(35)), *(f"L{j}" for j in range(25))])
WIDE = cm.Spec(f"A ~ {WIDE_TERMS}", f"Y ~ A + {WIDE_TERMS}")


def wide(rng, n=2000):
    """Sixty correlated covariates. Of the 25 incomplete ones, ten are normal, four skewed, four
    scores, five binary and two factors. Two rows in five lack about three, at random given the
    treatment, the outcome and C0. The effect is 1."""
    latent = 0.4 * rng.standard_normal(n) + np.sqrt(0.84) * rng.standard_normal((60, n))
    c, z = np.vstack([latent[:25], latent[25:35] > 0.3]), latent[35:]
    thirds = np.digitize(z[23:], [-0.5, 0.5])
    numbers = [*z[:10], *np.exp(0.7 * z[10:14]), *np.digitize(z[14:18], [-1, -0.3, 0.4, 1.2])]
    numbers += [*(z[18:23] > 0.2), *(thirds == 1)]
    acting = np.vstack([c, numbers])
    acting -= acting.mean(axis=1, keepdims=True)
    signs = np.where(np.arange(60) % 3 == 2, -1, 1)
    a = coin(rng, -0.2 + 0.08 * signs @ acting)
    y = a + 0.15 * signs @ acting + rng.standard_normal(n)
    gaps = rng.random((25, n)) < 0.08
    gaps[rng.integers(25, size=n), np.arange(n)] = True
    gaps &= coin(rng, -0.4 + 0.5 * a - 0.3 * y + 0.3 * c[0]) == 1
    values = [*(1.0 * each for each in numbers[:23]), *np.array(list("abc"), dtype=object)[thirds]]
    columns = {f"L{j}": pd.Series(each).mask(gaps[j]) for j, each in enumerate(values)}
    return pd.DataFrame({**{f"C{j}": each for j, each in enumerate(c)}, **columns, "A": a, "Y": y})


def _mixed_population(rng, n, shared=0.0):
    """`shared` is the part of C, and of the treatment's chance, that a cluster has in common."""
    site = np.arange(n) // 10
    common = rng.standard_normal(n // 10 + 1)[site]
    c = shared * common + np.sqrt(1 - shared**2) * rng.standard_normal(n)
    l1 = 0.5 * c + rng.standard_normal(n)
    l2 = 0.3 * c - 0.4 * l1 + rng.standard_normal(n)
    b = coin(rng, -0.3 + 0.4 * c + 0.5 * l1)
    logits = np.array([0 * c, 0.4 * l2 + 0.3 * b, -0.3 + 0.4 * c - 0.4 * b])
    g = (logits + rng.gumbel(size=(3, n))).argmax(axis=0)
    score = -0.3 + 0.3 * c + 0.4 * l1 - 0.3 * l2 + 0.4 * b + np.array([0, 0.3, -0.3])[g]
    a = _correlated_coin(rng, score, site, shared)
    base = -0.6 + 0.4 * c + 0.5 * l1 - 0.4 * l2 + 0.5 * b + np.array([0, 0.4, -0.4])[g]
    y = _correlated_coin(rng, base + 0.7 * a, site, shared)
    level = np.array(["a", "b", "c"], dtype=object)[g]
    data = pd.DataFrame({"C": c, "L1": l1, "L2": l2, "B": b, "G": level, "A": a, "Y": y})
    return data.assign(site=site), expit(base + 0.7) - expit(base)


def _correlated_coin(rng, logit, site, shared):
    """A Gaussian copula ties a cluster's rows together and leaves each row's model as it is."""
    own = np.sqrt(1 - shared**2) * rng.standard_normal(len(site))
    return 1.0 * (ndtr(shared * rng.standard_normal(site[-1] + 1)[site] + own) < expit(logit))


def mixed_truth():
    return _mixed_population(np.random.default_rng(0), 4_000_000)[1].mean()


def mixed(rng, n=1000, survey=False, complete=False):
    """Two continuous confounders, a binary one, one of three levels and a binary outcome, each
    about 12% missing at random. A survey has clusters of up to ten, and samples on the outcome."""
    data, _ = _mixed_population(rng, 3 * n // 2 if survey else n, 0.6 * survey)
    if survey:
        chance = np.where((data["Y"] == 1) & (data["A"] == 1), 1.0, 0.5)
        data = data.assign(w=1 / chance)[rng.random(len(data)) < chance]
    for name in () if complete else ("L1", "L2", "B", "G", "Y"):
        logit = (-2.4 + 0.5 * data["C"] + 0.6 * data["A"]).to_numpy()
        data[name] = data[name].mask(coin(rng, logit) == 1)
    return data


MIXED = cm.Spec("A ~ C + L1 + L2 + B + G", "Y ~ A + C + L1 + L2 + B + G")


def squared(rng, n=1000):
    """The outcome is quadratic in L, whose missingness depends on the outcome. The effect is 1."""
    c = rng.standard_normal(n)
    confounder = 0.5 * c + rng.standard_normal(n)
    a = coin(rng, -0.2 + 0.3 * c + 0.6 * confounder)
    y = a + 0.5 * c + 0.5 * confounder + 0.7 * confounder**2 + rng.standard_normal(n)
    missing = coin(rng, -1.4 + 0.3 * y + 0.3 * c) == 1
    return pd.DataFrame({"C": c, "L": np.where(missing, np.nan, confounder), "A": a, "Y": y})


SQUARED = cm.Spec("A ~ C + L", "Y ~ A + C + L + I(L^2)", "L ~ C")


def not_at_random(rng, n=2000, delta=1.0):
    """The log odds that L is missing rise by `delta` for each unit of L. The effect is 1."""
    full = cm.datasets.evans(n, seed=rng, complete=True)
    logit = -2.2 + delta * full["L"] - 0.4 * full["C"] + 1.5 * full["A"]
    return full.assign(L=full["L"].mask(coin(rng, logit.to_numpy()) == 1))


def incomplete_predictor(rng, n=1000):
    """Gives the data and the true coefficients of Y ~ X. Whether Y is seen depends on Z,
    which is itself missing at random. In each group Z is normal, so the models are right."""
    seen = rng.random(n) < 0.6
    z = (seen - 0.6) * 0.8 + rng.standard_normal(n)
    x = rng.standard_normal(n) + 0.5 * z
    y = 1 + x + z + rng.standard_normal(n)
    lacking = coin(rng, -1.2 + 0.4 * x) == 1
    variance = 1 + 0.8**2 * 0.24
    slope = 1 + 0.5 * variance / (1 + 0.25 * variance)
    data = pd.DataFrame({"X": x, "Y": np.where(seen, y, np.nan), "Z": np.where(lacking, np.nan, z)})
    return data, {"(Intercept)": 1.0, "X": slope}
