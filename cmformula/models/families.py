"""The table of families, and the names that other packages take from this one."""

from __future__ import annotations

from cmformula.models.arrays import bounded, gram, pick, transposed
from cmformula.models.binomial import Binomial
from cmformula.models.categorical import Categorical
from cmformula.models.density import Family, Inputs
from cmformula.models.gaussian import Gaussian
from cmformula.models.hazards import Hazards
from cmformula.models.mixture import Mixture
from cmformula.models.negbin import NegativeBinomial
from cmformula.models.ordinal import Ordinal
from cmformula.models.poisson import Poisson

__all__ = ["FAMILIES", "Binomial", "Categorical", "Family", "Gaussian", "Inputs", "Poisson"]
__all__ += ["bounded", "gram", "pick", "transposed"]

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "categorical": Categorical,
    "ordinal": Ordinal,
    "mixture": Mixture,
    "negbin": NegativeBinomial,
    "hazards": Hazards,
}
