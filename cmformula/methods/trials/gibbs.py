"""MI-RY: a Gibbs sampler on cell counts, with the Polya-Gamma step of Polson, Scott and Windle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.methods.machinery.chain.mixing import split_r_hat
from cmformula.methods.machinery.imputed import Imputation, Imputing, copies_of
from cmformula.methods.machinery.plan import Progress
from cmformula.methods.trials.cells import Gaps
from cmformula.methods.trials.data import Cells
from cmformula.models.arrays import gram, pick
from cmformula.models.binomial import Binomial
from cmformula.study.study import Study
from cmformula.support.errors import Note, SpecError
from cmformula.support.extras import require
from cmformula.tables.sample import Block
from cmformula.tables.table import Run

_LARGE_TILT = 16.0


class Gibbs(Imputing):
    """Imputes in proportion to f(x, d) f(y | x, a; beta), then draws beta given the imputations."""

    def __init__(
        self, study: Study, description: str, key: str, m: int, cells: Cells, spacing: int
    ) -> None:
        require("polyagamma", "trials", "MI-RY")
        formula = study.structure.outcome
        if formula.indicators or formula.offsets:
            raise SpecError(
                "MI-RY takes no is.na() or offset() in the outcome formula. Use MI-NRY."
            )
        description += (
            f" A Gibbs sampler brought in the outcome model, after {rules.GIBBS_BURN_IN} cycles."
        )
        super().__init__(study, description, key, m)
        self.cells, self.spacing, sample = cells, spacing, study.sample
        everyone, treatment = Block(sample, sample.rows), sample.variables[study.structure.a]
        arms, outcomes = everyone.encoded(treatment.name), everyone.encoded(study.structure.y)
        self.size = cells.codes.shape[1]
        # The design of every full cell, in the control arm and then in the treated arm.
        grid = {n: np.tile(s[c], 2) for n, s, c in zip(cells.names, cells.supports, cells.codes)}
        grid[treatment.name] = treatment.decode(np.repeat([0, 1], self.size))
        self.inputs = study.outcome.predictors_in(sample.cells(grid, 2 * self.size))
        self.groups = {
            pattern: 4 * cells.seen[pattern] + (2 * outcomes[rows] + arms[rows]).astype(np.intp)
            for pattern, rows in cells.rows.items()
        }

    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        cells, cycles = self.cells, rules.GIBBS_BURN_IN + self.spacing * self.tables
        laws = cells.draw_laws(cycles, run.weights, 1 / cells.observable, rng)
        places = {p: cells.options[p][:, None] + self.size * np.arange(4)[:, None] for p in laws}
        counts = {
            p: np.bincount(group, run.weights[cells.rows[p]], 4 * len(places[p]))
            .round()
            .astype(int)
            for p, group in self.groups.items()
        }
        filled = copies_of(self.study.sample, self.study.structure.incomplete)
        chain = np.zeros((cycles + 1, len(self.inputs.x)))
        for cycle in range(cycles):
            likelihood = Binomial(chain[cycle], self.inputs).probabilities().ravel()
            chances: dict[Gaps, Array] = {}
            table = np.zeros(4 * self.size)
            for pattern, place in places.items():
                joint = (laws[pattern][cycle][:, None] * likelihood[place]).reshape(
                    len(counts[pattern]), -1
                )
                chances[pattern] = joint / joint.sum(axis=1, keepdims=True)
                table[place.ravel()] += rng.multinomial(counts[pattern], chances[pattern]).ravel()
            chain[cycle + 1] = self._coefficients(table.reshape(2, -1), chain[cycle], rng)
            if cycle == cycles - 1 and run.is_first(self.study.sample):
                self._diagnose(chain[rules.GIBBS_BURN_IN + 1 :])
            if cycle >= rules.GIBBS_BURN_IN and (cycles - 1 - cycle) % self.spacing == 0:
                for pattern in filter(any, chances):
                    own = chances[pattern][self.groups[pattern]].T
                    cells.fill(filled, pattern, pick(own, rng.random(own.shape[1])))
                yield filled, []

    def _coefficients(self, table: Array, beta: Array, rng: np.random.Generator) -> Array:
        trials = table.sum(axis=0)
        x, used = self.inputs.x[:, trials > 0], table[:, trials > 0]
        omega = polya_gamma(used.sum(axis=0), beta @ x, rng)
        root = np.linalg.cholesky(gram(x, omega) + np.eye(len(x)) / rules.GIBBS_PRIOR_SD**2)
        noise = root @ rng.standard_normal(len(x))
        return linalg.cho_solve(
            (root, True), x @ (used[1] - used[0]) / 2 + noise, check_finite=False
        )

    def _diagnose(self, chain: Array) -> None:
        r_hat = float(split_r_hat(chain[:, None]).max())
        stuck = not r_hat <= rules.GIBBS_R_HAT
        text = f"The Gibbs sampler's largest split R-hat is {r_hat:.3f}"
        if stuck:
            note = Note(
                f"{text}, so it has not converged. Raise iterations.",
                code="poor-mixing",
                serious=True,
            )
        else:
            note = Note(f"{text}.", code="r-hat")
        if note not in self.notes:
            self.notes.append(note)
        self.progress = Progress(not stuck, r_hat)


def polya_gamma(h: Array, z: Array, rng: np.random.Generator) -> Array:
    """One draw from PG(h, z) for each element of `h` and `z`, which have one shape.

    The Laplace transform is (cosh(z / 2) / cosh(sqrt(z^2 / 4 + t / 2)))^h. For large |z| each cosh
    is half an exponential, which leaves the inverse Gaussian law of mean h / (2 |z|) and shape
    h^2 / 4. At |z| = 16 its mean and variance are within 4 parts in a million. It takes over
    there, because polyagamma's samplers fail from about |z| = 25 on.
    """
    from polyagamma import random_polyagamma

    far = np.abs(z) > _LARGE_TILT
    draws = np.empty(z.shape)
    if not far.all():
        draws[~far] = random_polyagamma(h[~far], z[~far], random_state=rng)
    draws[far] = rng.wald(h[far] / (2 * np.abs(z[far])), h[far] ** 2 / 4)
    return draws
