"""Double machine learning, after Chernozhukov and others, with DR's estimating function:

    sum of (R / pi) U + (1 - R / pi) E(U | what is always observed) = 0.

Every model in it is learnt from the other folds. The sum is orthogonal to them all, so its own
terms are the influence values.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects import offsets
from cmformula.effects.weights import arms_of
from cmformula.likelihood.factors import without_indicators
from cmformula.methods import rules
from cmformula.methods.machinery.expectation import candidates_for_everyone
from cmformula.methods.machinery.learning import remarks
from cmformula.methods.machinery.learning.augmentation import remainder, reweighed
from cmformula.methods.machinery.learning.folds import folds_of
from cmformula.methods.machinery.learning.nuisance import Nuisance, Setting
from cmformula.methods.machinery.learning.task import Link, log_chances, mean_of
from cmformula.methods.machinery.plan import Method, Plan, Progress, check_rows
from cmformula.methods.machinery.reweighted import INDICATORS_LEFT_OUT, Reweighted
from cmformula.study.study import Study
from cmformula.support import extras
from cmformula.support.errors import Note, SpecError
from cmformula.support.validation import choice, whole
from cmformula.tables.analysis import Analysis, Predicted, Prediction, analysis_on
from cmformula.tables.learned import Learned
from cmformula.tables.sample import Block
from cmformula.tables.table import Part, Run, plain

_ROLES = ("treatment", "outcome", "missingness")


@dataclass(frozen=True)
class DML(Method):
    """Double machine learning: DR with cross-fitted learners in place of the formulas' models.

    Each learner sees the variables of its formula. It needs the extra `learners`.

    Parameters
    ----------
    learner : scikit-learn estimator or dict, optional
        One for all three models, or a dict of them by "treatment", "outcome" and "missingness". The
        default stacks the formula's own model with curves and boosted trees.
    folds : int, default 5
        Each fold of rows, or of clusters, is predicted from the others.
    bound : float, optional
        The least chance of any arm, and of being complete. By default 5 / (sqrt(n) log n), but at
        most a tenth of the smallest arm's share, or of the complete rows'.
    label : str, optional
        The name of the method's rows.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> fit = cm.fit(spec, data, methods=cm.DML(folds=2), estimators="TMLE", seed=1)
    >>> fit.tidy()["estimator"].tolist()
    ['AIPW', 'TMLE']
    """

    learner: Any = None
    folds: int = 5
    bound: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("folds", self.folds, 2, rules.MOST_FOLDS)
        bound: Any = self.bound
        if bound is not None and not (isinstance(bound, Real) and 0 < float(bound) < 0.5):
            raise SpecError(f"bound is a chance above 0 and below 0.5, not {bound!r}.")
        for learner in self._learners.values():
            able = hasattr(learner, "fit") and hasattr(learner, "get_params")
            if learner is not None and (not able or isinstance(learner, type)):
                raise SpecError(
                    "learner is a scikit-learn estimator, as in RandomForestRegressor(), or a dict "
                    f"of them by 'treatment', 'outcome' and 'missingness', not {learner!r}."
                )

    @property
    def _learners(self) -> dict[str, Any]:
        if not isinstance(self.learner, Mapping):
            return dict.fromkeys(_ROLES, self.learner)
        given = {choice("learner role", role, _ROLES): own for role, own in self.learner.items()}
        return dict.fromkeys(_ROLES) | given

    def _plan(self, study: Study) -> Plan:
        extras.require("sklearn", "learners", "DML")
        return _CrossFitted(study, self)


class _Completeness(NamedTuple):
    """`ratios` are R / pi, and `beyond` marks the rows whose pi was raised to the bound."""

    nuisance: Nuisance
    fit: Learned
    ratios: Array
    beyond: Array


class _CrossFitted(Plan):
    def __init__(self, study: Study, method: DML) -> None:
        super().__init__(study, _description(study, method))
        check_rows(study, study.complete_rows, "complete row")
        rng, structure = study.rng("DML"), study.structure
        folds = folds_of(study, method.folds, rng)
        self._setting = Setting(study, folds, method.folds, int(rng.integers(2**31)))
        self.learned = True
        self._method, self._run = method, Run(study.sample.weights)
        if structure.treatment.indicators or structure.outcome.indicators:
            self.notes.append(INDICATORS_LEFT_OUT)
        chance = self._completeness() if structure.incomplete else None
        ratios = chance.ratios if chance else np.ones(len(study.sample))
        complete = study.sample.blocks(study.complete_rows)
        weighted = [Part(block, ratios[None, block.rows]) for block in complete]
        nuisances = self._treatment_and_outcome(complete, ratios * study.sample.weights)
        self._analysis = self._analysed(weighted, nuisances[0], nuisances[1], chance)
        nuisances += [chance.nuisance] if chance else []
        whose = f"({method.label}) " if method.label else ""
        self.facts.append(("DML", whose + remarks.gains(nuisances)))
        self.notes += remarks.about_gains(nuisances)
        self.notes.append(
            Note.routine(
                "Resampling, if asked for, does not refit the learners.",
                code="learners-not-refitted",
            )
        )

    def analyses(self, run: Run) -> Iterator[Analysis]:
        """A replicate reweights the rows, and keeps what was learnt."""
        yield replace(self._analysis, run=run)

    def _analysed(
        self,
        weighted: list[Part],
        treatment: Nuisance,
        outcome: Nuisance,
        chance: _Completeness | None,
    ) -> Analysis:
        """DR's table, with the learners' predictions for its complete rows and its candidates."""
        study, run, complete = self.study, self._run, [part.block for part in weighted]
        candidates = candidates_for_everyone(study) if chance else []
        blocks = [*complete, *(each.block for each in candidates)]
        logits = dict(zip(blocks, treatment.predict(blocks)))
        by_arm = _by_arm(study, outcome, blocks)
        propensity = self._bounded(treatment, logits, complete)
        analysis = Analysis(
            weighted,
            (
                Learned(treatment.model, propensity, weighted, run),
                Learned(outcome.model, {}, weighted, run),
            ),
            run,
            revised=partial(_predictions, outcome.task.link, by_arm),
        )
        if chance is None:
            return analysis
        expected = []
        for each in candidates:
            arms = arms_of(each.block, study.structure.a, len(by_arm[each.block]))
            own = (arms * by_arm[each.block]).sum(axis=0, keepdims=True)
            expected.append(reweighed(study, each, {treatment: logits[each.block], outcome: own}))
        nuisance, fit, ratios, beyond = chance
        left = remainder(self._setting, analysis, expected, ratios, beyond, nuisance.names)
        table = weighted + [Part(p.block, p.weights * (1 - ratios[p.block.rows])) for p in expected]
        return replace(analysis, table=table, completeness=fit, positive=weighted, remainder=left)

    def _completeness(self) -> _Completeness:
        study, sample, start = self.study, self.study.sample, Reweighted(self.study, "")
        self.law, self.progress = study.joint.fit, Progress.of(study.joint)
        self.missingness = start.missingness
        self.notes += [*start.notes, *study.joint_notes]
        self.facts += start.facts
        self.formulas += start.formulas
        blocks, learner = sample.blocks(sample.rows), self._method._learners["missingness"]
        own = Nuisance(self._setting, start.completeness, blocks, sample.weights, learner)
        logits, bound = own.learnt.held_out[0], self._bound(own, slice(1, None))
        least = np.log(bound / (1 - bound))
        beyond = logits < least
        self.notes.append(remarks.about_bound("being complete", bound, beyond))
        logits = np.maximum(logits, least)
        fit = Learned(own.model, {b: logits[b.rows] for b in blocks}, plain(blocks), self._run)
        return _Completeness(own, fit, own.task.y[0] * (1 + np.exp(-logits)), beyond)

    def _treatment_and_outcome(self, blocks: list[Block], weights: Array) -> list[Nuisance]:
        """Where the arms may differ in follow-up, the chance of an arm is its share of that."""
        study, learners = self.study, self._method._learners
        treatment, outcome = (
            study.model(without_indicators(formula), study.complete_rows)
            for formula in (study.structure.treatment, study.structure.outcome)
        )
        unfitted = analysis_on(plain(blocks), self._run, [treatment, outcome])
        exposed = weights.copy()
        for block in blocks if offsets.by_exposure(unfitted) else ():
            exposed[block.rows] *= offsets.exposure_in(unfitted, block)
        exposed *= weights.sum() / exposed.sum()
        return [
            Nuisance(self._setting, treatment, blocks, exposed, learners["treatment"]),
            Nuisance(self._setting, outcome, blocks, weights, learners["outcome"]),
        ]

    def _bound(self, nuisance: Nuisance, levels: slice) -> float:
        """It falls as the sample grows, and is lower where one of these levels is rare."""
        shares, n = np.average(nuisance.task.y, 1, nuisance.task.weights), len(self.study.sample)
        rarest = np.append(1 - shares.sum(), shares)[levels].min()
        return float(
            self._method.bound
            or min(rules.BOUND_SCALE / (np.sqrt(n) * np.log(n)), rarest / rules.BOUND_RAREST_RATIO)
        )

    def _bounded(
        self, treatment: Nuisance, logits: Mapping[Block, Array], complete: Sequence[Block]
    ) -> dict[Block, Array]:
        """The logits, once no arm's chance is below the bound."""
        bound, target = self._bound(treatment, slice(None)), self.study.target
        found, low = {}, {}
        for block, own in logits.items():
            chances = np.exp(log_chances(own))
            low[block], above = chances < bound, np.maximum(chances - bound, 1e-300)
            chances = bound + above * max(1 - len(chances) * bound, 0) / above.sum(axis=0)
            found[block] = np.log(chances[1:] / chances[0])
        moved = np.hstack([low[block] for block in complete])
        idle = target.estimand == "ATO"
        idle |= target.focal is not None and not np.delete(moved, target.focal, axis=0).any()
        self.notes.append(remarks.about_bound("an arm", bound, moved.max(axis=0), idle))
        return found


def _by_arm(study: Study, outcome: Nuisance, blocks: list[Block]) -> dict[Block, Array]:
    """The outcome's predictors with everyone in each arm in turn: shape (arms, rows)."""
    name = study.structure.a
    arms = [
        outcome.predict([block.setting(name, value) for block in blocks])
        for value in study.sample.frame[name].support
    ]
    return {block: np.vstack(own) for block, *own in zip(blocks, *arms)}


def _predictions(
    link: Link, by_arm: Mapping[Block, Array], block: Block, arms: Sequence[Predicted]
) -> list[Prediction]:
    means = (mean_of(link, own[None])[0] for own in by_arm[block])
    return [Prediction(mean, np.zeros(1), arm.x) for mean, arm in zip(means, arms)]


def _description(study: Study, method: DML) -> str:
    roles = _ROLES if study.structure.incomplete else _ROLES[:2]
    default = "regressions stacked with curves and boosted trees"
    learners = (method._learners[role] for role in roles)
    names = dict.fromkeys(default if each is None else type(each).__name__ for each in learners)
    units = "rows" if study.sample.clusters is None else "clusters"
    return (
        f"Double machine learning modelled {', '.join(roles[:-1])} and {roles[-1]} by "
        f"{' and '.join(names)}, cross-fitted over {method.folds} folds of {units}."
    )
