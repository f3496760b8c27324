"""Which distribution of each mediator the effects are integrated over."""

from __future__ import annotations

from cmformula.formulas.designs.formula import Formula
from cmformula.spec.choice import Choice
from cmformula.spec.compatibility.advice import all_terms, is_linear
from cmformula.spec.structure import Structure


def linear_mediators(structure: Structure) -> frozenset[str]:
    """The numbers of which only the mean matters, as every later model is linear in them."""
    found: set[str] = set()
    for position, formula in reversed(list(enumerate(structure.mediators))):
        name, later = formula.response, (*structure.mediators[position + 1 :], structure.outcome)
        users = [each for each in later if name in each.variables]
        if structure.family(name).normal and all(
            _is_linear_in(structure, user, formula, found) for user in users
        ):
            found.add(name)
    return frozenset(found)


def _is_linear_in(structure: Structure, user: Formula, mediator: Formula, linear: set[str]) -> bool:
    """`linear` are those of the later mediators that are."""
    assert mediator.left is not None
    if user is structure.outcome:
        straight = structure.family(structure.y).additive
    else:
        straight = user.response in linear and not _is_ordinal(structure, user.response)
    others = set(structure.mediator_names) - {mediator.response}
    for term in all_terms(user):
        if own := [node for node in term if mediator.response in node.variables]:
            alone = all(others.isdisjoint(node.variables) for node in term)
            straight = straight and alone and len(own) == 1 and is_linear(own[0], mediator.left)
    return straight


def _is_ordinal(structure: Structure, name: str) -> bool:
    return name in structure.declared and structure.declared[name].ordered


def mediator_shape(structure: Structure, name: str) -> Choice:
    """The family that was declared or chosen for it. If only its mean matters, least squares needs
    no family, and gives the product of coefficients."""
    if name in linear_mediators(structure) and name not in structure.declared:
        return Choice(structure.family(name))
    return structure.shapes[name]
