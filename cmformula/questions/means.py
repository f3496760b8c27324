"""The arms' means of a number, a count or a binary outcome."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.contrasts import Quantities
from cmformula.effects.estimates import Means
from cmformula.effects.estimators import ESTIMATORS, computed
from cmformula.effects.layout import OVERALL
from cmformula.effects.target import Target
from cmformula.effects.totals import Totals
from cmformula.effects.wording import Wording
from cmformula.inference.rubin import Inference
from cmformula.questions.effect import Effect, observed_by_group, risk_words
from cmformula.spec.structure import Structure
from cmformula.study.outcome import check_outcome, exposure_of
from cmformula.study.roles import Roles
from cmformula.study.study import Findings, Study
from cmformula.support.errors import Gravity, Note, listing
from cmformula.tables.analysis import Analysis


class EffectOnMean(Effect):
    """The checks and notes of a mean outcome, for arms and for a dose."""

    def settled(self, structure: Structure, target: Target, roles: Roles) -> Target:
        target = super().settled(structure, target, roles)
        check_outcome(structure, target)
        return target

    def notes(self, study: Study, roles: Roles) -> list[Note]:
        return [*super().notes(study, roles), *about_rates(study)]


class ArmMeans(EffectOnMean):
    totals: type[Totals] = Totals

    def means(self, analysis: Analysis, target: Target, variance: bool) -> Means:
        estimators = [ESTIMATORS[name] for name in computed(target)]
        wanted = (total for estimator in estimators for total in estimator.totals)
        totals = self.totals(analysis, target, wanted, variance)
        each = [estimator.means(totals) * totals.unit for estimator in estimators]
        undefined = None if target.scale == "difference" else eventless(analysis, target)
        return Means(each, totals.tally, undefined)

    def about_means(self, found: Findings) -> Iterator[Note]:
        return about_range(found.study, found.target, found.quantities, found.joint)

    def wording(self, study: Study) -> Wording:
        return with_scale(super().wording(study), study)


def with_scale(wording: Wording, study: Study) -> Wording:
    words, binary = _scale_words(study), study.outcome.family.binary
    named = study.target.scale != "difference" or binary
    header = words.capitalize() if named else "Difference"
    return replace(wording, scale_words=words, effect_header=header)


def about_rates(study: Study) -> Iterator[Note]:
    exposure, target = exposure_of(study.structure), study.target
    if exposure and target.effects and target.scale == "difference" and not target.per:
        yield Note(f"For rates per unit of {exposure}, pass per=1.", code="rate-per-unit")


def _scale_words(study: Study) -> str:
    exposure, target = exposure_of(study.structure), study.target
    if exposure and target.scale == "ratio":
        return "rate ratio"
    if exposure and target.per:
        return f"rate difference per {target.per:,g} of {exposure}"
    if exposure:
        return f"difference in mean counts at the same {exposure}"
    if study.outcome.family.binary:
        return risk_words(target.scale)
    return "ratio of means" if target.scale == "ratio" else "difference in means"


def eventless(analysis: Analysis, target: Target) -> Array:
    """Marks the groups and arms whose observed outcomes are all zero, or for odds all one.

    No ratio with them has a standard error, though a model may put their mean just above zero.
    """
    layout, found = target.layout, np.zeros(target.layout.shape, dtype=bool)
    for group, (arms, y) in enumerate(observed_by_group(analysis, layout)):
        for bound in (0, 1) if target.scale == "odds_ratio" else (0,):
            found[group] |= np.bincount(arms[y != bound], minlength=len(layout.arms)) == 0
    return found


def about_range(
    study: Study, target: Target, quantities: Quantities, joint: Inference
) -> Iterator[Note]:
    layout, variable = target.layout, study.sample.variables[study.structure.y]
    seen = variable.encode(study.sample.frame[variable.name].observed) * variable.scale
    low, high = (seen.min(), seen.max()) if target.per is None else (0, np.inf)
    linked, means = (
        joint.estimate[start : start + quantities.count].reshape(quantities.shape)
        for start in (0, quantities.size - quantities.count)
    )
    order, scale = list(layout.roles.values()), target.scale.replace("_", " ")
    for cell in np.ndindex(len(target.effects), *layout.shape[:2]):
        name, group = target.effects[cell[0]], layout.groups[cell[1]]
        where = "" if group == OVERALL else f" where {layout.by} = {group}"
        *most, last = (f"{mean:.4g}" for mean in means[cell][order])
        detail = f"{name} puts the means{where} at {', '.join(most)} and {last}."
        if (undefined := np.isnan(linked[cell])).any():
            arms = listing(np.array(layout.arms)[undefined])
            rare = abs(means[cell][undefined]).max() < 0.5 * high and low == 0
            cause = (
                "no event, or too few for a positive mean"
                if rare and not layout.dose
                else f"a mean that is not {'positive' if scale == 'ratio' else 'between 0 and 1'}"
            )
            text = (
                f"The {scale} is undefined{where}, and has no p-value: {study.structure.a} = "
                f"{arms} has {cause}. Use scale='difference'."
            )
            yield Note(
                text,
                code="undefined-ratio",
                serious=True,
                detail=detail,
                gravity=Gravity.GRAVE,
                estimators=(name,),
            )
        elif _outside(means[cell], low, high, ESTIMATORS[name].normalised is not None):
            text = (
                f"An estimate is not credible: the outcome ranges from {low:.4g} to {high:.4g}. "
                "Do not report it."
            )
            yield Note(
                text,
                code="estimate-out-of-range",
                serious=True,
                detail=detail,
                gravity=Gravity.GRAVE,
                estimators=(name,),
            )


def _outside(means: Array, low: float, high: float, unnormalised: bool) -> bool:
    """IPW's means shift with the outcome's origin, so only their differences are judged."""
    slack = 1e-6 * (high - low if np.isfinite(high) else abs(means).max())
    if unnormalised:
        return bool(np.ptp(means) > high - low + slack)
    return bool(means.min() < low - slack or means.max() > high + slack)
