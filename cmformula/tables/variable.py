"""A modelled variable: its family, and the scale on which its model sees it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmformula.data.frame import Array
from cmformula.models.arrays import below
from cmformula.models.family import Family
from cmformula.spec.transforms import Transform


@dataclass(frozen=True, eq=False)
class Variable:
    """A modelled variable. Its model sees `encode(raw)`: the position in `support` if it is
    discrete, and for a Gaussian its transformed value over `scale`.

    An ordinal variable with many values has `cuts` between its bins, and a bin's mean as its
    support. `spread` names the columns on which the spread of a mixture of
    `components` normals depends. One that is `ranked` is a factor, whose values are only codes.
    """

    name: str
    family: Family
    support: Array | None = None
    transform: Transform | None = None
    scale: float = 1.0
    typical: float = 0.0
    cuts: Array | None = None
    spread: tuple[str, ...] = ()
    components: int = 1
    ranked: bool = False

    @property
    def folded(self) -> bool:
        """A square root may be imputed below zero. The stored square then keeps its sign, so
        that the variable's own model still sees the value drawn."""
        continuous = self.support is None
        return continuous and self.transform is not None and self.transform.forward is np.sqrt

    def encode(self, raw: Array) -> Array:
        if self.cuts is not None:
            return 1.0 * below(self.cuts, raw)
        if self.support is not None:
            binary = len(self.support) == 2
            codes = raw == self.support[1] if binary else below(self.support, raw)
            return codes.astype(float)
        if self.folded:
            return np.copysign(np.sqrt(np.abs(raw)), raw) / self.scale
        return (self.transform.forward(raw) if self.transform else raw) / self.scale

    def measure(self, raw: Array) -> Array:
        """On the scale of the formula's left side. A factor counts its levels from zero."""
        if not self.family.ordered or self.ranked:
            return self.encode(raw) * self.scale
        return self.transform.forward(raw) if self.transform else raw

    def decode(self, encoded: Array) -> Array:
        if self.support is not None:
            return self.support[encoded.astype(np.intp)]
        scaled = encoded * self.scale
        raw = self.transform.inverse(scaled) if self.transform else scaled
        return np.copysign(raw, scaled) if self.folded else raw
