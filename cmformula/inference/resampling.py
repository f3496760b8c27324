"""The jackknife and the bootstrap. A replicate is a set of weights on the units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.inference.rubin import Inference
from cmformula.support.errors import CmformulaError, ConvergenceError, Note, SpecError
from cmformula.support.parallel import in_batches, progress_bar
from cmformula.support.validation import MAX_REPLICATES, whole
from cmformula.tables.sample import Sample


class _Replicates(NamedTuple):
    """The covariance sums `factors` times the replicates' squared deviations from their mean."""

    multipliers: Callable[[int], Array]
    factors: Array
    df: float


@dataclass(frozen=True)
class Jackknife:
    """Standard errors by leaving out each cluster, or random groups of rows, in turn.

    With strata, the rest of the stratum stands in for what is left out.

    Parameters
    ----------
    leave_out : int, default 10
        The rows in a group. It is ignored if there are clusters.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> fit = cm.fit(spec, data, methods="CC", variance=cm.Jackknife(30), seed=1)
    >>> fit.tidy()["variance"][0]
    'jackknife'
    """

    leave_out: int = 10

    def __post_init__(self) -> None:
        whole("leave_out", self.leave_out, 1)

    def _groups(self, sample: Sample, seed: int) -> Sample:
        """The sample with the groups that are left out as its clusters."""
        if sample.clusters is not None:
            return sample
        if len(sample) < 2 * self.leave_out:
            raise SpecError(
                f"{len(sample)} rows do not make two groups of {self.leave_out}. "
                "Use Jackknife(leave_out=1)."
            )
        strata, sizes = sample.cluster_strata, np.bincount(sample.cluster_strata)
        counts = np.minimum(np.maximum(sizes // self.leave_out, 2), sizes)
        shuffled = np.random.default_rng([seed, 1]).permutation(len(sample))
        ranks = np.empty(len(sample), dtype=np.intp)
        ranks[np.lexsort((shuffled, strata))] = sample.rows
        first = np.cumsum(counts) - counts
        return replace(sample, clusters=first[strata] + ranks % counts[strata])

    def _replicates(self, sample: Sample, seed: int) -> _Replicates:
        grouped = self._groups(sample, seed)
        assert grouped.clusters is not None
        strata = grouped.cluster_strata
        sizes = np.bincount(strata)[strata]
        sizes[sizes == 1] = len(strata)  # a stratum's only cluster is left out of the whole sample
        multipliers = partial(_left_out, grouped.clusters, strata)
        return _Replicates(multipliers, 1 - 1 / sizes, grouped.degrees_of_freedom)

    def _surviving(self, planned: _Replicates, good: Array) -> tuple[Array, float]:
        return planned.factors[good] / good.mean(), max(planned.df - (~good).sum(), 1)


def _left_out(groups: Array, strata: Array, replicate: int) -> Array:
    fellows = strata == strata[replicate]
    multipliers = np.where(fellows, fellows.sum() / max(fellows.sum() - 1, 1), 1.0)
    multipliers[replicate] = 0
    return multipliers[groups]


@dataclass(frozen=True)
class Bootstrap:
    """Standard errors by resampling rows, or clusters if there are any.

    With strata, one cluster fewer than a stratum has is drawn from it (Rao and Wu). Intervals use
    the replicates' standard deviation.

    Parameters
    ----------
    replicates : int, default 1000
        How many samples to draw.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> fit = cm.fit(spec, data, methods="CC", variance=cm.Bootstrap(20), seed=1)
    >>> fit.tidy()["variance"][0]
    'bootstrap'
    """

    replicates: int = 1000

    def __post_init__(self) -> None:
        whole("replicates", self.replicates, 2, MAX_REPLICATES)

    def _replicates(self, sample: Sample, seed: int) -> _Replicates:
        units, df = (
            sample.rows if sample.clusters is None else sample.clusters,
            sample.degrees_of_freedom,
        )
        if sample.strata is None:
            return _Replicates(
                partial(_drawn, units, seed), np.full(self.replicates, 1 + 1 / df), df
            )
        multipliers = partial(_drawn_by_stratum, units, sample.cluster_strata, seed)
        return _Replicates(multipliers, np.ones(self.replicates), df)

    def _surviving(self, planned: _Replicates, good: Array) -> tuple[Array, float]:
        return planned.factors[good] / (good.sum() - 1), planned.df


def _drawn(units: Array, seed: int, replicate: int) -> Array:
    count = int(units.max()) + 1
    drawn = np.random.default_rng([seed, 2, replicate]).integers(count, size=count)
    return np.bincount(drawn, minlength=count)[units]


def _drawn_by_stratum(units: Array, strata: Array, seed: int, replicate: int) -> Array:
    """A stratum's only cluster counts twice or not at all, which has the same variance of one."""
    rng, sizes = np.random.default_rng([seed, 2, replicate]), np.bincount(strata)
    among = np.repeat(np.arange(len(sizes)), sizes - 1)
    places = (np.cumsum(sizes) - sizes)[among] + rng.integers(sizes[among])
    times = np.bincount(np.argsort(strata, kind="stable")[places], minlength=len(strata))
    multipliers = times * (sizes / np.maximum(sizes - 1, 1))[strata]
    alone = sizes[strata] == 1
    multipliers[alone] = 2 * rng.integers(2, size=alone.sum())
    return multipliers[units]


Scheme = Jackknife | Bootstrap


@dataclass(frozen=True)
class Resampling:
    scheme: Scheme
    sample: Sample
    seed: int
    n_jobs: int
    progress: bool | None

    def run(
        self, label: str, estimate: Array, refit: Callable[[Array], Array]
    ) -> tuple[Inference, list[Note]]:
        """`refit` gives the estimates under a replicate's weights."""
        name = type(self.scheme).__name__.lower()
        planned = self.scheme._replicates(self.sample, self.seed)
        count = len(planned.factors)
        with progress_bar(f"{label} {name}", count, self.progress):
            work = partial(self._replicate, planned.multipliers, refit, np.isfinite(estimate))
            results = list(in_batches(work, range(count), self.n_jobs))
        good = np.array([not isinstance(result, str) for result in results])
        reasons = [result for result in results if isinstance(result, str)]
        text = f"{len(reasons):,} of {count:,} {name} replicates failed"
        if good.sum() < max(2, count / 2):
            raise ConvergenceError(f"{text}. {reasons[0]} Use the analytic variance.")
        found = np.array([result for result in results if not isinstance(result, str)])
        centred = found - found.mean(axis=0)
        factors, df = self.scheme._surviving(planned, good)
        notes = [Note(f"{text} and were left out. {reasons[0]}", True)] if reasons else []
        return Inference.single(estimate, (centred.T * factors) @ centred, df), notes

    def _replicate(
        self,
        multipliers: Callable[[int], Array],
        refit: Callable[[Array], Array],
        wanted: Array,
        index: int,
    ) -> Array | str:
        try:
            estimate = refit(self.sample.weights * multipliers(index))
        except (CmformulaError, np.linalg.LinAlgError) as error:
            return str(error)
        return estimate if np.isfinite(estimate[wanted]).all() else "An estimate was undefined."
