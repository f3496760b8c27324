"""The models that share an odds ratio, each cut down to the terms that bear on it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from cmformula.formulas.designs.formula import Formula, term_variables
from cmformula.formulas.parsing.algebra import Product
from cmformula.formulas.parsing.syntax import Node
from cmformula.models.family import Family
from cmformula.spec.arms import with_arms
from cmformula.spec.compatibility.advice import all_terms, has_indicator
from cmformula.spec.structure import Structure


class Undecided(Exception):
    """Nothing can be proved. The text is the reason, as a clause."""


class Unevaluable(Undecided):
    """The formulas cannot be evaluated reliably on these values, though others might serve."""


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """`curved`: the model's normalising constant enters an odds ratio, as when Y is summed out."""

    written: Formula
    formula: Formula
    family: Family
    curved: bool


@dataclass(frozen=True, eq=False)
class Scope:
    """In the formulas of the confounders `unlinked`, the terms in other confounders are zero."""

    structure: Structure
    unlinked: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "structure", with_arms(self.structure))

    @cached_property
    def confounders(self) -> tuple[Formula, ...]:
        """Those of the covariates and their ancestors. Any other comes last, and sums to one."""
        structure = self.structure
        dotted = any(formula.has_dot for formula in structure.analysed)
        needed, kept = set(structure.covariates), []
        for formula in reversed(structure.confounders):
            if dotted or formula.response in needed:
                needed.update(formula.variables)
                kept.append(formula)
        return tuple(reversed(kept))

    @cached_property
    def incomplete(self) -> tuple[str, ...]:
        return tuple(formula.response for formula in self.confounders)

    @cached_property
    def sharing(self) -> tuple[Formula, ...]:
        """The confounder formulas that hold the treatment or the outcome."""
        ends = set(self.structure.ends)
        return tuple(f for f in self.confounders if ends.intersection(f.variables))

    @cached_property
    def partners(self) -> tuple[str, ...]:
        """The variables whose odds ratios with the confounders are described twice. Without a
        treatment, the outcome is the first and only one."""
        ends, y = self.structure.ends, self.structure.y
        return ends if any(y in f.variables for f in self.sharing) else ends[:1]

    @cached_property
    def models(self) -> dict[str, ReducedModel]:
        structure = self.structure
        models = [self._model(f, self.partners, self.incomplete) for f in self.sharing]
        for position, formula in enumerate(structure.analysed[: len(self.partners)]):
            models.append(self._model(formula, self.incomplete, self.partners[:position]))
        return {model.written.response: model for model in models}

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """The complete variables in the terms that matter."""
        names = {name for model in self.models.values() for name in model.formula.variables}
        return tuple(sorted(names.difference(self.incomplete, self.partners)))

    @cached_property
    def factors(self) -> tuple[Node, ...]:
        """Every expression that is evaluated, with the left sides."""
        formulas = [model.formula for model in self.models.values()]
        return tuple(node for f in formulas for node in (f.left, *f.factors) if node)

    def links(self, formula: Formula) -> list[Product]:
        """A confounder formula's terms in the confounders before it."""
        return [t for t in formula.terms if set(term_variables(t)).intersection(self.incomplete)]

    def _model(
        self, written: Formula, across: Collection[str], beside: Collection[str]
    ) -> ReducedModel:
        """`across` are the variables on the other side of the response's odds ratios."""

        def holds(term: Product, names: Collection[str]) -> bool:
            return any(name in names for name in term_variables(term))

        terms = [term for term in all_terms(written) if not has_indicator(term)]
        if written.response in self.unlinked:
            terms = [term for term in terms if term not in self.links(written)]
        family = self.structure.family(written.response)
        curved = all(any(holds(term, names) for term in terms) for names in (across, beside))
        crossed = any(holds(term, across) and holds(term, beside) for term in terms)
        # Without an intercept, dropping a term could change how R codes the factors of the rest.
        if written.intercept and not (curved and (crossed or not family.normal)):
            terms = [t for t in terms if holds(t, across) or (curved and holds(t, beside))]
        offsets = [term[0] for term in terms if term[0].calls("offset")]
        formula = written.with_terms([t for t in terms if not t[0].calls("offset")], offsets)
        return ReducedModel(written, formula, family, curved)
