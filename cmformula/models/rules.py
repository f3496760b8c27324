"""The statistical rules of the regression families."""

PRIOR_SPREAD = 2.5
"""Under the weak penalty, a rare level's effect has a prior standard deviation of this many
logits."""

LOGITS_PER_PROBIT = 1.7
"""A probit counts as this many logits in the weak penalty."""
