"""What is to be estimated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from cmformula.effects.layout import Layout

ESTIMANDS = ("ATE", "ATT", "ATC", "ATO")
SCALES = ("difference", "ratio", "odds_ratio")
MEASURES = ("risk", "rmst", "hazard")


@dataclass(frozen=True)
class Target:
    """`per` turns mean counts into rates for so much exposure. `measure` and `times` go with a
    time to an event, and `shift` or `at` with a dose. The data settle `layout`, which has the
    times in use."""

    estimators: tuple[str, ...] = ("IPW", "AIPW")
    estimand: str = "ATE"
    scale: str = "difference"
    trim: tuple[float, float] | None = None
    per: float | None = None
    layout: Layout = Layout()
    measure: str | None = None
    times: tuple[float, ...] | None = None
    shift: float | None = None
    at: tuple[float, ...] = ()
    hold: tuple[tuple[str, Any], ...] = ()

    @property
    def effects(self) -> tuple[str, ...]:
        return tuple(name for name in self.estimators if name != "regression")

    @property
    def focal(self) -> int | None:
        """The arm whose rows are the target population, if one is."""
        return {"ATT": self.layout.treated, "ATC": self.layout.reference}.get(self.estimand)
