"""Plots, each drawn from plain tables."""

KINDS = (
    "estimates",
    "groups",
    "balance",
    "overlap",
    "missingness",
    "imputations",
    "fit",
    "convergence",
)
