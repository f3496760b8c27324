"""An offset in the outcome formula, made to mean the same to weighting as to the outcome model.

The outcome model compares the arms at each row's own offset. Weighting does so too if the treatment
formula holds the offset's variables. If it does not, the arms may differ in them, and then:

- For a count with exposure t = exp(offset), the propensity model is fitted to the rows weighted by
  t. It then gives each arm's share of the exposure, so that weighted events over weighted exposure
  estimate E[t rate_a] / E[t], as the outcome model does.
- For a Gaussian outcome, Y - offset is weighted, and the population's mean offset is added back.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from cmformula.data.frame import Array
from cmformula.formulas.designs.formula import Formula
from cmformula.models.density import Inputs
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted, TableFit
from cmformula.tables.learned import Learned
from cmformula.tables.model import Model
from cmformula.tables.sample import Block
from cmformula.tables.table import Part, Slopes

_MANY_ROWS = 100_000  # from which the designs by arm are kept only once they are asked for again
_exposed_fits: WeakKeyDictionary[Analysis, TableFit] = WeakKeyDictionary()


def offset_variables(outcome: Formula, *treatments: str) -> tuple[str, ...]:
    """An offset that holds the treatment is a known part of its effect, and does not count."""
    nodes = [node for node in outcome.offsets if set(treatments).isdisjoint(node.variables)]
    return tuple(dict.fromkeys(name for node in nodes for name in node.variables))


def _names(treatment: Model, outcome: Model) -> set[str]:
    return set(offset_variables(outcome.design.formula, treatment.name))


def _unbalanced(treatment: Model, outcome: Model) -> bool:
    return not _names(treatment, outcome).issubset(treatment.predictors)


def has_exposure(analysis: Analysis) -> bool:
    outcome = analysis.outcome.model
    return outcome.family.multiplicative and bool(_names(analysis.treatment.model, outcome))


def weighs_exposure(treatment: Model, outcome: Model) -> bool:
    return outcome.family.multiplicative and _unbalanced(treatment, outcome)


def by_exposure(analysis: Analysis) -> bool:
    return has_exposure(analysis) and _unbalanced(analysis.treatment.model, analysis.outcome.model)


def subtracts_offset(analysis: Analysis) -> bool:
    outcome = analysis.outcome.model
    return outcome.family.additive and _unbalanced(analysis.treatment.model, outcome)


def inputs_by_arm(analysis: Analysis, block: Block) -> list[Inputs]:
    """The outcome model's raw design, with everyone in each arm in turn."""
    model, treatment = analysis.outcome.model, analysis.treatment.model.variable
    assert treatment.support is not None
    inputs = block.cache.get((model, "arms")) or [
        model.raw_predictors_in(block.setting(treatment.name, value)) for value in treatment.support
    ]
    if block.keep and block.copies == 1:
        again = (model, "arms") in block.cache or len(block.sample) < _MANY_ROWS
        block.cache[model, "arms"] = inputs if again else None
    return inputs


def exposure_in(analysis: Analysis, block: Block) -> Array:
    if analysis.treatment.model.family.nominal:
        offset = inputs_by_arm(analysis, block)[0].offset
    else:  # a dose is in no offset
        offset = analysis.outcome.model.offset(block)
    assert offset is not None
    return np.exp(offset)


def propensity_of(analysis: Analysis) -> Fitted:
    """The fit that gives the weights. By exposure, the analysis must not be stacked."""
    if not by_exposure(analysis) or isinstance(analysis.treatment, Learned):
        return analysis.treatment
    if analysis not in _exposed_fits:
        _exposed_fits[analysis] = _exposed_fit(analysis)
    return _exposed_fits[analysis]


def _exposed_fit(analysis: Analysis) -> TableFit:
    weights, parts = analysis.run.weights, analysis.described
    times = [exposure_in(analysis, part.block) for part in parts]
    rows = [part.total_weights(weights) for part in parts]
    mean = sum(t @ w for t, w in zip(times, rows)) / sum(w.sum() for w in rows)
    table = [_Exposed(part, t.reshape(part.block.shape) / mean) for part, t in zip(parts, times)]
    unweighted = analysis.treatment
    if not isinstance(unweighted, TableFit):  # it has been fitted with the law, and is near
        analysis.run.starts.setdefault((unweighted.model, False), unweighted.theta)
    return TableFit(unweighted.model, table, analysis.run)


class _Exposed(Part):
    def __init__(self, inner: Part, exposure: Array) -> None:
        super().__init__(inner.block, inner.weights * exposure)
        self.inner, self.exposure = inner, exposure

    def slopes(self, values: Array, sampling: Array) -> Slopes:
        return self.inner.slopes(values * self.exposure, sampling)
