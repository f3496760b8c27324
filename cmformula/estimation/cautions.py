"""Reasons to doubt the models and the estimates, in plain words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array, Frame
from cmformula.effects.contrasts import Quantities
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.layout import OVERALL
from cmformula.effects.target import Target
from cmformula.estimation import rules
from cmformula.estimation.separation import Context, about_separation
from cmformula.estimation.unlearnt import about_unlearnt
from cmformula.inference.rubin import Inference
from cmformula.study.groups import modifiers
from cmformula.study.study import Study
from cmformula.support.errors import Gravity, Note, listing
from cmformula.tables.fitted import Fitted
from cmformula.tables.model import Model


class Health:
    """What went wrong with each model, in any of its fits."""

    def __init__(self) -> None:
        self._outcomes: dict[Model, set[bool]] = {}
        self._separated: dict[Model, dict[str, None]] = {}

    def add(self, fits: Iterable[Fitted]) -> None:
        for fit in fits:
            self._outcomes.setdefault(fit.model, set()).add(bool(fit.converged))
            self._separated.setdefault(fit.model, {}).update(dict.fromkeys(fit.separated))

    @property
    def converged(self) -> bool:
        return all(map(all, self._outcomes.values()))

    def notes(self, context: Context | None = None, frame: Frame | None = None) -> Iterator[Note]:
        """Without a `context`, every coefficient is taken to be of interest. A `frame` then
        names the levels that a model could not learn."""
        frame = context.study.sample.frame if context else frame
        for model, outcomes in self._outcomes.items():
            title = model.title[0].upper() + model.title[1:]
            if False in outcomes:
                where = " in some imputations" if True in outcomes else ""
                text = (
                    f"{title} did not converge{where}, so the estimate is unreliable. Simplify it."
                )
                yield Note(
                    text,
                    code="no-convergence",
                    serious=True,
                    gravity=Gravity.GRAVE,
                    subject=model.title,
                )
            if terms := tuple(self._separated[model]):
                yield about_separation(model, terms, context)
            yield from _about_terms(model, title, frame)
        if context is not None and context.target.layout.by is not None:
            for name in context.target.effects:
                if not ESTIMATORS[name].weights:
                    yield from _about_modifiers(name, context)


def _about_terms(model: Model, title: str, frame: Frame | None) -> Iterator[Note]:
    if model.unlearnt:
        yield about_unlearnt(model, title, frame)
    if not model.redundant and (aliased := [t for t in model.aliased if t not in model.unlearnt]):
        text = f"Aliased in {model.title}, and dropped as R does: {listing(aliased, 12)}."
        yield Note(text, code="aliased-terms", gravity=Gravity.SLIGHT, subject=model.title)


def about_models(fits: Iterable[Fitted], frame: Frame | None = None) -> Iterator[Note]:
    health = Health()
    health.add(fits)
    return health.notes(frame=frame)


def about_estimates(
    study: Study, target: Target, quantities: Quantities, joint: Inference
) -> Iterator[Note]:
    if not target.measure:
        yield from _about_means(study, target, quantities, joint)
    for name in target.effects:
        if other := ESTIMATORS[name].normalised:
            yield from _about_normalising(name, other, target, quantities, joint)


def _about_means(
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
                if rare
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


def _about_normalising(
    name: str, other: str, target: Target, quantities: Quantities, joint: Inference
) -> Iterator[Note]:
    keys, matrix = quantities.main
    found = joint.combined(matrix)
    for j, key in enumerate(keys):
        if (key.estimator, key.group) != (name, OVERALL):
            continue
        pair = [j, keys.index(key._replace(estimator=other))]
        gap = abs(np.diff(found.estimate[pair])[0])
        if gap > rules.NORMALISING_GAP * found.std_error[pair].min() + 1e-12:
            text = (
                f"{name} is over a standard error from its normalised form, as its weights do not "
                f"add up to the sample. Prefer AIPW or {other}."
            )
            value = found.estimate[pair[1]]
            shown = value if target.scale == "difference" else np.exp(value)
            which = f" for {key.contrast}" if target.layout.several_arms else ""
            yield Note(
                text,
                code="unnormalised-weights",
                serious=True,
                detail=f"{other} gives {shown:.4g}{which}.",
                estimators=(name,),
            )


def _about_modifiers(name: str, context: Context) -> Iterator[Note]:
    """A comparator's outcome model may lack some of the formula's terms."""
    structure, by = context.study.structure, context.target.layout.by
    fitted = context.analysis.outcome.model.design.formula
    kept = set(modifiers(replace(structure, outcome=fitted)))
    held = [each for each in modifiers(structure) if each in kept]
    if by is None or by in held:
        return
    if len(fitted.terms) == 1 < len(structure.outcome.terms):
        text = (
            f"This method's outcome model holds no covariate, so {name}'s effects by {by} are not "
            "the groups' own. Use Hajek or AIPW for those."
        )
    else:
        way = f"but through {listing(held)}" if held else "on the scale of its link"
        text = (
            f"The outcome formula gives the groups no way to differ {way}, so {name}'s effects by "
            f"{by} show what it assumes, not what the data say. Add {structure.a}:{by} to it."
        )
    yield Note(text, code="assumed-group-effects", serious=not held, estimators=(name,))
