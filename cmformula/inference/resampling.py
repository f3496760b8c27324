"""The jackknife and the bootstrap. A replicate is a set of weights on the units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.inference import rules
from cmformula.inference.rubin import Inference
from cmformula.support.errors import CmformulaError, ConvergenceError, Note, SpecError
from cmformula.support.parallel import in_batches, progress_bar
from cmformula.support.validation import MAX_REPLICATES, whole
from cmformula.tables.sample import Sample


class _Replicates(NamedTuple):
    """The covariance sums `factors` times the replicates' squared deviations from their mean.
    In that mean each stands for `copies` equal replicates."""

    multipliers: Callable[[int], Array]
    factors: Array
    df: float
    copies: Array | None = None


@dataclass(frozen=True)
class Jackknife:
    """Standard errors by leaving out each cluster, or random groups of rows, in turn.

    With strata, the rest of the stratum stands in for what is left out.

    Parameters
    ----------
    leave_out : int, default 10
        The rows in a group. With clusters, the default leaves out one cluster at a time. Any other
        number joins whole clusters at random, within strata, into groups of about that many rows.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> fit = cm.fit(spec, data, methods="CC", variance=cm.Jackknife(30), seed=1)
    >>> fit.tidy()["variance"][0]
    'jackknife'
    """

    leave_out: int = rules.JACKKNIFE_GROUP

    def __post_init__(self) -> None:
        whole("leave_out", self.leave_out, 1)

    def _groups(self, sample: Sample, seed: int) -> Sample:
        """The sample with the groups that are left out as its clusters."""
        if sample.clusters is not None and self.leave_out == rules.JACKKNIFE_GROUP:
            return sample
        if sample.clusters is None and len(sample) < 2 * self.leave_out:
            raise SpecError(
                f"{len(sample)} rows do not make two groups of {self.leave_out}. "
                "Use Jackknife(leave_out=1)."
            )
        units = sample.rows if sample.clusters is None else sample.clusters
        strata, sizes = sample.design_strata, sample.stratum_sizes
        wanted = np.bincount(strata[units], minlength=len(sizes)) // self.leave_out
        in_use = np.bincount(sample.cluster_strata, minlength=len(sizes))
        counts = np.where(np.maximum(wanted, 2) < in_use, np.maximum(wanted, 2), sizes)
        if sample.clusters is not None and (counts == sizes).all():
            return sample
        shuffled = np.random.default_rng([seed, 1]).permutation(len(strata))
        ranks = np.empty(len(strata), dtype=np.intp)
        ranks[np.lexsort((shuffled, strata))] = np.arange(len(strata))
        groups = (np.cumsum(counts) - counts)[strata] + ranks % counts[strata]
        grouped = replace(sample, clusters=np.unique(groups[units], return_inverse=True)[1])
        if sample.outside is None:
            return grouped
        outside = counts - np.bincount(grouped.cluster_strata, minlength=len(sizes))
        return replace(grouped, outside=outside)

    def _replicates(self, sample: Sample, seed: int) -> _Replicates:
        """A stratum's groups outside a subpopulation all give the same replicate, so it is fitted
        once. So is that of all the strata outside it, which leaves the weights as they are."""
        grouped = self._groups(sample, seed)
        assert grouped.clusters is not None
        strata, sizes = grouped.cluster_strata, grouped.stratum_sizes
        # A stratum's only cluster is left out of the whole sample.
        shares = 1 - 1 / np.where(sizes == 1, sizes.sum(), sizes)
        factors, copies, left_from = shares[strata], np.ones(len(strata)), strata
        if (outside := grouped.outside) is not None:
            pooled = np.minimum(np.arange(len(outside)), strata.max() + 1)
            counts = np.bincount(pooled, outside)
            more = np.flatnonzero(counts)
            factors = np.append(factors, np.bincount(pooled, outside * shares)[more])
            copies, left_from = np.append(copies, counts[more]), np.append(strata, more)
        multipliers = partial(_left_out, grouped.clusters, left_from, sizes)
        return _Replicates(multipliers, factors, grouped.degrees_of_freedom, copies)

    def _notes(self, sample: Sample, seed: int) -> list[Note]:
        if self.leave_out == rules.JACKKNIFE_GROUP or self._groups(sample, seed) is not sample:
            return []
        text = (
            f"leave_out={self.leave_out} joins no clusters here, so the jackknife leaves out one "
            "cluster at a time."
        )
        return [Note(text, code="unused-argument")]

    def _surviving(self, planned: _Replicates, good: Array) -> tuple[Array, float]:
        return planned.factors[good] / good.mean(), max(planned.df - (~good).sum(), 1)


def _left_out(groups: Array, strata: Array, sizes: Array, replicate: int) -> Array:
    size = sizes[strata[replicate]]
    multipliers = np.where(strata == strata[replicate], size / max(size - 1, 1), 1.0)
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
        units = sample.rows if sample.clusters is None else sample.clusters
        df = sample.degrees_of_freedom
        if sample.strata is None:
            count = int(sample.stratum_sizes[0])
            factor = 1.0 if sample.clusters is None else 1 + 1 / (count - 1)
            multipliers = partial(_drawn, units, count, seed)
            return _Replicates(multipliers, np.full(self.replicates, factor), df)
        multipliers = partial(_drawn_by_stratum, units, sample.design_strata, seed)
        return _Replicates(multipliers, np.ones(self.replicates), df)

    def _surviving(self, planned: _Replicates, good: Array) -> tuple[Array, float]:
        return planned.factors[good] / (good.sum() - 1), planned.df


def _drawn(units: Array, count: int, seed: int, replicate: int) -> Array:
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
        if good.sum() < max(2, rules.SURVIVING_REPLICATES * count):
            raise ConvergenceError(f"{text}. {reasons[0]} Use the analytic variance.")
        found = np.array([result for result in results if not isinstance(result, str)])
        copies = None if planned.copies is None else planned.copies[good]
        centred = found - np.average(found, axis=0, weights=copies)
        factors, df = self.scheme._surviving(planned, good)
        notes = []
        if reasons:
            text += f" and were left out. {reasons[0]}"
            notes.append(Note(text, code="failed-replicates", serious=True))
        if isinstance(self.scheme, Jackknife):
            notes += self.scheme._notes(self.sample, self.seed)
        return Inference.single(estimate, (centred.T * factors) @ centred, df), notes

    def _replicate(
        self,
        multipliers: Callable[[int], Array],
        refit: Callable[[Array], Array],
        wanted: Array,
        index: int,
    ) -> Array | str:
        weights = self.sample.weights * multipliers(index)
        if not weights.any():
            return "No row of the subpopulation was drawn."
        try:
            estimate = refit(weights)
        except (CmformulaError, np.linalg.LinAlgError) as error:
            return str(error)
        return estimate if np.isfinite(estimate[wanted]).all() else "An estimate was undefined."
