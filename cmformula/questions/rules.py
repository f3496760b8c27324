"""The statistical rules of the questions."""

MOST_OUTCOME_LEVELS = 50
"""With a treatment, an ordered or unordered outcome may have this many levels."""

BENT_P_VALUE = 0.001
"""An outcome formula that is linear in a dose is doubted if a spline's score test is below this."""
