"""From the user's frame and options to a study."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from cmformula.data.frame import LOGICAL_LEVELS, Column, Frame
from cmformula.data.ingest import Source
from cmformula.effects.target import Target
from cmformula.spec import screening
from cmformula.spec.structure import Structure
from cmformula.study.study import Study
from cmformula.study.variables import variable_of
from cmformula.support.errors import DataError, Note, SpecError, counted, listing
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
) -> tuple[Sample, list[Note]]:
    units = np.ones(len(frame)) if weights is None else screening.sampling_weights(source, weights)
    units = units / units.max()
    clusters = None if cluster is None else screening.cluster_codes(source, cluster)
    named = {variable.name: variable for variable in variables}
    sample = Sample(frame, named, units / units.mean(), clusters, bool(units.min() < 1))
    count = sample.degrees_of_freedom + 1
    text = (
        f"With only {count:.0f} clusters, the standard errors are rough and tend to be too small."
    )
    return sample, [Note(text, serious=True)] if count < _FEW_CLUSTERS else []


def with_completeness(frame: Frame, names: Iterable[str]) -> tuple[Frame, Variable]:
    name = frame.unused_name("complete")
    column = Column(1.0 * frame.observed_in(names), "logical", LOGICAL_LEVELS, (False, True))
    return frame.with_column(name, column), Variable(name, "binomial", np.array([0.0, 1.0]))


def study_of(
    structure: Structure,
    source: Source,
    target: Target,
    seed: int,
    treated: Any = None,
    weights: str | None = None,
    cluster: str | None = None,
) -> Study:
    assert structure.frame is not None
    a, y, frame = structure.a, structure.y, structure.frame
    arms = screening.treatment_levels(a, frame[a], treated)
    formulas = [*structure.formulas, *filter(None, [structure.missingness])]
    notes = screening.check_columns(frame, formulas, set(structure.declared))
    variables = [
        variable_of(f, structure.family(f.response), frame, arms if f.response == a else None)
        for f in structure.formulas
    ]
    _check_outcome(structure, frame[y], target)
    frame, complete = with_completeness(frame, structure.incomplete)
    sample, design_notes = sample_of(frame, [*variables, complete], source, weights, cluster)
    notes += design_notes + screening.one_arm_notes(
        frame, [n for n in structure.incomplete if n != a], a
    )
    notes += screening.small_arm_notes(frame[a], a, sample.clusters)
    notes += [Note(hint, serious=True) for formula in formulas for hint in formula.hints]
    study = Study(
        structure,
        sample,
        target,
        seed,
        complete.name,
        source.positions,
        notes + _assumptions(structure),
    )
    for formula in structure.formulas:
        study.model(formula)
    return study


def _check_outcome(structure: Structure, column: Column, target: Target) -> None:
    y, family = structure.y, structure.family(structure.y)
    if family == "categorical":
        raise DataError(
            f"The outcome {y!r} has the categories "
            f"{listing(map(column.spell, column.support[:7]))}. "
            "It must be a number or have two levels: recode it."
        )
    if target.scale == "odds_ratio" and family != "binomial":
        raise SpecError(
            f"An odds ratio needs a binary outcome, and {y!r} is not. Use scale='ratio'."
        )


def _assumptions(structure: Structure) -> list[Note]:
    """What a reader could not tell from the formulas alone."""
    upstream = set(structure.variables) - structure.descendants(structure.a, structure.y)
    used = {name for f in structure.confounders for name in f.variables}
    auxiliary = [
        n for n in structure.variables if n in upstream & used and n not in structure.covariates
    ]
    if not auxiliary or structure.form == "conditional" or not structure.incomplete:
        return []
    text = (
        f"Auxiliary: {listing(auxiliary)}. FI, SMC and DR take an auxiliary variable to tell "
        "nothing more about treatment or outcome once the confounders are known."
    )
    return [Note(text)]
