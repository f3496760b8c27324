"""A relation that was found among the variables, and its wording."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cmformula.data.frame import Array
from cmformula.support.errors import Note, listing


@dataclass(frozen=True)
class Relation:
    """`name` follows from `sources`. `term` is formula text to write in its place, if any.

    A "skip" is an amount that is zero wherever its source has a certain level, which `detail`
    spells. "dummies" are the indicator columns of one factor.
    """

    kind: Literal["linear", "product", "monotone", "band", "regrouping", "skip", "dummies"]
    name: str
    sources: tuple[str, ...]
    term: str = ""
    detail: str = ""

    @property
    def note(self) -> Note:
        name, sources = self.name, listing(self.sources)
        if self.kind == "dummies":
            return Note(
                f"{sources} and {name} are the dummy columns of one factor. Given as that factor, "
                "they would be imputed as one.",
                code="dummy-columns",
            )
        if self.kind == "skip":
            fact = f"{name} is 0 wherever {self.detail}"
        else:
            fact = f"{name} is a function of {sources}{self.detail}"
        remedy = f"Write {self.term} in its place" if self.term else f"Leave {name} out"
        if self.kind == "linear":
            remedy = f"Leave it out, since it is {self.term}"
        return Note(
            f"{fact}, which values imputed one by one need not respect. {remedy}.",
            serious=True,
            subject=name,
            code="derived-variable",
        )


def spread_rows(count: int, most: int) -> Array | slice:
    """At most `most` rows from all over the data, at steps that follow no period of theirs."""
    if count <= most:
        return slice(None)
    place = np.arange(most)
    return ((place + place * 0.6180339887 % 1) * (count / most)).astype(np.intp)
