"""Estimating functions and contrasts. They know nothing of how a table was completed."""
