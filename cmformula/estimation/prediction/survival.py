"""What a Cox model predicts: a relative hazard, or the risk by some times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmformula.data.frame import Array
from cmformula.data.times import matched
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.prediction.responses import Mean
from cmformula.inference.design import covariance
from cmformula.inference.rubin import rubin
from cmformula.inference.sandwich import influence
from cmformula.models.links import CLOGLOG, LOG
from cmformula.support.errors import SpecError
from cmformula.tables.analysis import Analysis
from cmformula.tables.cox_fit import CoxFit
from cmformula.tables.cox_model import CoxModel
from cmformula.tables.equations import Equations
from cmformula.tables.sample import Block


class RelativeHazard(Mean):
    """Against a row with each column of the design at its observed mean, but an indicator at zero,
    as in R's coxph. That row is the same for every method, and is taken as given."""

    def __init__(self, estimation: Estimation, model: CoxModel) -> None:
        super().__init__(estimation, model)
        self.quantity, self.link, sample = "relative hazard", LOG, estimation.study.sample
        x, offset = super()._columns(Block(sample, sample.rows, keep=False))
        columns = np.vstack([x, offset + np.zeros(len(sample))])
        seen, columns = np.isfinite(columns) @ sample.weights, np.nan_to_num(columns)
        means = np.divide(columns @ sample.weights, seen, out=np.zeros(len(seen)), where=seen > 0)
        indicators = np.isin(columns[:-1], (-1, 0, 1)).all(axis=1)
        self.loading[0, 0] = -np.where(indicators, 0, means[:-1]) @ self.loading[0]
        self._offset = means[-1]

    def _columns(self, block: Block) -> tuple[Array, Array | float]:
        x, offset = super()._columns(block)
        return x, offset - self._offset


class Risk(Mean):
    """The parameters are the model's own, and then the log of each stratum's cumulative baseline at
    each time. The columns end with an indicator of each stratum."""

    model: CoxModel

    def __init__(self, estimation: Estimation, model: CoxModel, times: Sequence[float]) -> None:
        super().__init__(estimation, model)
        survival, sample = model.survival, estimation.study.sample
        self._times = matched(np.array(times), survival.distinct)
        first, last = survival.times[survival.causes == 1].min(), survival.times.max()
        if survival.competing:
            raise SpecError(
                "Under competing events, one cause's Cox model gives no risk. Leave out times= "
                "for its relative hazard, or fit an effect with a treatment."
            )
        if self._times[0] < first or self._times[-1] > last:
            raise SpecError(
                f"times must lie between the first event, at {first:g}, and the end of the "
                f"follow-up, at {last:g}."
            )
        self.quantity, self.link, self.limits = "risk", CLOGLOG, (0.0, 1.0)
        self.outputs = {"time": list(times)}
        self._finite = bool(np.isfinite(self.parameters.estimate).all())
        estimates, covariances = [], []
        for analysis in estimation.analyses():
            values, influences = self._of(analysis)
            estimates.append(values)
            covariances.append(covariance(influences, sample))
        self.parameters = rubin(estimates, covariances, sample.degrees_of_freedom)
        count, width = len(times), len(model.design.names)
        self.loading = np.zeros((count, width + model.strata, len(values)))
        self.loading[:, :width, : model.size] = model.basis.matrix.T
        baselines = np.eye(count * model.strata).reshape(count, model.strata, -1)
        self.loading[:, width:, model.size :] = baselines

    def influences(self, analysis: Analysis) -> Array:
        return self._of(analysis)[1]

    def _of(self, analysis: Analysis) -> tuple[Array, Array]:
        """A stratum has no baseline before its first event, or after its last row has left."""
        fit, model, survival = analysis.outcome, self.model, self.model.survival
        if not isinstance(fit, CoxFit):
            raise SpecError("This method has no baseline hazard. Use FI, or leave out times=.")
        places = 2 * np.searchsorted(survival.distinct, self._times, side="right") + 1
        cells = fit.cells(np.arange(model.strata), places[:, None]).ravel()
        ends = np.zeros(model.strata)
        for block in (part.block for part in analysis.table):
            np.maximum.at(ends, model.stratum(block), survival.times[model.variable.units(block)])
        hazards = fit.at.cumulative[cells]
        known = (hazards > 0) & (self._times[:, None] <= ends).ravel() & self._finite
        hazards, size = np.where(known, hazards, 1.0), model.size + len(cells)
        in_baseline = np.zeros((size, len(fit.at.cumulative)))
        in_baseline[np.arange(model.size, size), cells] = known / hazards
        equations = Equations(np.eye(size))
        fit.add_slopes(equations, in_baseline, np.eye(size, model.size))
        values = np.append(fit.theta, np.where(known, np.log(hazards), np.nan))
        return values, influence(equations, np.eye(size), analysis.run.weights)

    def _columns(self, block: Block) -> tuple[Array, Array | float]:
        x, offset = super()._columns(block)
        strata = np.arange(self.model.strata)[:, None] == self.model.stratum(block)
        return np.vstack([x, strata]), offset
