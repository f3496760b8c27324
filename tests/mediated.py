"""A cohort with mediators and outcomes of every kind."""

import numpy as np
import pandas as pd
from scipy.special import expit

import cmformula as cm

LINEAR = cm.Spec("A ~ x + z", "Y ~ A * M + x + z", mediators="M ~ A + x + z")


def cohort(n=300, seed=1, missing=(), path=0.6):
    """`path` is the treatment's effect on M. The variables that are `missing` are so at random."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    z = 0.5 * x + rng.normal(size=n)
    a = 1 * (rng.random(n) < expit(0.4 * x + 0.3 * z))
    m = path * a + 0.4 * x + 0.3 * z + rng.normal(size=n)
    y = 0.5 * a + 0.5 * m + 0.3 * a * m + 0.3 * x + 0.4 * z + rng.normal(size=n)
    data = pd.DataFrame({"x": x, "z": z, "A": a, "M": m, "Y": y}).assign(
        yes=1 * (m > 0.3),
        grade=np.digitize(m, [-0.5, 0.3, 1.2]),
        visits=rng.poisson(np.exp(0.3 * m)),
        cost=np.exp(0.6 * m),
        N=0.4 * a + 0.5 * m + rng.normal(size=n),
        ill=1 * (y + rng.logistic(size=n) > 0.6),
        years=(years := rng.uniform(0.5, 2, n)),
        falls=rng.poisson(years * np.exp(0.3 * y)),
        time=rng.exponential(size=n) * np.exp(-0.4 * y),
        status=1 * (rng.random(n) < 0.8),
        arm=np.where(a == 0, "a", rng.choice(["b", "c"], n)),
        g=rng.integers(2, size=n),
        w=rng.uniform(0.5, 2, n),
        site=np.arange(n) % 40,
    )
    for name in missing:
        data[name] = data[name].mask(rng.random(n) < expit(-1.8 + 0.5 * x))
    return data


def effects(fit, estimator="gformula", column="estimate"):
    """Of the first method, by `effect`."""
    table = fit[fit.methods[0]].tidy()
    return table[table["estimator"] == estimator].set_index("effect")[column].to_dict()
