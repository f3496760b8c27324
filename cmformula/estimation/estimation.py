"""Run one method's plan: estimate on each table, combine, and collect the cautions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.contrasts import Key, Quantities
from cmformula.effects.target import Target
from cmformula.estimation import weight_cautions
from cmformula.estimation.gathering import Gathering, fits_used
from cmformula.estimation.separation import Context
from cmformula.estimation.variances import Variances
from cmformula.inference.resampling import Jackknife, Resampling
from cmformula.inference.rubin import Inference, applied
from cmformula.methods.machinery.clustering import about_clusters
from cmformula.methods.machinery.plan import Plan
from cmformula.study.study import Findings, Study
from cmformula.support.errors import ConvergenceError, Note
from cmformula.support.parallel import progress_bar
from cmformula.tables.analysis import Analysis
from cmformula.tables.table import Run, rows_of


@dataclass(frozen=True, eq=False)
class Estimation:
    """`joint` is about all the `quantities`, from which any contrast or joint test follows.

    `keys` name each arm against the reference and then the coefficients. For those, `analytic` is
    kept even if `joint` was resampled, and `draws` has a row for each table. `rows` counts, by
    group, the rows in use that are known to be in it. `starts` are the models' parameters, from
    which a replicate's fits begin. `variances` go with a random intercept.
    """

    plan: Plan
    target: Target
    quantities: Quantities
    joint: Inference
    analytic: Inference
    variance: str
    draws: Array
    converged: bool
    notes: tuple[Note, ...]
    rows: Mapping[str, int]
    influences: Array | None
    starts: dict[object, Array]
    variances: Variances | None = None

    @property
    def study(self) -> Study:
        return self.plan.study

    @property
    def keys(self) -> tuple[Key, ...]:
        return self.quantities.main.keys

    @cached_property
    def main(self) -> Inference:
        """Of `keys`."""
        return self.joint.combined(self.quantities.main.matrix)

    @cached_property
    def reported(self) -> list[int]:
        """The positions among `keys` of the estimates that were asked for. A proportion
        mediated is not among the quantities, but is formed from them."""
        asked = self.target.estimators
        return [j for j, k in enumerate(self.keys) if k.estimator in asked and not k.is_proportion]

    def analyses(self) -> Iterator[Analysis]:
        """The tables again, the same as when they were first analysed."""
        return self.plan.analyses(Run(self.study.sample.weights))

    def refit(self, close: bool, weights: Array) -> Array:
        """The quantities under a replicate's weights."""
        return _refit(self.plan, self.target, self.starts, close, weights)


def run_plan(
    label: str, plan: Plan, target: Target, resampling: Resampling | None, progress: bool | None
) -> Estimation:
    with progress_bar(label, plan.tables, progress):
        gathering = Gathering(plan, target)
        gathering.finish()
    return concluded(label, gathering, resampling)


def concluded(label: str, gathering: Gathering, resampling: Resampling | None) -> Estimation:
    """Once all the tables have been analysed."""
    plan, target, study = gathering.plan, gathering.target, gathering.plan.study
    run, tally, health, pool = gathering.run, gathering.tally, gathering.health, gathering.pool
    first, found = gathering.first, gathering.found
    quantities, main = found.quantities, found.quantities.main.matrix
    joint = pool.inference()
    analytic = replace(joint, freedom=None).combined(main)
    variance = "rubin" if plan.tables > 1 else "sandwich"
    context = Context(study, target, first)
    notes = [*plan.notes, *health.notes(context)]
    if plan.at_random and plan.missingness is None:
        notes += about_clusters(plan, resampled=resampling is not None)
    notes += weight_cautions.about_completeness(first.completeness)
    if resampling is not None:
        refit = partial(_refit, plan, target, run.starts, isinstance(resampling.scheme, Jackknife))
        freedom = joint.freedom
        joint, failures = resampling.run(label, joint.estimate, refit)
        if freedom is not None:
            joint = replace(joint, freedom=freedom.of_design(joint.complete_df))
        variance, notes = type(resampling.scheme).__name__.lower(), notes + failures
    findings = Findings(study, target, first, quantities, joint, tally)
    notes += [*study.question.cautions(findings), *study.question.response.cautions(findings)]
    return Estimation(
        plan=plan,
        target=target,
        quantities=quantities,
        joint=joint,
        analytic=analytic,
        variance=variance,
        draws=applied(main, np.array(pool.draws)),
        converged=health.converged and plan.progress.converged,
        notes=tuple(notes),
        rows=_rows(plan, target, first),
        influences=pool.influences(),
        starts=run.starts,
        variances=pool.variances,
    )


def _rows(plan: Plan, target: Target, analysis: Analysis) -> dict[str, int]:
    layout, counts = target.layout, [plan.rows]
    if layout.by is not None:
        values = plan.study.sample.frame.values(layout.by)[rows_of(analysis.table)]
        counts += [int((values == level).sum()) for level in layout.levels]
    return dict(zip(layout.groups, counts))


def _refit(
    plan: Plan, target: Target, starts: dict[object, Array], close: bool, weights: Array
) -> Array:
    values = []
    for analysis, found in plan.estimates(
        Run(weights, dict(starts), close), target, variance=False
    ):
        values.append(found.vector)
        if not all(
            fit.converged for fit in (*fits_used(analysis, target)[:2], *analysis.mediators)
        ):
            raise ConvergenceError("A model did not converge.")
        if "regression" in target.estimators:
            _check_rank(analysis)
    return np.vstack(values).mean(axis=0)


def _check_rank(analysis: Analysis) -> None:
    """An effect outlives the loss of a rare level, but that level's coefficient does not."""
    model, weights = analysis.outcome.model, analysis.run.weights
    cross = sum(model.inputs(p.block).cross(p.total_weights(weights)) for p in analysis.table)
    if np.linalg.eigvalsh(cross).min() < 1e-10 * weights.sum():
        raise ConvergenceError("No rows were left to estimate a coefficient. Merge rare levels.")
