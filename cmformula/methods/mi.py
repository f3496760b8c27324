"""Proper multiple imputation, with the outcome (MI1) and without it (MI2)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node, call_node, name_node
from cmformula.likelihood.factors import without_indicators
from cmformula.methods.machinery.chained import BURN_IN, chained
from cmformula.methods.machinery.imputed import Imputation, Imputing, pattern_notes
from cmformula.methods.machinery.plan import Method, Plan
from cmformula.spec.structure import Structure
from cmformula.study.study import Study
from cmformula.support.errors import Note
from cmformula.support.validation import whole
from cmformula.tables.table import Run


@dataclass(frozen=True)
class MI(Method):
    """`m` imputations from the confounder formulas plus the treatment and, if `outcome`, the
    outcome. Several incomplete variables are chained, with `iterations` cycles between
    imputations. `pattern` adds indicators of missingness to the propensity model."""

    m: int = 50
    outcome: bool = True
    iterations: int = 3
    pattern: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("m", self.m, 2)
        whole("iterations", self.iterations, 1)

    @property
    def name(self) -> str:
        return "MI2" if not self.outcome else "ProR" if self.pattern else "MI1"

    def _plan(self, study: Study) -> Plan:
        return _Chained(study, self)


def imputation_formulas(structure: Structure, outcome: bool) -> list[Formula]:
    """Each incomplete variable's own formula, plus main effects of the other variables.

    Given the treatment and the outcome, a confounder depends on their other causes too, even if it
    did not before. Only a formula that holds the outcome already is taken to have allowed for that.
    """
    y, formulas = structure.y, []
    for formula in structure.formulas:
        name = formula.response
        if name not in structure.incomplete:
            continue
        absent = {name, *formula.variables, *([] if outcome else [y])}
        if y in formula.variables:
            absent |= set(structure.complete_covariates) - {
                f.response for f in structure.confounders
            }
        if name in (structure.a, y):
            formula = without_indicators(formula)
        if not outcome:
            formula = formula.without(lambda node: y in node.variables)
        formulas.append(
            formula.plus(_predictor(structure, n) for n in structure.variables if n not in absent)
        )
    return formulas


def _predictor(structure: Structure, name: str) -> Node:
    """An imputed count grows exponentially with its predictors; fed back linearly it runs away."""
    if name in structure.incomplete and structure.family(name) == "poisson":
        return call_node("log1p", name_node(name))
    return structure.main_effect(name)


class _Chained(Imputing):
    def __init__(self, study: Study, settings: MI) -> None:
        structure = study.structure
        formulas = imputation_formulas(structure, settings.outcome)
        chain = (
            f" by chained equations ({BURN_IN} cycles, "
            f"then {settings.iterations} between imputations)"
            if len(formulas) > 1
            else ""
        )
        description = (
            f"Proper multiple imputation {'with' if settings.outcome else 'without'} the outcome "
            f"drew {settings.m} imputations{chain} from {'; '.join(map(str, formulas))}."
        )
        notes = pattern_notes(settings.pattern)
        if not settings.outcome and structure.a in structure.incomplete:
            text = "A treatment imputed without the outcome pulls the estimate towards no effect."
            notes.append(Note(text, serious=True))
        key = f"MI {settings.outcome}"
        super().__init__(study, description, key, settings.m, settings.pattern, notes)
        self.spacing = settings.iterations
        self.models = [
            study.model(f, title=f"the imputation model for {f.response}") for f in formulas
        ]

    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        sample, designs = self.study.sample, [self.treatment.design, self.study.outcome.design]
        chain = chained(sample, self.models, sample.rows, designs, run, rng, self.spacing)
        return islice(chain, self.tables)
