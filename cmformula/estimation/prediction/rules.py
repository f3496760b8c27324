"""The statistical rules of predictions."""

OWN_DF_ROWS = 2_000
"""In a fit to at most this many rows, each prediction has Satterthwaite's degrees of freedom of its
own. In a larger one it has the least of those of the coefficients that it uses."""

UNPREDICTED_SHARE = 0.001
"""An incomplete row has no prediction if the values at which the model gives none hold over this
share of its probability."""

MOST_CANDIDATES = 1_000_000
"""Gaps are integrated by the finest rule that needs no more completed rows than this, but never by
one coarser than the third of the six."""
