"""The sampling design: weights, clusters and strata."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Frame
from cmformula.data.ingest import Source
from cmformula.spec import screening
from cmformula.study import rules
from cmformula.support.errors import DataError, Note, counted, listing
from cmformula.tables.sample import Sample
from cmformula.tables.variable import Variable


def sample_of(
    frame: Frame,
    variables: Iterable[Variable],
    source: Source,
    weights: str | None,
    cluster: str | None,
    strata: str | None = None,
    others: Source | None = None,
) -> tuple[Sample, list[Note]]:
    """`others` are the rows outside a subpopulation, whose clusters stay in the design."""
    units = np.ones(len(frame)) if weights is None else screening.sampling_weights(source, weights)
    units = units / units.max()
    layers = None if strata is None else screening.label_codes(source, strata, "stratum")
    clusters = None if cluster is None else _clusters(source, cluster, layers)
    named = {variable.name: variable for variable in variables}
    sample = Sample(frame, named, units / units.mean(), clusters, bool(units.min() < 1), layers)
    notes: list[Note] = []
    if others is not None and (cluster is not None or strata is not None):
        sample, notes = _with_others(sample, source, others, cluster, strata)
    if strata is not None:
        return sample, notes + _strata_notes(sample, source, strata)
    if (count := sample.degrees_of_freedom + 1) < rules.FEW_CLUSTERS:
        text = f"With only {count:.0f} clusters, the standard errors are rough."
        notes.append(Note(text, code="few-clusters", serious=True))
    return sample, notes


def _with_others(
    sample: Sample, source: Source, others: Source, cluster: str | None, strata: str | None
) -> tuple[Sample, list[Note]]:
    """The rows in use come first, so their strata keep their codes."""
    size = len(sample) + len(others.index)

    def codes(name: str) -> Array:
        both = pd.concat([source.series(name), others.series(name)], ignore_index=True)
        return pd.factorize(both)[0]

    layers = np.zeros(size, dtype=np.intp) if strata is None else codes(strata)
    units = np.arange(size) if cluster is None else codes(cluster)
    placed = (layers >= 0) & (units >= 0)
    pairs = pd.unique(layers[placed].astype(np.int64) * size + units[placed])
    sizes = np.bincount(pairs // size)
    outside = sizes - np.bincount(sample.cluster_strata, minlength=len(sizes))
    used = np.arange(len(sizes)) <= sample.cluster_strata.max()
    sample = replace(sample, outside=outside[used | (sizes > 0)] if outside.any() else None)
    if placed.all():
        return sample, []
    text = (
        f"The design does not count {counted((~placed).sum(), 'row')} outside the subpopulation, "
        f"where {' or '.join(filter(None, [cluster, strata]))} is missing."
    )
    return sample, [Note(text, code="design-missing")]


def _clusters(source: Source, name: str, strata: Array | None) -> Array:
    """A label that comes again in another stratum is another cluster."""
    codes = screening.label_codes(source, name, "cluster")
    if strata is not None:
        return pd.factorize(strata.astype(np.int64) * (codes.max() + 1) + codes)[0]
    if codes.max() < 1:
        raise DataError(f"{name!r} has one cluster, which gives no variance. Leave out cluster=.")
    return codes


def _strata_notes(sample: Sample, source: Source, name: str) -> list[Note]:
    assert sample.strata is not None
    unit, df = "row" if sample.clusters is None else "cluster", sample.degrees_of_freedom
    if sample.stratum_sizes.max() == 1:
        raise DataError(
            f"Every stratum of {name!r} has a single {unit}, which gives no variance. Merge strata "
            "in pairs, or leave out strata=."
        )
    if len(sample.cluster_strata) == 1:
        raise DataError(
            f"The rows in use lie in a single {unit}, which gives no variance. Leave out cluster= "
            "and strata=."
        )
    notes, alone = [], sample.stratum_sizes[sample.strata] == 1
    if alone.any():
        labels = pd.unique(source.series(name)[alone])
        text = (
            f"There is a single {unit} where {name} is {listing(labels)}. Its variance is taken "
            "about the overall mean, which errs on the large side and is what R's survey does with "
            "lonely.psu = 'adjust'. Merge it with a like stratum to avoid that."
        )
        notes.append(Note(text, code="lonely-cluster", serious=True))
    if np.bincount(sample.cluster_strata).max() == 1:
        text = (
            f"The subpopulation has one {unit} in each of its strata, which leaves no degrees of "
            "freedom by R's rule. The standard errors are the design's, but the intervals take one "
            "degree of freedom, and are wide."
        )
        notes.append(Note(text, code="few-clusters", serious=True))
    elif df < rules.FEW_DESIGN_DF:
        text = f"The design has only {df:.0f} degrees of freedom, so the standard errors are rough."
        notes.append(Note(text, code="few-clusters", serious=True))
    return notes
