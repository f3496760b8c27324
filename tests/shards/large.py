"""A cohort as real files come: sorted by arm, so that no partition is like another."""

import numpy as np
import pandas as pd
import pytest

dd = pytest.importorskip("dask.dataframe")


def cohort(n=9000, seed=1):
    rng = np.random.default_rng(seed)
    site = rng.integers(n // 4, size=n)
    x, sex = rng.normal(size=n), rng.choice(["f", "m"], n)
    z = 0.5 * x + rng.normal(size=n)
    a = 1 * (rng.random(n) < 1 / (1 + np.exp(-0.4 * x - 0.3 * z)))
    y = x + z + a * (1 + 0.5 * (sex == "m")) + rng.normal(size=n // 4)[site] + rng.normal(size=n)
    time = rng.exponential(np.exp(-0.3 * z + 0.4 * a))
    end = np.minimum(rng.exponential(4, n), 3)
    frame = pd.DataFrame({"x": x, "z": z, "sex": sex, "a": a, "y": y, "site": site})
    frame = frame.assign(
        z=frame["z"].mask(rng.random(n) < 0.2 + 0.1 * a),
        high=1 * (y > 0.5),
        time=np.minimum(time, end),
        died=1 * (time <= end),
        dose=x + rng.normal(size=n),
        w=rng.uniform(1, 3, n),
        region=site % 4,
        pair=site // 2,
    )
    return frame.sort_values(["a", "sex"], ignore_index=True)


def lazy(frame, partitions=3):
    return dd.from_pandas(frame, npartitions=partitions)


def assert_close(sharded, single, gap=0.25, ratio=0.03):
    """Shards of a few thousand rows agree less closely than large ones."""
    numbers = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high", "df"]
    pd.testing.assert_frame_equal(sharded.drop(columns=numbers), single.drop(columns=numbers))
    np.testing.assert_allclose((sharded.estimate - single.estimate) / single.std_error, 0, atol=gap)
    np.testing.assert_allclose(sharded.std_error, single.std_error, rtol=ratio)
