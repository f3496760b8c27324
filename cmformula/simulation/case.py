"""One cell of a simulation: how to draw the data, and how to analyse them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cmformula.fitting import fit
from cmformula.spec.spec import Spec
from cmformula.support.errors import CmformulaWarning, ConvergenceError, DataError, SpecError

Truth = float | Mapping[str, float]
Record = list[Any]
FIELDS = (
    "method",
    "estimator",
    "term",
    "truth",
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "failure",
)


@dataclass(frozen=True)
class Case:
    """`generate(rng)` gives a frame, or a frame and its own truth. A truth is the effect, or a
    mapping from coefficients (and the key "effect") to their values."""

    scenario: str
    generate: Callable[[np.random.Generator], Any]
    spec: Spec
    truth: Truth | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def draw(self, seed: int, run: int) -> tuple[Any, Truth]:
        """Every case gets the same random numbers in a run, which sharpens comparisons."""
        drawn = self.generate(np.random.default_rng([seed, run]))
        data, truth = drawn if isinstance(drawn, tuple) else (drawn, self.truth)
        if truth is None:
            raise SpecError(
                "The truth is unknown. Pass truth=, or return (data, truth) from the generator."
            )
        return data, truth

    def records(self, seed: int, run: int) -> list[Record]:
        """One run's estimates, and a record for each method that failed."""
        data, truth = self.draw(seed, run)
        own_seed = int(np.random.SeedSequence([seed, run, 1]).generate_state(1)[0])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CmformulaWarning)
                result = fit(self.spec, data, **self.options, seed=own_seed, progress=False)
        except (DataError, ConvergenceError) as error:
            return [_failure("", str(error))]
        records = [_failure(label, reason) for label, reason in result.failures.items()]
        for label, estimation in result._estimations.items():
            columns = estimation.columns(result._options.level)
            for j, (estimator, term) in enumerate(zip(columns["estimator"], columns["term"])):
                known = truth if isinstance(truth, Mapping) else {"effect": truth}
                value = known.get(term if estimator == "regression" else "effect")
                if value is not None:
                    numbers = [float(columns[name][j]) for name in FIELDS[4:8]]
                    records.append([label, estimator, term, float(value), *numbers, ""])
        if not records:
            raise SpecError(
                "truth matches no estimate. Give a number for an effect, or a mapping from "
                "coefficients' names to their values for estimators=['regression']."
            )
        return records


def _failure(method: str, reason: str) -> Record:
    return [method, "", "", *[np.nan] * 5, reason]
