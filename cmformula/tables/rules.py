"""The statistical rules of the fitted models."""

MOST_STRATA = 2_000
"""A Cox model may have this many strata."""

MOST_STEPS = 16
"""Within the joint model, the baseline hazard has up to this many steps, over the root of the
number of strata."""

EVENTS_PER_STEP = 8
"""Each of those steps holds at least about this many events."""

SEPARATED = 1e-6
"""A model is separated if, in some direction of its coefficients, the mean of p(1 - p) is under
this."""

SEPARATED_SHARE = 0.02
"""A term counts as separated if its part in such a direction is over this share of the largest."""
