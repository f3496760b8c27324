"""Where a dose-response curve is read, and what counts in a test of its shape."""

CURVE_DOSES = 30
"""A dose-response curve is read at this many evenly spaced doses, or at each if no more were
seen."""

CURVE_QUANTILES = (0.025, 0.975)
"""A dose-response curve runs between these quantiles of its group's observed doses."""

LEAST_SHAPE_VARIANCE = 1e-3
"""A test of a curve's shape counts the directions whose variance is at least this share of the
largest, among the departures from a flat curve. The others are ways in which the model can hardly
bend."""

WEAK_TEST_DF = 5
"""A test of a curve's shape is noted as weak with under this many denominator degrees of
freedom."""
