"""The table of the families that a user can declare."""

from __future__ import annotations

from cmformula.models.binary_links import BINOMIALS
from cmformula.models.binomial import BINOMIAL
from cmformula.models.categorical import CATEGORICAL
from cmformula.models.gamma import GAMMAS
from cmformula.models.gaussian import GAUSSIAN
from cmformula.models.mixture import MIXTURE
from cmformula.models.negbin import NEGBIN
from cmformula.models.ordinal import ORDINAL
from cmformula.models.poisson import POISSON

_DECLARABLE = (
    GAUSSIAN,
    BINOMIAL,
    POISSON,
    CATEGORICAL,
    ORDINAL,
    MIXTURE,
    NEGBIN,
    *BINOMIALS,
    *GAMMAS,
)
FAMILIES = {family.name: family for family in _DECLARABLE}
