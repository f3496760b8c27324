"""The statistical rules of the estimators."""

TIME_INTERVALS = 32
"""The estimators that model a time to an event cut the follow-up into about this many intervals, if
it has more distinct times than that."""

THIN_FOLLOW_UP = 0.2
"""If an augmented curve gives no positive hazard, the last intervals are left out of the hazard
ratio, but only where the chance of being uncensored is below this."""

INFINITE_LOG_HAZARD_RATIO = 12.0
"""A log hazard ratio between arms that is larger than this is taken to be infinite."""

TMLE_EDGE = 1e-6
"""TMLE starts from predictions that lie inside the outcome's range by at least this share of it."""

CURVE_FEWEST_DF = 3
"""The spline of a weighted dose-response curve has at least this many degrees of freedom."""

CURVE_DF_POWER = 0.2
"""Its degrees of freedom are the number of rows to this power, the usual rate for a smooth
curve."""
