"""What a random intercept asks of the sampling design."""

from __future__ import annotations

import numpy as np

from cmformula.formulas.designs.formula import Formula
from cmformula.spec.nesting import Nesting
from cmformula.spec.structure import Structure
from cmformula.study.roles import Roles
from cmformula.support.errors import DataError, SpecError
from cmformula.tables.sample import Sample


def cluster_of(outcome: Formula, cluster: str | None) -> str | None:
    """The column of clusters, which `(1 | g)` implies."""
    name = outcome.grouping
    if name is not None and cluster is not None and str(cluster).casefold() != name.casefold():
        raise SpecError(
            f"The random intercept's clusters are {name!r}, and cluster={cluster!r} would be a "
            "second grouping, which is not supported. Leave out cluster=, or give the random "
            "intercept to the higher level."
        )
    return cluster if name is None else name


def obstacle(structure: Structure) -> str:
    """What in a specification takes no random intercept, if anything."""
    family = structure.family(structure.y)
    kinds = {
        "a time to an event": family.timed,
        "an ordered or unordered outcome": family.ordered or family.per_level,
        "a dose": structure.dose,
        "mediators": bool(structure.mediators),
    }
    return next((words for words, holds in kinds.items() if holds), "")


def check_design(nesting: Nesting, sample: Sample, roles: Roles) -> None:
    """Each cluster is one sampling unit, with one weight and in one stratum."""
    if len(sample.cluster_strata) > len(nesting.sizes):
        raise DataError(
            f"Some clusters of {nesting.name!r} lie in several strata of {roles.strata!r}. If a "
            "label is used again in another stratum, give each cluster a label of its own."
        )
    uneven = ~np.isclose(sample.weights, sample.weights[nesting.firsts][nesting.codes], 1e-6, 0)
    if uneven.any():
        raise DataError(
            f"A random intercept takes one weight for each cluster, and {roles.weights!r} differs "
            f"within a cluster of {nesting.name!r} in {sample.frame.name_rows(uneven)}. Use the "
            f"clusters' own weights, or remove {nesting.term} and pass cluster={nesting.name!r}."
        )
