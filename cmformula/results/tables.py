"""A fit's tables that span its methods."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from cmformula.diagnostics.information import information_columns
from cmformula.diagnostics.missingness import arm_rows
from cmformula.diagnostics.overlap import overlap_records
from cmformula.diagnostics.table1 import table1
from cmformula.display.heading import dose_text
from cmformula.estimation import tidy
from cmformula.estimation.comparison import by_influences, by_resampling
from cmformula.estimation.options import variance_of
from cmformula.estimation.tidy import by_method
from cmformula.inference.resampling import Resampling
from cmformula.results.doses.curves import dose_curves
from cmformula.results.doses.shapes import dose_tests
from cmformula.results.record import Record
from cmformula.results.survival import curves_of
from cmformula.results.terms import anova_of
from cmformula.study.study import Study
from cmformula.support.errors import Note, SpecError
from cmformula.support.parallel import one_thread

NAMES = (
    "estimates",
    "table1",
    "means",
    "contrasts",
    "joint_test",
    "heterogeneity",
    "anova",
    "curves",
)


def overlap_of(record: Record, method: str | None = None) -> pd.DataFrame:
    chosen = record.chosen(method).items()
    found = [{"method": label, **row} for label, each in chosen for row in overlap_records(each)]
    rows = pd.Series([row["max_missingness_row"] for row in found], dtype=object)
    return pd.DataFrame(found).assign(max_missingness_row=rows)


def information_of(record: Record, method: str | None = None) -> pd.DataFrame:
    return by_method(record.chosen(method), information_columns)


def comparison(
    record: Record, reference: str | None, variance: Any, n_jobs: int
) -> tuple[pd.DataFrame, list[Note]]:
    if len(record.estimations) < 2:
        raise SpecError('There is one method, so nothing to compare. Fit methods=["FI", "DR"].')
    if reference is None and "FI" in record.estimations:
        reference = "FI"
    label, base = record.first(reference)
    others = {name: each for name, each in record.estimations.items() if name != label}
    asked = set(base.target.estimators)
    if all(asked.isdisjoint(each.target.estimators) for each in others.values()):
        raise SpecError(f"No method shares an estimator with {label}. Add AIPW to estimators=.")
    scheme = None if variance is None else variance_of(variance)[0]
    if scheme is None:
        return by_method(others, partial(by_influences, reference=base)), []
    for name in record.estimations:
        record.options.methods[name].check_supports(record.study, scheme)
    resampling = Resampling(scheme, record.study.sample, record.options.seed, n_jobs, None)
    with one_thread():
        found, notes = by_resampling(list(others.values()), base, resampling)
    return by_method(others, dict(zip(others.values(), found)).__getitem__), notes


def named(record: Record, name: str) -> pd.DataFrame:
    """The table that `NAMES` calls so."""
    level = record.options.level
    match name:
        case "estimates":
            return record.effects()
        case "table1":
            return table1(record.first(None)[1])
        case "heterogeneity":
            return record.heterogeneity()
        case "anova":
            return anova_of(record)
        case "curves":
            return (dose_curves if record.study.structure.dose else curves_of)(record, None)
        case "means":
            return by_method(record.with_effects(), partial(tidy.means, level=level))
        case "contrasts":
            every = partial(tidy.effects, level=level, every_pair=True)
            return by_method(record.with_effects(), every)
    if record.study.structure.dose:
        return dose_tests(record)
    return by_method(record.with_effects(), tidy.equal_arms)


def arm_sizes(record: Record) -> dict[str, tuple[str, int]]:
    """A bare number or truth value would not say what it is a level of."""
    study, sizes = record.study, {}
    layout, a = study.target.layout, study.structure.a
    if layout.dose:
        return _dose_groups(study)
    prefix = "" if study.sample.frame[a].kind in ("factor", "text") else f"{a} = "
    for role, rows in arm_rows(study).items():
        sizes[role] = prefix + layout.arms[layout.roles[role]], int(rows.sum())
    return sizes


def _dose_groups(study: Study) -> dict[str, tuple[str, int]]:
    """Each is headed by its least and greatest dose, with digits enough to tell them apart."""
    doses, groups = study.sample.frame.values(study.structure.a), arm_rows(study)
    ends = {name: (doses[rows].min(), doses[rows].max()) for name, rows in groups.items()}
    values = {end for pair in ends.values() for end in pair}
    digits = next(d for d in range(3, 18) if len({dose_text(v, d) for v in values}) == len(values))
    return {
        name: (" to ".join(dose_text(v, digits) for v in sorted(set(ends[name]))), int(rows.sum()))
        for name, rows in groups.items()
    }
