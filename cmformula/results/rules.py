"""When imputations bring a note."""

MUCH_MISSING_INFORMATION = 0.5
"""A fraction of missing information above this brings a note that the imputation model matters
most."""

LARGE_MONTE_CARLO_ERROR = 0.1
"""A Monte Carlo error above this many standard errors brings the advice to raise the number of
imputations."""

RHOS = (-0.8, -0.6, -0.4, -0.2, 0.0, 0.2, 0.4, 0.6, 0.8)
"""By default, the correlations of a mediator's and the outcome's errors that the sensitivity
analysis tries."""
