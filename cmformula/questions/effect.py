"""What every comparison of a treatment's arms shares: the arms, the groups and their checks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimates import Estimates, Means, estimates_of
from cmformula.effects.layout import Layout
from cmformula.effects.target import Target
from cmformula.effects.wording import Wording
from cmformula.estimation.cautions import about_normalising
from cmformula.estimation.separation import Context, about_penalty
from cmformula.estimation.weight_cautions import about_weights
from cmformula.spec.structure import Structure
from cmformula.study import arms, groups
from cmformula.study.roles import Roles
from cmformula.study.study import Findings, Response, Study
from cmformula.support.errors import Note
from cmformula.tables.analysis import Analysis


class Effect:
    """A subclass gives each arm's mean outcomes, and their words."""

    yardstick: tuple[str, ...] = ("IPW", "AIPW")

    def __init__(self, response: Response) -> None:
        self.response, self.needs = response, response.needs

    def means(self, analysis: Analysis, target: Target, variance: bool) -> Means:
        raise NotImplementedError

    def settled(self, structure: Structure, target: Target, roles: Roles) -> Target:
        assert structure.frame is not None
        a = structure.a
        layout = arms.arms_of(
            a, structure.frame[a], target.estimand, roles.treated, roles.reference
        )
        self.response.check(structure, target, roles)
        return replace(target, layout=groups.grouped(layout, structure, roles.by))

    def notes(self, study: Study, roles: Roles) -> list[Note]:
        structure, frame, clusters = study.structure, study.sample.frame, study.sample.clusters
        a = structure.a
        return [
            *arms.one_arm_notes(frame, [name for name in structure.incomplete if name != a], a),
            *arms.size_notes(frame[a], a, clusters),
            *arms.doubtful_arms(frame[a], a),
            *groups.group_notes(structure, study.target.layout, clusters),
            *idle_notes(study.target, roles),
        ]

    def estimate(self, analysis: Analysis, target: Target, variance: bool = True) -> Estimates:
        means = self.means(analysis, target, variance) if target.effects else None
        return estimates_of(analysis, target, variance, means)

    def cautions(self, found: Findings) -> Iterator[Note]:
        study, target, analysis, quantities, joint, tally = found
        if target.effects:
            yield from about_penalty(Context(study, target, analysis))
            yield from about_weights(study, target, tally.units(), analysis)
            yield from self.about_means(found)
            yield from about_normalising(target, quantities, joint)

    def about_means(self, found: Findings) -> Iterator[Note]:
        raise NotImplementedError

    def wording(self, study: Study) -> Wording:
        target, layout = study.target, study.target.layout
        return replace(
            self.response.wording(study),
            treatment=study.structure.a,
            others=[layout.arms[arm] for arm, _ in layout.against_reference],
            reference=layout.arms[layout.reference],
            estimand=target.estimand if target.effects else None,
            scale=target.scale,
            focal=None if target.focal is None else layout.arms[target.focal],
            by=layout.by,
        )


def observed_by_group(analysis: Analysis, layout: Layout) -> Iterator[tuple[Array, Array]]:
    """For everyone and then each group, the arms and the encoded outcomes of the rows in use that
    show both."""
    sample = analysis.described[0].block.sample
    treatment, outcome = analysis.treatment.model.variable, analysis.outcome.model.variable
    rows = np.concatenate([part.block.rows for part in analysis.described])
    rows = sample.split(rows[analysis.run.weights[rows] > 0], (treatment.name, outcome.name))[0]
    arm, y = (v.encode(sample.frame.values(v.name)[rows]) for v in (treatment, outcome))
    yield arm.astype(np.intp), y
    for level in layout.levels:
        inside = sample.frame.values(str(layout.by))[rows] == level
        yield arm[inside].astype(np.intp), y[inside]


def risk_words(scale: str) -> str:
    return {"difference": "risk difference", "ratio": "risk ratio", "odds_ratio": "odds ratio"}[
        scale
    ]


def idle_notes(target: Target, roles: Roles) -> list[Note]:
    """Arguments that change nothing here, though the user may think that they do."""
    texts = []
    if target.layout.several_arms and roles.treated is not None and target.estimand != "ATT":
        texts.append(
            "With several arms, treated= only names the population of the ATT, so it is not used. "
            "reference= names the arm that the others are compared with."
        )
    if roles.by is not None and not target.effects:
        texts.append("Coefficients do not come by group. For by=, add an estimator such as AIPW.")
    return [Note(text, code="unused-argument", serious=True) for text in texts]
