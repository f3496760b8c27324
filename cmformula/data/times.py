"""When two times are the same, and durations and dates as days."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array

_DOUBLE = float(np.sqrt(np.finfo(float).eps))  # R's tolerance, 1.5e-8
_SINGLE = 2 * float(np.finfo(np.float32).eps)
_DIGITS = 7  # of a decimal that a time may have been meant for
_DAY = pd.Timedelta(days=1)


class Days(float):
    """A time that was given as a duration."""


def is_duration(value: Any) -> bool:
    return isinstance(value, datetime.timedelta | np.timedelta64)


def duration_in_days(value: Any) -> Days:
    return Days(pd.Timedelta(value) / _DAY)


def durations_in_days(series: pd.Series) -> Array:
    return np.array(pd.to_timedelta(series) / _DAY, dtype=float)


def dates_in_days(series: pd.Series) -> Array:
    """Since the start of 1970."""
    return durations_in_days(pd.to_datetime(series, utc=True) - pd.Timestamp(0, tz="UTC"))


def _is_single(values: Array) -> bool:
    """Were these fractions stored with single precision?"""
    with np.errstate(over="ignore"):
        return bool((values.astype(np.float32) == values).all() and (values % 1).any())


def _tolerance(distinct: Array) -> float:
    """That of R's aeqSurv: absolute, or relative to the mean of the distinct times. The absolute
    one shrinks with times under a thousandth, which it would otherwise run together."""
    size = float(np.abs(distinct).mean())
    return _DOUBLE * max(size, min(1.0, 1e3 * size))


def _decimals(values: Array, digits: int) -> Array:
    """Rounded to so many significant digits."""
    sizes = np.floor(np.log10(np.where(values == 0, 1, np.abs(values))))
    scale = 10.0 ** np.clip(digits - 1 - sizes, 0, 22)
    return np.rint(values * scale) / scale


def tied(times: Array) -> Array:
    """Finite times, with those that differ only by rounding error made equal. They take the least
    of their values, or the short decimal that it stands for, such as 0.3 for 3 * 0.1."""
    distinct, which = np.unique(times, return_inverse=True)
    gap, single = _tolerance(distinct), _is_single(distinct)
    distinct = np.where(np.abs(distinct) <= gap, 0.0, distinct)
    noise = _SINGLE * np.abs(distinct) if single else np.zeros(len(distinct))
    new = np.append(True, np.diff(distinct) > np.maximum(gap, noise[1:]))
    low, high = distinct[new], distinct[np.append(new[1:], True)]
    slack = np.maximum(1e-3 * _DOUBLE * np.abs(distinct).mean(), noise[new] / 2)
    short = _decimals(low, _DIGITS - single)
    meant = (low - slack <= short) & (short <= high + slack)
    return np.where(meant, short, low)[np.cumsum(new) - 1][which].reshape(times.shape)


def matched(asked: Array, distinct: Array) -> Array:
    """Each asked time, or the one of the sorted `distinct` times that it is but for rounding.
    Either may have been stored with single precision."""
    above = np.minimum(np.searchsorted(distinct, asked), len(distinct) - 1)
    low, high = distinct[np.maximum(above - 1, 0)], distinct[above]
    nearest = np.where(np.abs(asked - low) < np.abs(high - asked), low, high)
    near = np.abs(nearest - asked) <= np.maximum(_tolerance(distinct), _SINGLE * asked)
    return np.where(near & (nearest > 0), nearest, asked)
