"""What a simulation is, and the two kinds of row that one of its runs gives."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

import cmformula as cm

CELL = ["scenario", "quantity", "method", "estimator"]
NUMBERS = ["truth", "estimate", "std_error", "conf_low", "conf_high", "happened"]
SMC, MI1 = cm.SMC(m=10), cm.MI(m=10)


@dataclass(frozen=True)
class Section:
    """`simulate(scenario, rng)` draws one sample, and yields its `estimates` and `event`s."""

    name: str
    title: str
    about: str
    simulate: Callable[[str, np.random.Generator], Iterable[pd.DataFrame]]
    scenarios: Sequence[str] = ("",)
    runs: int = 200

    def run(self, number):
        """Each scenario has random numbers of its own, so their Monte Carlo errors are unrelated.
        A sample that is refused gives no rows, which the table reports as a failure."""
        found = []
        for scenario in self.scenarios:
            rng = np.random.default_rng([zlib.crc32(f"{self.name} {scenario}".encode()), number])
            try:
                found += [rows.assign(scenario=scenario) for rows in self.simulate(scenario, rng)]
            except (cm.DataError, cm.ConvergenceError) as error:
                print(f"{self.name}, {scenario}, run {number}: {error}", flush=True)
        if not found:
            return pd.DataFrame(columns=["run", *CELL, *NUMBERS])
        rows = pd.concat(found, ignore_index=True).assign(run=number)
        return rows.reindex(columns=["run", *CELL, *NUMBERS]).fillna(dict.fromkeys(CELL, ""))


def seed(rng):
    return int(rng.integers(2**31))


def fit(spec, data, rng, **options):
    return cm.fit(spec, data, seed=seed(rng), progress=False, **{"estimators": "AIPW", **options})


def estimates(table, truth, quantity=""):
    """The rows of a `tidy()` table, with what they estimate."""
    return table.assign(truth=truth, quantity=quantity)


def coefficients(table, truths):
    """The rows of those terms whose true coefficients are given."""
    rows = table[table["term"].isin(list(truths))]
    return estimates(rows, rows["term"].map(truths), "coefficient of " + rows["term"])


def before_deletion(spec, data, rng, **options):
    return fit(spec, data, rng, methods="CC", **options).tidy().assign(method="Full")


def event(what, happened, method="", estimator=""):
    """Whether something happened in this run, such as a test's rejection."""
    row = {"quantity": what, "method": method, "estimator": estimator}
    return pd.DataFrame([row | {"happened": float(happened)}])


def noted(result, code):
    return code in set(result.note_table()["code"])


def held(curve, truth, method, estimator):
    """Whether a curve's intervals, and its band, hold all of the true curve."""
    for name, prefix in (("The intervals hold", "conf"), ("The band holds", "band")):
        inside = (curve[f"{prefix}_low"] <= truth) & (truth <= curve[f"{prefix}_high"])
        yield event(f"{name} the whole curve", inside.all(), method, estimator)
