"""The record of a fit that was made in shards.

Its study is the pilot's, which gives the formulas and the words. Nothing may count that study's
rows: every figure comes from the shards.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cmformula.display.heading import DoseSpread, RowCounts, Variance
from cmformula.estimation.comparison import disagreement
from cmformula.estimation.estimation import Estimation
from cmformula.formulas.vocabulary.observed import Observed
from cmformula.inference.rubin import Inference
from cmformula.methods.machinery.plan import Plan
from cmformula.results.record import Record
from cmformula.shards.errors import needs_all_rows
from cmformula.shards.fits import combining
from cmformula.shards.fits.describing import EVERYONE, Description, Layout1, joint_description
from cmformula.shards.fits.intercepts import JointVariances
from cmformula.shards.fits.notes import about_bias, merged
from cmformula.shards.fits.shard import Found, Shard
from cmformula.shards.fits.verdicts import Bias
from cmformula.shards.rows.dealing import Deal
from cmformula.study.study import Study
from cmformula.tables.table import Run


@dataclass(frozen=True, eq=False)
class ShardedRecord(Record):
    """`sizes` are the shards' rows in use, and `unit` what was dealt to them. A jackknife may
    have joined the clusters of all shards into `left_out_groups`."""

    description: Description
    table1: Layout1
    balances: Mapping[str, pd.DataFrame | None]
    sizes: Sequence[int]
    unit: str
    doses: DoseSpread | None
    shard_rows: int | None
    left_out_groups: int | None

    def count(self, kind: str, name: str = "", column: str = EVERYONE) -> int:
        return self.description.counts[kind, name, column]

    def counted(self, kind: str) -> dict[str, int]:
        """Every count of a kind among all the rows, by its name."""
        counts = self.description.counts.items()
        return {name: n for (own, name, column), n in counts if (own, column) == (kind, EVERYONE)}

    @property
    def counts(self) -> RowCounts:
        study = self.study
        arms = self.table1.columns if study.structure.treatments and not self.doses else ()
        return RowCounts(
            self.count("rows"),
            self.count("complete"),
            {arm: self.count("rows", column=arm) for arm in arms},
            {group: self.count("group", group) for group in study.target.layout.groups[1:]},
            {name: self.count("variable", name) for name in study.structure.incomplete},
            self.doses,
        )

    @property
    def variance(self) -> Variance:
        roles, found = self.options.roles, self.description
        sampled, used = self.count("units", "sampled"), self.count("units", "in use")
        return replace(
            super().variance,
            clusters=(roles.cluster, sampled) if roles.cluster else None,
            strata=(roles.strata, len(found.strata)) if roles.strata else None,
            df=float(used - len(found.strata_in_use)) if roles.cluster or roles.strata else np.inf,
            groups=self.left_out_groups,
            in_use=used if used < sampled else None,
        )


class _Rowless(SimpleNamespace):
    """Has a few attributes of an object whose others stayed with the shards."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise needs_all_rows("That")


class _Plan(Plan):
    """Describes what was done in each shard. Of an analysis it has only the outcome model's terms,
    and which of them were infinite."""

    def __init__(self, study: Study, found: Found, analytic: Inference, rows: int) -> None:
        super().__init__(study, "")
        vars(self).update(found.plan, rows=rows, factors=found.factors)
        own = next(iter(found.rows.values()))
        self.description = self.description.replace(f" {own:,} complete", f" {rows:,} complete")
        self._terms = found.quantities.terms
        values = analytic.estimate[len(analytic.estimate) - len(self._terms) :]
        self._infinite = [term for term, value in zip(self._terms, values) if np.isnan(value)]

    def analyses(self, run: Run) -> Iterator[Any]:
        model = self.study.outcome
        if self._terms != model.coefficient_labels(self.study.sample):
            raise needs_all_rows("A test of terms, for a method that drops some,")
        names = self._infinite
        if model.family.per_level:
            names = [term for term in model.terms if any(n.endswith(f":{term}") for n in names)]
        yield _Rowless(outcome=_Rowless(model=model, separated=tuple(names)))


def record_of(
    pilot: Record,
    shards: Sequence[Shard],
    biases: Mapping[str, Bias | None],
    deal: Deal,
    table1: Layout1,
    doses: Observed | None,
    shard_rows: int | None,
) -> ShardedRecord:
    """`biases` has the methods that can be combined."""
    # The influences are those of independent units, so the design must not be applied again.
    sample = replace(pilot.study.sample, clusters=None, strata=None, outside=None)
    notes = [*pilot.study.notes, *merged([shard.notes for shard in shards]), *about_bias(biases)]
    study, options = replace(pilot.study, sample=sample, notes=notes), pilot.options
    study.corrected, study.penalise_treatment = options.corrected, options.penalise_treatment
    influences = combining.influences_of(shards, list(biases))
    found = {label: _estimation(study, shards, label, influences.get(label)) for label in biases}
    named = {options.methods[label].method.name: label for label in reversed(found)}
    if gaps := tuple(disagreement({name: found[label] for name, label in named.items()})):
        for label in named["FI"], named["DR"]:
            found[label] = replace(found[label], notes=found[label].notes + gaps)
    spread = None
    if doses is not None:
        spread = DoseSpread(study.structure.a, doses.quantiles(np.linspace(0, 1, 5)).tolist())
    return ShardedRecord(
        spec=pilot.spec,
        check=pilot.check,
        study=study,
        options=options,
        estimations=found,
        failures=pilot.failures,
        description=joint_description([shard.description for shard in shards]),
        table1=table1,
        balances={label: combining.balance_of(shards, label) for label in biases},
        sizes=[shard.description.counts["rows", "", EVERYONE] for shard in shards],
        unit=deal.unit,
        doses=spread,
        shard_rows=shard_rows,
        left_out_groups=(groups := pilot.variance.groups) and groups * len(shards),
    )


def _estimation(study: Study, shards: Sequence[Shard], label: str, influences: Any) -> Estimation:
    found = [shard.found[label] for shard in shards]
    # A shard in which nothing is missing has had no use for the method.
    told = max(found, key=lambda each: (bool(each.plan["description"]), each.plan["tables"]))
    if any(each.plan["facts"] != told.plan["facts"] for each in found):
        facts = [(name, f"{text} (in one shard)") for name, text in told.plan["facts"]]
        told = replace(told, plan={**told.plan, "facts": facts})
    keys = told.quantities.main.keys
    analytic = combining.averaged(
        [each.analytic for each in found], combining.key_shares(shards, keys)
    )
    rows = {group: sum(each.rows[group] for each in found) for group in told.rows}
    variances: Any = None
    if told.variances is not None:
        shares = combining.shares(shards, [None])[:, 0]
        variances = JointVariances([each.variances for each in found], shares)
    return Estimation(
        plan=_Plan(study, told, analytic, next(iter(rows.values()))),
        target=told.target,
        quantities=told.quantities,
        joint=combining.joint_of(shards, label),
        analytic=analytic,
        variance=told.variance,
        draws=np.empty((0, len(keys))),
        converged=all(each.converged for each in found),
        notes=tuple(merged([each.notes for each in found])),
        rows=rows,
        influences=influences,
        starts={},
        variances=variances,
    )
