"""Checks on the options that users pass, each of which names the argument and the remedy."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from cmformula.support.errors import DataError, SpecError, suggestion

MEMORY_SETTING = "CMFORMULA_MEMORY_GB"
_DEFAULT_MEMORY_GB = 8.0

# Beyond these the Monte Carlo error no longer matters, and a slip of the finger runs for days.
MAX_IMPUTATIONS = 10_000
MAX_ITERATIONS = 1_000
MAX_DRAWS = 100_000
MAX_REPLICATES = 100_000
MAX_RUNS = 1_000_000


def choice(argument: str, given: Any, allowed: Iterable[str]) -> str:
    """One of the allowed names, in any letter case."""
    names = {name.casefold(): name for name in allowed}
    if not isinstance(given, str) or given.casefold() not in names:
        raise SpecError(
            f"Unknown {argument} {given!r}.{suggestion(str(given), names.values())} "
            f"Choose from {', '.join(names.values())}."
        )
    return names[given.casefold()]


def whole(argument: str, given: Any, least: int, most: int | None = None) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise SpecError(f"{argument} must be a whole number of at least {least}, not {given!r}.")
    if most is not None and int(given) > most:
        raise SpecError(f"{argument}={int(given):,} is over the limit of {most:,}. Use fewer.")
    return int(given)


def confidence_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise SpecError(f"level must lie between 0 and 1, as in level=0.95, not {level!r}.")
    return float(level)


def jobs(n_jobs: Any) -> int:
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise SpecError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    return int(n_jobs)


def seed_or_new(seed: Any) -> int:
    return secrets.randbelow(2**31) if seed is None else whole("seed", seed, 0)


def memory_limit() -> float:
    """In bytes."""
    setting = os.environ.get(MEMORY_SETTING, _DEFAULT_MEMORY_GB)
    try:
        return float(setting) * 1e9
    except ValueError:
        raise SpecError(f"{MEMORY_SETTING} must be a number, not {setting!r}.") from None


def check_memory(numbers: float, job: str, remedy: str) -> None:
    """Refuse a job that would hold too many floating-point numbers."""
    if 8 * numbers > memory_limit():
        raise DataError(
            f"{job} would need about {8e-9 * numbers:,.3g} GB, beyond the memory limit of "
            f"{memory_limit() / 1e9:g} GB. {remedy}, or raise the limit with the environment "
            f"variable {MEMORY_SETTING}."
        )
