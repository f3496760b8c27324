"""One cell of a simulation: how to draw the data, and how to analyse them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cmformula.data.frame import level_text, number_text
from cmformula.effects.layout import OVERALL
from cmformula.estimation import tidy
from cmformula.fitting import fit
from cmformula.spec.spec import Spec
from cmformula.support.errors import CmformulaWarning, ConvergenceError, DataError, SpecError

Truth = float | Mapping[Any, float]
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
    "contrast",
    "group",
    "time",
    "level",
    "effect",
)


@dataclass(frozen=True)
class Case:
    """`generate(rng)` gives a frame, or a frame and its own truth. A truth is the overall
    effect, or a mapping to values from coefficients, "effect", contrasts, (contrast, group),
    (contrast, time) and (contrast, group, time). An unordered outcome's level takes the place of
    the time. With mediators a key may start with an effect, such as "indirect"; any other is about
    the total."""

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
        for label, estimation in result._record.estimations.items():
            columns = tidy.effects(estimation, result._record.options.level)
            one_time = len(estimation.target.layout.times) == 1
            for row in (dict(zip(columns, values)) for values in zip(*columns.values())):
                if (value := _true_value(truth, row, one_time)) is not None:
                    numbers = [float(value), *(float(row[name]) for name in FIELDS[4:8])]
                    names = [label, row["estimator"], row["term"]]
                    time = "" if np.isnan(row.get("time", np.nan)) else number_text(row["time"])
                    cell = [row["contrast"], row.get("group", ""), time, row.get("level", "")]
                    if "effect" in row:
                        cell.append(row["effect"])
                    records.append([*names, *numbers, "", *cell])
        if not records:
            raise SpecError(
                "truth matches no estimate. Give a number for an effect, or a mapping from "
                "contrasts such as 'b vs a', or coefficients' names, to their values. With "
                "several times, the keys are pairs such as ('effect', 5), and for an unordered "
                "outcome such as ('effect', 'Labour'). With mediators they are 'total', 'direct' "
                "and 'indirect'."
            )
        return records


def _failure(method: str, reason: str) -> Record:
    return [method, "", "", *[np.nan] * 5, reason, "", "", "", ""]


def _true_value(truth: Truth, row: Mapping[str, Any], one_time: bool) -> float | None:
    known: Mapping[Any, float] = truth if isinstance(truth, Mapping) else {"effect": truth}
    if row["estimator"] == "regression":
        return known.get(row["term"])
    if "effect" in row:
        known = _of_effect(known, row["effect"])
    names, group = [row["contrast"], "effect"], row.get("group", OVERALL)
    cells = [(name, group) for name in names] + [(name,) for name in names if group == OVERALL]
    keys: list[Any]
    if "level" in row:
        known = {(*k[:-1], level_text(k[-1])): v for k, v in known.items() if isinstance(k, tuple)}
        keys = [(*cell, row["level"]) for cell in cells]
    else:
        keys = [(*cell, row.get("time")) for cell in cells]
        keys += [cell if len(cell) > 1 else cell[0] for cell in cells if one_time]
    return next((known[key] for key in keys if key in known), None)


def _of_effect(known: Mapping[Any, float], effect: str) -> dict[Any, float]:
    """The keys that start with one part's name, as they would be written without mediators."""
    found = dict(known) if effect == "total" else {}
    for key, value in known.items():
        first, *rest = key if isinstance(key, tuple) else (key,)
        if first == effect:
            found[("effect", *rest) if rest else "effect"] = value
            if rest and " vs " in str(rest[0]):
                found[tuple(rest) if len(rest) > 1 else rest[0]] = value
    return found
