"""The statistical rules of standard errors."""

MOST_LEVERAGE = 0.75
"""The small-sample correction bounds each leverage at this, as Fay and Graubard do, so that no
influence more than doubles."""

MOST_ABSORBED = 0.75
"""The small-sample correction takes the treatment model to absorb at most this share of a
variance."""

JACKKNIFE_GROUP = 10
"""By default, the jackknife leaves out this many rows at a time, or one cluster."""

SURVIVING_REPLICATES = 0.5
"""Resampling gives no variance if under this share of its replicates could be fitted."""
