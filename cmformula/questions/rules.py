"""The statistical rules of the questions."""

MOST_OUTCOME_LEVELS = 50
"""With a treatment, an ordered or unordered outcome may have this many levels."""
