"""Fractional imputation, after Corder and Yang."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import Estimates
from cmformula.effects.target import Target
from cmformula.likelihood.candidates import random_draws
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.information import missing_information
from cmformula.likelihood.integration import Integrated
from cmformula.likelihood.patterns import patterns_of
from cmformula.likelihood.sampler import Sampler
from cmformula.likelihood.start import started
from cmformula.likelihood.work import Work
from cmformula.methods import rules
from cmformula.methods.machinery.imputed import copies_of
from cmformula.methods.machinery.plan import Imputed, Method, Plan, Progress
from cmformula.study.study import Study
from cmformula.support.errors import Note
from cmformula.support.validation import MAX_DRAWS, whole
from cmformula.tables.analysis import Analysis
from cmformula.tables.sample import Block
from cmformula.tables.table import Run

_MAX_ITERATIONS = 250


@dataclass(frozen=True)
class FI(Method):
    """Fractional imputation: each incomplete row becomes several, weighted by the likelihood of its
    missing values.

    Parameters
    ----------
    draws : int, optional
        By default the candidates are quadrature nodes, and there is no Monte Carlo error. With
        `draws`, they are that many random draws from a t(4) proposal, as in Corder and Yang.
    label : str, optional
        The name of the method's rows.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> cm.fit(spec, data, methods=["FI", cm.FI(draws=50, label="FI-50")], seed=1).methods
    ('FI', 'FI-50')
    """

    draws: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.draws is not None:
            whole("draws", self.draws, 2, MAX_DRAWS)

    def _plan(self, study: Study) -> Plan:
        how = "quadrature" if self.draws is None else f"{self.draws} draws from a t(4) proposal"
        description = (
            "Fractional imputation (Corder and Yang) fitted the models jointly by maximum "
            f"likelihood, integrating over the missing values by {how}."
        )
        if self.draws is None:
            return _Fractions(study, description, study.joint, study.joint_notes)
        drawn = _by_draws(study, self.draws)
        return _Fractions(study, description, drawn, _few_effective_draws(drawn.fit))


class _Fractions(Plan):
    def __init__(
        self, study: Study, description: str, integrated: Integrated, notes: list[Note]
    ) -> None:
        super().__init__(study, description, notes)
        self.integrated, self.progress = integrated, Progress.of(integrated)
        self.law = integrated.fit

    def analyses(self, run: Run) -> Iterator[Analysis]:
        fit, found = self.integrated.fit.refitted(run), self.integrated.found
        yield found[0] if found and fit is self.integrated.fit else self.study.analysis_of(fit)

    def estimates(
        self, run: Run, target: Target, variance: bool = True
    ) -> Iterator[tuple[Analysis, Estimates]]:
        found = self.integrated.found
        if found and run.is_first(self.study.sample) and target == self.study.yardstick:
            return iter([found])
        return super().estimates(run, target, variance)

    def imputed(self, names: Sequence[str], draws: int) -> Imputed:
        """Drawn from the law, since the nodes themselves would look like spikes."""
        fit, sample, rng = self.integrated.fit, self.study.sample, np.random.default_rng(0)
        sampler, filled = Sampler(fit.law, fit.candidates), copies_of(sample, list(fit.law.imputed))
        pieces: dict[str, list[Array]] = {name: [] for name in names}
        for _ in range(draws):
            sampler.draw(fit.theta, rng, filled)
            for name in names:
                block = Block(sample, rows := sampler.gaps[name], {name: filled[name][rows]})
                pieces[name].append(np.stack([block.values(name), sample.weights[rows]]))
        return {name: tuple(np.hstack(found)) for name, found in pieces.items()}

    def missing_information(self, target: Target) -> Array:
        analysis = next(self.analyses(Run(self.study.sample.weights)))
        return missing_information(analysis, partial(self.study.question.estimate, target=target))


def _by_draws(study: Study, draws: int) -> Integrated:
    sample, law, run = study.sample, study.law(study.structure), Run(study.sample.weights)
    law, start, complete, _ = started(law, sample.rows, run)
    candidates = random_draws(patterns_of(law, sample.rows), start, draws, study.rng("FI"))
    fit = LawFit(
        law,
        complete,
        candidates,
        run,
        start,
        max_iterations=_MAX_ITERATIONS,
        work=Work.on(law, draws * len(sample)),
    )
    return Integrated(fit, 0, np.nan, fit.optimum.trace)


def _few_effective_draws(fit: LawFit) -> list[Note]:
    effective = np.concatenate([1 / (w**2).sum(axis=0) for w in fit.optimum.last.weights])
    if (typical := np.median(effective)) >= rules.FEW_EFFECTIVE_DRAWS:
        return []
    text = (
        f"A typical incomplete row rests on only {typical:.1f} effective draws, which biases the "
        "estimate. Raise draws, or leave it out to integrate by quadrature."
    )
    return [Note(text, code="few-effective-draws", serious=True)]
