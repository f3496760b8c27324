"""The plan of a method that imputes at two levels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.methods import rules
from cmformula.methods.machinery.imputed import Imputation, Imputing
from cmformula.methods.machinery.plan import Progress
from cmformula.methods.machinery.two_level.sweeps import Chain, Drawn, drawn_from
from cmformula.spec.structure import Structure
from cmformula.study.study import Study
from cmformula.support.errors import Note, listing
from cmformula.tables.table import Run


class TwoLevel(Imputing):
    """`chain` starts one, from the rows' weights. Its imputations of the sample are kept, since
    they are dear to make again. `remedy` says how the user spaces them further."""

    def __init__(
        self,
        study: Study,
        description: str,
        key: str,
        *,
        tables: int,
        spacing: int,
        chain: Callable[[Array, np.random.Generator], Chain],
        remedy: str,
        pattern: bool = False,
        notes: Sequence[Note] = (),
    ) -> None:
        super().__init__(study, description, key, tables, pattern, notes)
        self._chain, self._spacing, self._remedy = chain, spacing, remedy
        self._first: Drawn | None = None

    def imputations(self, run: Run, rng: np.random.Generator) -> Iterator[Imputation]:
        first = run.is_first(self.study.sample)
        drawn = self._first if first else None
        if drawn is None:
            drawn = drawn_from(self._chain(run.weights, rng), self.tables, self._spacing)
            if first:
                self._first = drawn
                self._judge(drawn)
        return ((filled, ()) for filled in drawn.columns(self.study))

    def _judge(self, drawn: Drawn) -> None:
        text = (
            f"The chain ran {rules.TWO_LEVEL_BURN_IN} cycles, then {drawn.sweeps} for each "
            "imputation."
        )
        self.notes.append(Note.routine(text, code="chain-length"))
        stuck = [n for n, r in drawn.correlations.items() if r > rules.POOR_MIXING_CORRELATION]
        self.progress = Progress(not stuck, drawn.r_hat)
        if stuck:
            text = (
                f"The chain has not mixed: successive imputations of {listing(stuck)} are much "
                "alike, so the estimate may be off and its interval too short. Remove a variable "
                f"that the others nearly fix, or raise {self._remedy}."
            )
            detail = f"their correlation is {max(drawn.correlations.values()):.2f}."
            self.notes.append(Note(text, code="poor-mixing", serious=True, detail=detail))


def level_words(structure: Structure) -> str:
    """How the levels were treated, to end a sentence of the methods paragraph."""
    assert structure.nesting is not None
    own = [name in structure.nesting.constant for name in structure.incomplete]
    if all(own):
        return ", with one value for each cluster"
    words = ", with a random intercept for each variable that varies within clusters"
    return f"{words} and one value for each cluster otherwise" if any(own) else words
