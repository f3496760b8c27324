"""Tests that a dose-response curve is flat, or straight."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cmformula.effects.estimators import ESTIMATORS
from cmformula.estimation.estimation import Estimation
from cmformula.inference.joint import JointTest, wald_test
from cmformula.inference.rubin import Inference
from cmformula.results.doses import rules
from cmformula.results.doses.curves import new_cautions
from cmformula.results.doses.grid import Curve, labels_of, on_grid
from cmformula.results.record import Record
from cmformula.support.errors import ConvergenceError

HYPOTHESES = ("flat", "linear")  # at the place of its polynomial's degree
_ROUNDING = 1e-12  # of the variance of a point
_UNDEFINED = "a mean is undefined on this scale"
_TOO_FEW = "there are too few clusters"
_RIGID = {
    "flat": "the outcome formula gives the curve no way to move",
    "linear": "the outcome formula gives the curve no way to bend",
}


def dose_tests(record: Record, hypothesis: str = "flat") -> pd.DataFrame:
    rows = [
        {"method": label, "estimator": name, **row}
        for label, estimation in record.with_effects().items()
        for name in estimation.target.effects
        for row in _tests(estimation, name, hypothesis)
    ]
    return pd.DataFrame(rows)


def _tests(estimation: Estimation, name: str, hypothesis: str) -> Iterator[dict[str, Any]]:
    """An estimator whose curve cannot be fitted does not stop the others."""
    try:
        gridded = on_grid(estimation, name)
    except ConvergenceError as error:
        for labels in labels_of(estimation.target.layout):
            yield {**JointTest()._asdict(), **labels, "note": str(error)}
        return
    structure = estimation.study.structure
    bends = structure.designs(structure.outcome).computed_from({structure.a})
    doubt = "the curve has extreme weights" if new_cautions(estimation, gridded) else ""
    for curve in gridded.curves():
        if hypothesis == "linear" and not (bends or ESTIMATORS[name].weights):
            test, note = JointTest(), _RIGID[hypothesis]  # only a link could bend it
        else:
            test, note = _test(gridded.found.joint, curve, hypothesis)
        yield {**test._asdict(), **curve.labels, "note": note or doubt}


def _test(joint: Inference, curve: Curve, hypothesis: str) -> tuple[JointTest, str]:
    """Wald's test of the curve's departures from the nearest constant or line.

    A curve has fewer free parameters than points, so only the departures' principal components are
    tested. They are found within imputations, for the variance between a few adds only noise.
    """
    degree, points = HYPOTHESES.index(hypothesis), joint.combined(curve.linked)
    if np.isnan(points.estimate).any():
        return JointTest(), _UNDEFINED
    if len(curve.doses) <= degree + 1:
        return JointTest(), "the curve has only two doses"
    within = points.covariance
    if points.between is not None:
        within = within - (1 + 1 / points.imputations) * points.between
    line = np.vander(curve.doses - curve.doses.mean(), 2, increasing=True)
    rotation = np.linalg.qr(line, mode="complete")[0]
    uneven, departures = rotation[:, 1:], rotation[:, degree + 1 :]
    largest = np.linalg.eigvalsh(uneven.T @ within @ uneven)[-1]
    values, vectors = np.linalg.eigh(departures.T @ within @ departures)
    kept = values > max(rules.LEAST_SHAPE_VARIANCE * largest, _ROUNDING * within.max())
    if not kept.any():
        return JointTest(), _RIGID[hypothesis]
    if kept.sum() >= joint.complete_df:
        return JointTest(), _TOO_FEW
    test = wald_test(joint, (departures @ vectors[:, kept]).T @ curve.linked)
    if test.df_denominator < rules.FEW_CURVE_DF:
        return test, "a few rows or clusters carry the curve, so the test has little power"
    return test, "" if test.df else _TOO_FEW
