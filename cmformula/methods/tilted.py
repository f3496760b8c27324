"""FI when a variable is missing not at random.

If the log odds of being missing rise by delta for each unit of the variable, its missing values
follow t(l | O) exp(delta l). The law t stays at its fit, and both analysis models are fitted anew.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cmformula.likelihood.candidates import quadrature, schemes_at
from cmformula.likelihood.nodes import LEVELS
from cmformula.likelihood.patterns import patterns_of
from cmformula.methods.machinery.plan import Plan
from cmformula.study.study import Study
from cmformula.tables.analysis import Analysis
from cmformula.tables.table import Part, Run, plain


class Tilted(Plan):
    def __init__(self, study: Study, name: str, delta: float) -> None:
        super().__init__(study, "", study.joint_notes)
        self.name, self.delta = name, delta

    @cached_property
    def parts(self) -> list[Part]:
        joint, sample = self.study.joint, self.study.sample
        if not self.delta:
            return joint.fit.fractional(joint.fit.candidates)
        # A tilt of the outcome also moves missing confounders, off the centre of their nodes.
        level = min(joint.level + (self.name == self.study.structure.y), LEVELS - 1)
        tilt = {self.name: self.delta}
        patterns = patterns_of(joint.fit.law, sample.rows)
        return joint.fit.fractional(
            quadrature(schemes_at(patterns, level), joint.fit.theta, level, tilt)
        )

    @property
    def imputed_mean(self) -> float:
        """Of the missing values, in their own units; for a binary variable, a proportion."""
        sample, total = self.study.sample, 0.0
        weights = sample.weights * sample.frame[self.name].missing
        for part in self.parts:
            discrete = sample.variables[self.name].support is not None
            values = (part.block.encoded if discrete else part.block.values)(self.name)
            total += float(np.sum(values * part.weights * weights[part.block.rows]))
        return total / weights.sum()

    def analyses(self, run: Run) -> Iterator[Analysis]:
        yield self.study.analysis([*plain(self.study.joint.fit.complete), *self.parts], run)
