"""Reasons to doubt the models and the estimates, in plain words."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from cmformula.data.frame import Frame
from cmformula.effects.contrasts import Quantities
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.layout import OVERALL
from cmformula.effects.target import Target
from cmformula.estimation import rules
from cmformula.estimation.one_sided import about_hidden_separation
from cmformula.estimation.separation import Context, about_separation
from cmformula.estimation.unlearnt import about_unlearnt
from cmformula.inference.rubin import Inference
from cmformula.spec.structure import Role
from cmformula.study.groups import modifiers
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
            self.record(fit.model, fit.converged, fit.separated)

    def record(self, model: Model, converged: bool, separated: tuple[str, ...]) -> None:
        self._outcomes.setdefault(model, set()).add(bool(converged))
        self._separated.setdefault(model, {}).update(dict.fromkeys(separated))

    @property
    def converged(self) -> bool:
        return all(map(all, self._outcomes.values()))

    def notes(self, context: Context) -> Iterator[Note]:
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
            elif model is context.analysis.outcome.model:
                yield from about_hidden_separation(model, context)
            yield from _about_terms(model, title, context.study.sample.frame)
        if context.target.layout.by is not None:
            for name in context.target.effects:
                if not ESTIMATORS[name].weights:
                    yield from _about_modifiers(name, context)


def _about_terms(model: Model, title: str, frame: Frame) -> Iterator[Note]:
    if model.unlearnt:
        yield about_unlearnt(model, title, frame)
    if not model.redundant and (aliased := [t for t in model.aliased if t not in model.unlearnt]):
        text = f"Aliased in {model.title}, and dropped as R does: {listing(aliased, 12)}."
        yield Note(text, code="aliased-terms", gravity=Gravity.SLIGHT, subject=model.title)


def about_normalising(target: Target, quantities: Quantities, joint: Inference) -> Iterator[Note]:
    for name in target.effects:
        if other := ESTIMATORS[name].normalised:
            yield from _about_normalising(name, other, target, quantities, joint)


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
            which += f" at level {key.level}" if key.level else ""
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
    kept = set(modifiers(structure.replacing(Role.OUTCOME, [fitted])))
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
