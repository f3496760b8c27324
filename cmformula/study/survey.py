"""The sampling design: weights, clusters and strata."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cmformula.data.frame import Array, Frame
from cmformula.data.ingest import Source
from cmformula.spec import screening
from cmformula.support.errors import DataError, Note, counted, listing
from cmformula.tables.sample import Sample
from cmformula.tables.variable import Variable

_FEW_CLUSTERS = 20


def usable_rows(source: Source, weights: str | None) -> tuple[Source, list[Note]]:
    """Rows of weight zero are outside the population, so they take no part at all."""
    if weights is None or not (zero := screening.sampling_weights(source, weights) == 0).any():
        return source, []
    rows = Frame({}, source.index).name_rows(zero)
    return source.take(~zero), [
        Note(f"Left out {counted(zero.sum(), 'row')} of weight zero: {rows}.")
    ]


def sample_of(
    frame: Frame,
    variables: Iterable[Variable],
    source: Source,
    weights: str | None,
    cluster: str | None,
    strata: str | None = None,
) -> tuple[Sample, list[Note]]:
    units = np.ones(len(frame)) if weights is None else screening.sampling_weights(source, weights)
    units = units / units.max()
    layers = None if strata is None else screening.label_codes(source, strata, "stratum")
    clusters = None if cluster is None else _clusters(source, cluster, layers)
    named = {variable.name: variable for variable in variables}
    sample = Sample(frame, named, units / units.mean(), clusters, bool(units.min() < 1), layers)
    if strata is not None:
        return sample, _strata_notes(sample, source, strata)
    count = sample.degrees_of_freedom + 1
    text = (
        f"With only {count:.0f} clusters, the standard errors are rough and tend to be too small."
    )
    return sample, [Note(text, serious=True)] if count < _FEW_CLUSTERS else []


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
    if not df:
        raise DataError(
            f"Every stratum of {name!r} has a single {unit}, which gives no variance. Merge strata "
            "in pairs, or leave out strata=."
        )
    notes, alone = [], np.bincount(sample.cluster_strata)[sample.strata] == 1
    if alone.any():
        labels = pd.unique(source.series(name)[alone])
        text = (
            f"There is a single {unit} where {name} is {listing(labels)}. Its variance is taken "
            "about the overall mean, which errs on the large side and is what R's survey does with "
            "lonely.psu = 'adjust'. Merge it with a like stratum to avoid that."
        )
        notes.append(Note(text, serious=True))
    if df < _FEW_CLUSTERS / 2:
        text = f"The design has only {df:.0f} degrees of freedom, so the standard errors are rough."
        notes.append(Note(text, serious=True))
    return notes
