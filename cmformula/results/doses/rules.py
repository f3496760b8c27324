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

FEW_CURVE_DF = 4
"""A dose-response curve brings a warning if a point has under this many degrees of freedom, and a
test of its shape is then noted as weak."""
