"""The options of `fit`, checked and in one spelling."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from cmformula.data.times import duration_in_days, is_duration
from cmformula.effects.estimators import NAMES
from cmformula.effects.target import ESTIMANDS, MEASURES, SCALES, Target
from cmformula.estimation import rules
from cmformula.inference.resampling import Bootstrap, Jackknife, Scheme
from cmformula.methods.registry import METHODS, Entry
from cmformula.study.roles import Roles
from cmformula.support.errors import SpecError
from cmformula.support.validation import choice


@dataclass(frozen=True)
class Options:
    methods: Mapping[str, Entry]
    target: Target
    roles: Roles
    scheme: Scheme | None
    level: float
    on_incompatible: str
    seed: int
    choose_families: bool
    corrected: bool = True  # whether an analytic variance is corrected for a small sample
    penalise_treatment: bool = True
    named_estimators: bool = True  # False if the user left them to the default

    def arguments(self) -> dict[str, Any]:
        """The arguments of `fit` that give this analysis again."""
        methods = [
            label if label in METHODS and entry == METHODS[label] else entry.method
            for label, entry in self.methods.items()
        ]
        target = self.target
        every = {
            "methods": methods,
            "estimators": list(target.estimators) if self.named_estimators else None,
            "estimand": target.estimand,
            "scale": target.scale,
            "variance": self.scheme or ("analytic" if self.corrected else "sandwich"),
            "level": self.level,
            **{
                k: v.item() if isinstance(v, np.generic) else v for k, v in vars(self.roles).items()
            },
            "trim": target.trim,
            "per": target.per,
            "times": target.times and list(target.times),
            "measure": target.measure,
            "shift": target.shift,
            "at": list(target.at) or None,
            "hold": {k: v.item() if isinstance(v, np.generic) else v for k, v in target.hold}
            or None,
            "on_incompatible": self.on_incompatible,
            "seed": self.seed,
            "choose_families": None if self.choose_families else False,
            "penalise_treatment": None if self.penalise_treatment else False,
        }
        return {name: value for name, value in every.items() if value is not None}


def target_of(
    estimators: Any,
    estimand: Any,
    scale: Any,
    trim: Any,
    per: Any,
    measure: Any = None,
    times: Any = None,
    shift: Any = None,
    at: Any = None,
    hold: Any = None,
) -> Target:
    names = [estimators] if isinstance(estimators, str) else estimators
    if not isinstance(names, list | tuple) or not names:
        raise SpecError(f"estimators is a list of at least one of {', '.join(NAMES)}.")
    chosen = tuple(dict.fromkeys(choice("estimator", name, NAMES) for name in names))
    return Target(
        chosen,
        choice("estimand", estimand, ESTIMANDS),
        choice("scale", scale, SCALES),
        _bounds(trim),
        _exposure(per),
        measure=None if measure is None else choice("measure", measure, MEASURES),
        times=None if times is None else _times(times),
        shift=None if shift is None else _shift(shift),
        at=() if at is None else _doses(at),
        hold=() if hold is None else _held(hold),
    )


def _held(hold: Any) -> tuple[tuple[str, Any], ...]:
    if not isinstance(hold, Mapping) or not hold:
        raise SpecError(f'hold gives each mediator a value, as in hold={{"M": 0}}, not {hold!r}.')
    return tuple(hold.items())


def _finite(value: Any) -> float | None:
    if isinstance(value, Real) and not isinstance(value, bool | np.timedelta64):
        with suppress(OverflowError):
            number = float(str(value) if isinstance(value, np.float32) else value)
            return number if np.isfinite(number) else None
    return None


def _shift(shift: Any) -> float:
    if not (number := _finite(shift)):
        raise SpecError(
            f"shift is a change of dose, a number other than zero, as in shift=5, not {shift!r}."
        )
    return number


def _doses(at: Any) -> tuple[float, ...]:
    """In the user's order, for the first is the reference."""
    given = [_finite(value) for value in _first_values(at)]
    if len(given) > rules.MOST_TIMES:
        raise SpecError(f"at has over {rules.MOST_TIMES} doses. For the whole curve, use curves().")
    doses = tuple(dict.fromkeys(dose for dose in given if dose is not None))
    if None in given or len(doses) < 2:
        raise SpecError(f"at is a list of two or more doses, as in at=[5, 10, 20], not {at!r}.")
    return doses


def _times(times: Any) -> tuple[float, ...]:
    given = _first_values(times)
    if len(given) > rules.MOST_TIMES:
        raise SpecError(
            f"times has over {rules.MOST_TIMES} values. For whole curves, use curves()."
        )
    found: list[float] = []
    if all(map(is_duration, given)):
        with suppress(ValueError):  # months and years have no fixed length
            found = [duration_in_days(each) for each in given]
    else:
        found = [_finite(each) or 0.0 for each in given]
    if not found or not all(0 < each < np.inf for each in found):
        raise SpecError(
            "times is a list of positive numbers, as in times=[1, 5], or of durations in days or "
            f"a smaller unit, not {times!r}."
        )
    return tuple(sorted(set(found)))


def _first_values(times: Any, depth: int = 2) -> list[Any]:
    """No more than show that there are too many, for a range or a generator may have no end."""
    if hasattr(times, "__array__"):
        return list(np.asarray(times).flat[: rules.MOST_TIMES + 1])
    if isinstance(times, str | bytes | Mapping) or not isinstance(times, Iterable) or not depth:
        return [times]
    items = islice(times, rules.MOST_TIMES + 1)
    return [value for item in items for value in _first_values(item, depth - 1)]


def _exposure(per: Any) -> float | None:
    if per is not None and (
        isinstance(per, bool) or not isinstance(per, Real) or not 0 < float(per) < np.inf
    ):
        raise SpecError(f"per is an amount of exposure, as in per=1000, not {per!r}.")
    return None if per is None else float(per)


def _bounds(trim: Any) -> tuple[float, float] | None:
    if trim is None:
        return None
    try:
        low, high = (float(trim), 1 - float(trim)) if np.ndim(trim) == 0 else map(float, trim)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 <= low < high <= 1:
        raise SpecError(
            "trim bounds the propensity score: give a pair, as in trim=(0.01, 0.99), or one "
            f"number below 0.5, not {trim!r}."
        )
    return low, high


def flag(argument: str, given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise SpecError(f"{argument} is True or False, not {given!r}.")
    return bool(given)


def variance_of(variance: Any) -> tuple[Scheme | None, bool]:
    """The resampling scheme, if any, and whether the sandwich is corrected for a small sample."""
    if isinstance(variance, Jackknife | Bootstrap):
        return variance, True
    name = choice("variance", variance, ("analytic", "sandwich", "jackknife", "bootstrap"))
    schemes: dict[str, Scheme] = {"jackknife": Jackknife(), "bootstrap": Bootstrap()}
    return schemes.get(name), name != "sandwich"
