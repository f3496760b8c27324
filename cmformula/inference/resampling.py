"""The jackknife and the bootstrap. A replicate is a set of weights on the units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cmformula.data.frame import Array
from cmformula.inference.rubin import Inference
from cmformula.support.errors import CmformulaError, ConvergenceError, Note, SpecError
from cmformula.support.parallel import in_batches, progress_bar
from cmformula.support.validation import MAX_REPLICATES, whole
from cmformula.tables.sample import Sample


@dataclass(frozen=True)
class Jackknife:
    """Leave out random groups of `leave_out` rows in turn, or each cluster if there are any."""

    leave_out: int = 10

    def __post_init__(self) -> None:
        whole("leave_out", self.leave_out, 1)

    def _count(self, sample: Sample) -> int:
        if sample.clusters is not None:
            return int(sample.clusters.max()) + 1
        if len(sample) < 2 * self.leave_out:
            raise SpecError(
                f"{len(sample)} rows do not make two groups of {self.leave_out}. "
                "Use Jackknife(leave_out=1)."
            )
        return len(sample) // self.leave_out

    def _multipliers(self, sample: Sample, seed: int, replicate: int) -> Array:
        groups, count = sample.clusters, self._count(sample)
        if groups is None:
            groups = np.random.default_rng([seed, 1]).permutation(len(sample)) % count
        return (groups != replicate) * (count / (count - 1))

    def _spread(self, sample: Sample, succeeded: int) -> tuple[float, float]:
        """The factor on the sum of squared deviations, and the degrees of freedom."""
        return (self._count(sample) - 1) / succeeded, succeeded - 1


@dataclass(frozen=True)
class Bootstrap:
    """Resample rows, or clusters if there are any. Intervals use the replicates' deviation."""

    replicates: int = 1000

    def __post_init__(self) -> None:
        whole("replicates", self.replicates, 2, MAX_REPLICATES)

    def _count(self, sample: Sample) -> int:
        return self.replicates

    def _multipliers(self, sample: Sample, seed: int, replicate: int) -> Array:
        units = sample.rows if sample.clusters is None else sample.clusters
        count = int(units.max()) + 1
        drawn = np.random.default_rng([seed, 2, replicate]).integers(count, size=count)
        return np.bincount(drawn, minlength=count)[units]

    def _spread(self, sample: Sample, succeeded: int) -> tuple[float, float]:
        df = sample.degrees_of_freedom
        return (1 + 1 / df) / (succeeded - 1), df


Scheme = Jackknife | Bootstrap


@dataclass(frozen=True)
class Resampling:
    scheme: Scheme
    sample: Sample
    seed: int
    n_jobs: int
    progress: bool | None

    @property
    def count(self) -> int:
        return self.scheme._count(self.sample)

    def run(
        self, label: str, estimate: Array, refit: Callable[[Array], Array]
    ) -> tuple[Inference, list[Note]]:
        """`refit` gives the estimates under a replicate's weights."""
        name = type(self.scheme).__name__.lower()
        with progress_bar(f"{label} {name}", self.count, self.progress):
            work = partial(self._replicate, refit, np.isfinite(estimate))
            results = list(in_batches(work, range(self.count), self.n_jobs))
        good = np.array([result for result in results if not isinstance(result, str)])
        reasons = [result for result in results if isinstance(result, str)]
        text = f"{len(reasons):,} of {self.count:,} {name} replicates failed"
        if len(good) < max(2, self.count / 2):
            raise ConvergenceError(f"{text}. {reasons[0]} Use the analytic variance.")
        centred = good - good.mean(axis=0)
        factor, df = self.scheme._spread(self.sample, len(good))
        notes = [Note(f"{text} and were left out. {reasons[0]}", True)] if reasons else []
        return Inference.single(estimate, factor * centred.T @ centred, df), notes

    def _replicate(self, refit: Callable[[Array], Array], wanted: Array, index: int) -> Array | str:
        weights = self.sample.weights * self.scheme._multipliers(self.sample, self.seed, index)
        try:
            estimate = refit(weights)
        except (CmformulaError, np.linalg.LinAlgError) as error:
            return str(error)
        return estimate if np.isfinite(estimate[wanted]).all() else "An estimate was undefined."
