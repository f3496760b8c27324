"""The statistical rules of delayed entry and start-stop rows."""

THIN_RISK_SET = 10
"""With delayed entry, an early risk set is thin if it has fewer rows than this."""

THIN_TIME_SHARE = 0.1
"""Thin early risk sets bring a warning if an event falls in one, or if they last for over this
share of the time that a risk covers."""

CHAINED_P_VALUE = 1e-6
"""Rows are taken for start-stop rows if so many begin where the row above ends that the chance of
it is under this."""

CHAINED_SHARE = 0.1
"""Rows in any order look like start-stop rows if over this share enter late, each at another's
exit."""

FEWEST_CHAINED = 5
"""There must be at least this many of those."""

DISJOINT_SHARE = 0.9
"""Clusters are taken for people if over this share of their successive rows do not overlap in time,
and some begin just where the last one ended."""
