"""Where curves end, and which deltas a sensitivity analysis tries and doubts."""

FEWEST_AT_RISK = 5
"""A curve of risk ends when fewer rows than this are still followed in its arm."""

DELTA_STEPS = 4
"""By default a sensitivity analysis tries this many deltas on each side of zero."""

BINARY_DELTA_STEP = 0.5
"""For a variable of two values, the default deltas are this far apart in log odds."""

DELTA_STEP = 0.25
"""For other variables they are this far apart, divided by the observed standard deviation and
rounded to one digit."""

PLAUSIBLE_QUANTILES = (0.01, 0.99)
"""A delta brings a warning if the mean of the missing values then lies outside these quantiles of
the observed ones."""

LIKELY_DOSES = 0.99
"""A dose is likely for a row if it lies within this central share of the doses that the dose model
gives rows like it."""

RESIDUAL_BINS = 10
"""With a random intercept, `plot("fit")` averages the residuals in this many bins."""
