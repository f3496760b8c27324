"""What is to be estimated."""

from __future__ import annotations

from dataclasses import dataclass

from cmformula.effects.layout import Layout

ESTIMANDS = ("ATE", "ATT", "ATC", "ATO")
SCALES = ("difference", "ratio", "odds_ratio")


@dataclass(frozen=True)
class Target:
    """`per` turns mean counts into rates for so much exposure. The data settle `layout`."""

    estimators: tuple[str, ...] = ("IPW", "AIPW")
    estimand: str = "ATE"
    scale: str = "difference"
    trim: tuple[float, float] | None = None
    per: float | None = None
    layout: Layout = Layout()

    @property
    def effects(self) -> tuple[str, ...]:
        return tuple(name for name in self.estimators if name != "regression")

    @property
    def focal(self) -> int | None:
        """The arm whose rows are the target population, if one is."""
        return {"ATT": self.layout.treated, "ATC": self.layout.reference}.get(self.estimand)
