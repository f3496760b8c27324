"""Proper multiple imputation, with the outcome (MI1) and without it (MI2)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cmformula.formulas.designs.formula import Formula
from cmformula.likelihood.factors import without_indicators
from cmformula.likelihood.start import check_levels
from cmformula.methods import rules
from cmformula.methods.machinery.chain.cycles import Chain, Step
from cmformula.methods.machinery.chain.order import turns
from cmformula.methods.machinery.imputed import (
    PATTERN_WORDS,
    Imputation,
    Imputing,
    pattern_notes,
    predictors_of,
)
from cmformula.methods.machinery.plan import Method, Plan, Progress
from cmformula.methods.machinery.two_level.chained import Chained
from cmformula.methods.machinery.two_level.plan import TwoLevel, level_words
from cmformula.models.gaussian import GAUSSIAN
from cmformula.spec.structure import Structure
from cmformula.spec.transforms import TRANSFORMS
from cmformula.study.study import Study
from cmformula.study.variables import variable_of
from cmformula.support.errors import Gravity, Note, counted
from cmformula.support.validation import MAX_IMPUTATIONS, MAX_ITERATIONS, choice, whole
from cmformula.tables.columns import Columns
from cmformula.tables.model import Model
from cmformula.tables.table import Run
from cmformula.tables.variable import Variable


@dataclass(frozen=True)
class MI(Method):
    """Proper multiple imputation, from the confounder formulas plus every other variable.

    Parameters
    ----------
    m : int, default 50
        The number of imputations.
    outcome : bool, default True
        Whether the outcome is among the predictors: MI1 if so, and MI2 if not.
    iterations : int, default 3
        The cycles between imputations, where several variables are chained.
    pattern : bool, default False
        Whether indicators of missingness join the propensity model.
    draw : {"auto", "norm", "pmm"}, default "auto"
        How a number is imputed: from its regression's distribution, or by predictive mean matching.
        "auto" matches wherever the normal family was not chosen, for the variable or the outcome.
    label : str, optional
        The name of the method's rows.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> spec = cm.Spec("A ~ X1 + X2", "Y ~ A + X1 + X2")
    >>> fit = cm.fit(spec, data, methods=cm.MI(m=5, draw="pmm"), seed=1)
    >>> bool(fit["MI1"].completed()["X2"].isin(data["X2"]).all())
    True
    """

    m: int = 50
    outcome: bool = True
    iterations: int = 3
    pattern: bool = False
    draw: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("m", self.m, 2, MAX_IMPUTATIONS)
        whole("iterations", self.iterations, 1, MAX_ITERATIONS)
        object.__setattr__(self, "draw", choice("draw", self.draw, ("auto", "norm", "pmm")))

    @property
    def name(self) -> str:
        return "MI2" if not self.outcome else "ProR" if self.pattern else "MI1"

    def _plan(self, study: Study) -> Plan:
        return _two_level(study, self) if study.structure.nesting else _Chained(study, self)


def imputation_formulas(structure: Structure, outcome: bool) -> list[Formula]:
    """Each incomplete variable's own formula, plus the user's terms in the other variables.

    Given the treatment and the outcome, a confounder depends on their other causes too, even if it
    did not before. Only a formula that holds the outcome already is taken to have allowed for that.
    """
    y, ends, formulas = structure.y, set(structure.outcomes), []
    for formula in structure.formulas:
        name = formula.response
        if name not in structure.incomplete:
            continue
        absent = {name, *formula.variables, *([] if outcome else [y])}
        if ends.intersection(formula.variables):
            absent |= set(structure.complete_covariates) - {
                f.response for f in structure.confounders
            }
        if name in (*structure.ends, *structure.mediator_names):
            formula = without_indicators(formula)
        if not outcome:
            formula = formula.without(lambda node: ends.intersection(node.variables))
        others = [n for n in structure.variables if n not in absent]
        formulas.append(structure.extended(formula, predictors_of(structure, others, outcome)))
    return formulas


def _is_matched(structure: Structure, name: str, draw: str) -> bool:
    """Given an outcome that is not normal, a normal confounder is not normal either."""
    family = structure.law_family(name)
    if family.nominal or draw == "norm":
        return False
    if draw == "pmm" or not family.canonical:
        return True
    pinned = name in structure.declared or structure.main_effect(name).kind == "call"
    outcome = structure.law_family(structure.y)
    return not pinned and (outcome.ordered or outcome.long_tailed)


def _notes(study: Study, settings: MI) -> list[Note]:
    structure = study.structure
    notes = pattern_notes(settings.pattern) + study.shape_notes
    if not settings.outcome and structure.a in structure.incomplete:
        text = "A treatment imputed without the outcome pulls the estimate towards no effect."
        many = bool(study.sample.frame[structure.a].missing.mean() > rules.MISSING_TREATMENT_SHARE)
        gravity = Gravity.USUAL if many else Gravity.ROUTINE
        notes.append(
            Note(
                f"{text} Prefer MI1.",
                code="treatment-imputed-without-outcome",
                serious=many,
                gravity=gravity,
            )
        )
    return notes


class _Equations:
    """Each incomplete variable's regression on the others, and whether it is `matched`."""

    def __init__(self, study: Study, settings: MI) -> None:
        self.study, self.settings, structure = study, settings, study.structure
        self.formulas = {f.response: f for f in imputation_formulas(structure, settings.outcome)}
        self.matched = {n: _is_matched(structure, n, settings.draw) for n in self.formulas}
        self._variables = {name: self._variable(name) for name in self.formulas}

    def _variable(self, name: str) -> Variable:
        """A matched variable is regressed as a number, on the scale that the analysis gives it."""
        plain, own = self.study.sample.variables[name], self.study.structure.terms.own(name)
        if not self.matched[name] or plain.family.counts or plain.transform:
            return plain
        frame, formula = self.study.sample.frame, self.formulas[name]
        if plain.support is not None:
            return Variable(
                name, GAUSSIAN, None, None, float(frame[name].observed.std()), plain.typical
            )
        if (
            not formula.offsets
            and len(own) == 1
            and own[0].calls(*TRANSFORMS)
            and [a.kind for a in own[0].args] == ["name"]
        ):
            formula = self.formulas[name] = replace(formula, left=own[0])
        return variable_of(formula, GAUSSIAN, frame)

    def model(self, name: str, left_out: frozenset[str] = frozenset()) -> Model:
        formula = self.formulas[name].without(lambda node: left_out.intersection(node.variables))
        return self.study.model(
            formula, None, f"the imputation model for {name}", self._variables[name]
        )

    @property
    def listed(self) -> list[tuple[str, str]]:
        matching = f"  [matching, {rules.DONORS} donors]"
        return [
            ("Imputation", f"{formula}{matching if self.matched[name] else ''}")
            for name, formula in self.formulas.items()
        ]

    def described(self, chained: bool, levels: str = "") -> str:
        settings, matched = self.settings, sum(self.matched.values())
        ways = ["chained equations"] if chained else []
        if matched:
            some = "" if matched == len(self.matched) else f" for {counted(matched, 'variable')}"
            ways.append(f"predictive mean matching{some}")
        given = "with the outcome" if settings.outcome else "without the outcome"
        if settings.outcome and self.study.outcome.family.timed:
            given = "with the event and the Nelson-Aalen hazard"
        return (
            f"Multiple imputation {given} drew "
            f"{settings.m} imputations by {' and '.join(ways) or 'Bayesian regression'}"
            f"{levels}{PATTERN_WORDS * settings.pattern}."
        )


def _two_level(study: Study, settings: MI) -> Plan:
    equations = _Equations(study, settings)
    models = [equations.model(name) for name in equations.formulas]
    matched = [name for name, is_matched in equations.matched.items() if is_matched]
    plan = TwoLevel(
        study,
        equations.described(chained=True, levels=level_words(study.structure)),
        f"MI {settings.outcome}",
        tables=settings.m,
        spacing=settings.iterations,
        chain=partial(Chained, study, models, matched),
        remedy="MI(iterations=)",
        pattern=settings.pattern,
        notes=_notes(study, settings),
    )
    plan.formulas = equations.listed
    return plan


class _Chained(Imputing):
    def __init__(self, study: Study, settings: MI) -> None:
        structure, notes = study.structure, _notes(study, settings)
        super().__init__(study, "", f"MI {settings.outcome}", settings.m, settings.pattern, notes)
        equations = _Equations(study, settings)
        fullest = [equations.model(name) for name in equations.formulas]
        for model in fullest:
            check_levels(model, study.sample)
        order = turns(study.sample, list(equations.formulas), Columns(m.design for m in fullest))
        groups = [
            [
                Step(equations.model(name, left_out), rows, equations.matched[name], bool(left_out))
                for name, rows, left_out in group
            ]
            for group in order
        ]
        designs = [model.design for model in self.models]
        auxiliary = len(structure.variables) > len(structure.covariates) + len(structure.analysed)
        distinct = () if auxiliary else (*structure.covariates, *structure.mediator_names)
        self.chain = Chain(study.sample, groups, designs, distinct, settings.m, settings.iterations)
        self.description, self.formulas = equations.described(self.chain.linked), equations.listed
        if self.chain.linked:
            text = (
                f"The chain ran {rules.BURN_IN} cycles, then {settings.iterations} for each "
                "imputation."
            )
            self.notes.append(Note.routine(text, code="chain-length"))

    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        for imputation in self.chain.imputations(run, rng):
            if (mixing := self.chain.mixing) and self.progress.r_hat is None:
                self.progress = Progress(not mixing.stuck, mixing.r_hat)
                self.notes += mixing.notes
            yield imputation
