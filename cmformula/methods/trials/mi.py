"""Multiple imputation of categorical covariates in a randomised trial, after Kamat and Reiter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cmformula.methods.machinery.imputed import Imputation, Imputing, copies_of
from cmformula.methods.machinery.plan import Method, Plan
from cmformula.methods.trials.data import GROUPINGS, Cells, strata, trial_covariates
from cmformula.methods.trials.gibbs import Gibbs
from cmformula.models.arrays import pick
from cmformula.study.study import Study
from cmformula.support.validation import (
    MAX_IMPUTATIONS,
    MAX_ITERATIONS,
    check_memory,
    choice,
    whole,
)
from cmformula.tables.table import Run

_ICIN = ", assuming itemwise conditionally independent nonresponse"


@dataclass(frozen=True)
class TrialMI(Method):
    """Multiple imputation of categorical covariates in a randomised trial (Kamat and Reiter).

    Parameters
    ----------
    kind : {"R", "NR", "NRY", "RY"}
        Impute both arms together, each arm, each arm and outcome value, or both arms together with
        the outcome model, by a Gibbs sampler.
    restriction : {"MAR", "ICIN"}
        Missing at random, or itemwise conditionally independent nonresponse.
    m : int
        The number of imputations.
    iterations : int
        The Gibbs sampler keeps one draw in this many.
    label : str, optional
        The name of its rows.

    Examples
    --------
    >>> import cmformula as cm
    >>> spec = cm.Spec("T ~ 1", "Y ~ X1 + X2 * T")
    >>> cm.fit(spec, cm.datasets.kamat_reiter(seed=1), methods=cm.TrialMI("NR", m=5)).methods
    ('MI-NR',)
    """

    kind: str = "R"
    restriction: str = "MAR"
    m: int = 100
    iterations: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "kind", choice("kind", self.kind, (*GROUPINGS, "RY")))
        object.__setattr__(
            self, "restriction", choice("restriction", self.restriction, ("MAR", "ICIN"))
        )
        whole("m", self.m, 2, MAX_IMPUTATIONS)
        whole("iterations", self.iterations, 1, MAX_ITERATIONS)

    @property
    def name(self) -> str:
        return f"MI-{self.kind}"

    def _plan(self, study: Study) -> Plan:
        names, notes = trial_covariates(study, outcome="Y" in self.kind)
        grouping = "R" if self.kind == "RY" else self.kind
        cells = [
            Cells(study, names, rows, self.restriction, where)
            for where, rows in strata(study, grouping)
        ]
        draws = self.m * (self.iterations if self.kind == "RY" else 1)
        size = sum(len(each.rows) * each.codes.shape[1] for each in cells)
        check_memory(4 * draws * size, "The covariates' table", "Use fewer levels or imputations")
        at_random = self.restriction == "MAR"
        outcome = ", and the outcome model" if self.kind == "RY" else ""
        description = (
            f"Multiple imputation (Kamat and Reiter) drew {self.m} imputations from the "
            f"covariates' joint table in {GROUPINGS[grouping]}"
            f"{outcome}{'' if at_random else _ICIN}."
        )
        key = f"{self.name} {self.restriction}"
        plan: Plan
        if self.kind == "RY":
            plan = Gibbs(study, description, key, self.m, cells[0], self.iterations)
        else:
            plan = _ByStratum(study, description, key, self.m, cells)
        plan.notes += notes
        plan.at_random = at_random
        return plan


class _ByStratum(Imputing):
    def __init__(
        self, study: Study, description: str, key: str, m: int, cells: list[Cells]
    ) -> None:
        super().__init__(study, description, key, m)
        self.cells = cells

    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        filled = copies_of(self.study.sample, self.study.structure.incomplete)
        prior = 1 / (self.cells[0].observable * len(self.cells))
        laws = [cells.draw_laws(self.tables, run.weights, prior, rng) for cells in self.cells]
        for draw in range(self.tables):
            for cells, law in zip(self.cells, laws):
                for pattern in filter(any, law):
                    chances = law[pattern][draw, cells.seen[pattern]].T
                    cells.fill(filled, pattern, pick(chances, rng.random(chances.shape[1])))
            yield filled, []
