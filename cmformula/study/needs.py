"""What a question may need of a method, beyond the effect of two arms on a mean."""

from __future__ import annotations

from enum import Enum


class Need(Enum):
    """Each completes "It does not take"."""

    TIMES = "a time to an event"
    LEVELS = "an ordered or unordered outcome"
    DOSE = "a dose"
    MEDIATORS = "mediators"
    CLUSTERS = "a random intercept"
    NO_TREATMENT = "a regression without a treatment"
