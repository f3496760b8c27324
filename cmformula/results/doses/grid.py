"""A method's means at a grid of doses, with their joint covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.doses.weights import seen_doses
from cmformula.effects.layout import Layout
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.pool import Pool
from cmformula.questions.doses.effect import at_grid
from cmformula.results.doses import rules
from cmformula.study.study import Findings
from cmformula.support.errors import ConvergenceError
from cmformula.support.parallel import advance, one_thread, progress_bar


class Curve(NamedTuple):
    """Of one group at one time. `means` picks its points from the quantities, and `linked` picks
    them on the scale of the fit."""

    labels: dict[str, Any]
    doses: Array
    means: Array
    linked: Array


@dataclass(frozen=True, eq=False)
class Gridded:
    """One estimator's findings. `shown` (groups, doses) marks the doses of each group's curve."""

    found: Findings
    shown: Array

    def curves(self) -> Iterator[Curve]:
        quantities, layout = self.found.quantities, self.found.target.layout
        places, size = np.arange(quantities.count).reshape(quantities.shape)[0], quantities.size
        for (group, time), labels in zip(np.ndindex(layout.shape[:2]), labels_of(layout)):
            shown = self.shown[group]
            linked = 1.0 * (places[group, time, shown, None] == np.arange(size))
            means = np.roll(linked, size - quantities.count, axis=1)
            yield Curve(labels, np.array(layout.values)[shown], means, linked)


def labels_of(layout: Layout) -> Iterator[dict[str, Any]]:
    """Each curve's `group` and `time`, where there are any."""
    for group, time in product(layout.groups, layout.times):
        labels: dict[str, Any] = {"group": group} if layout.by else {}
        yield labels if time is None else {**labels, "time": time}


def on_grid(estimation: Estimation, estimator: str, also: Sequence[float] = ()) -> Gridded:
    """Run the method's plan again. The grid gains the doses in `also`."""
    study, layout = estimation.study, estimation.target.layout
    with one_thread(), progress_bar("curves", estimation.plan.tables, None):
        analyses = estimation.analyses()
        first = next(analyses)
        seen = [seen_doses(first, layout, group) for group in range(len(layout.groups))]
        doses, shown = _grid(seen, also)
        target = at_grid(replace(estimation.target, estimators=(estimator,)), list(doses))
        pool = Pool(study, target)
        for analysis in chain([first], analyses):
            found = study.question.estimate(analysis, target)
            if not np.isfinite(found.means).all():
                raise ConvergenceError(
                    f"{estimator}'s curve is not finite. Check that the outcome formula is defined "
                    f"at every {study.structure.a} from {doses[0]:g} to {doses[-1]:g}."
                )
            pool.add(analysis, found)
            advance(1)
        joint = pool.inference()
    return Gridded(Findings(study, target, first, found.quantities, joint, found.tally), shown)


def _grid(seen: Sequence[Array], also: Sequence[float]) -> tuple[Array, Array]:
    """The doses of all the curves, and which belong to each group's."""
    ends = np.array([_ends(doses) for doses in seen])
    low, high = ends.min(), ends.max()
    grid = np.unique(seen[0][(seen[0] >= low) & (seen[0] <= high)])
    if len(grid) > rules.CURVE_DOSES:
        grid = np.union1d(np.linspace(low, high, rules.CURVE_DOSES), ends)
    grid = np.union1d(grid, also)
    return grid, ((grid >= ends[:, :1]) & (grid <= ends[:, 1:])) | np.isin(grid, also)


def _ends(doses: Array) -> Array:
    """Both are doses that were seen. If one value fills the middle, they are the extremes."""
    ends = np.quantile(doses, rules.CURVE_QUANTILES, method="nearest")
    return ends if ends[0] < ends[1] else np.array([doses.min(), doses.max()])
