"""The parts that the arguments of `fit` give to levels and columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import Any


@dataclass(frozen=True)
class Roles:
    """The levels and columns to which the arguments of `fit` give a part. A `subset` that was
    given as a mask is not kept, and `...` stands for it."""

    treated: Any = None
    reference: Any = None
    by: str | None = None
    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None
    event: Any = None
    subset: str | EllipsisType | None = None
    frequency: str | None = None

    @property
    def design(self) -> list[str]:
        """The columns that describe the sample, for which `.` never stands."""
        named = self.weights, self.cluster, self.strata, self.frequency
        return [name for name in named if isinstance(name, str)]

    def respelt(self, spelling: Mapping[str, str]) -> Roles:
        fields = {f: getattr(self, f) for f in ("by", "weights", "cluster", "strata", "frequency")}
        changes: dict[str, Any] = {
            field: spelling.get(name, name)
            for field, name in fields.items()
            if isinstance(name, str)
        }
        return replace(self, **changes)


def kept_of(subset: Any) -> str | EllipsisType | None:
    return subset if subset is None or isinstance(subset, str) else ...
