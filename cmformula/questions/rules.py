"""The statistical rules of the questions."""

MOST_OUTCOME_LEVELS = 50
"""With a treatment, an ordered or unordered outcome may have this many levels."""

BENT_P_VALUE = 0.001
"""An outcome formula that is linear in a dose is doubted if a spline's score test is below this."""

UNSTEADY_DF = 4
"""A dose's weights are extreme if they leave an effect fewer degrees of freedom than this."""

AMPLE_UNITS = 50
"""With fewer rows or clusters than this, few degrees of freedom are not blamed on the weights."""
