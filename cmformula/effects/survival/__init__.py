"""Mean outcomes of a time to an event: risks, restricted means and marginal hazards.

`counts` gives them from weighted Kaplan-Meier curves, and `totals` from the Cox models, with or
without augmentation. `means` chooses between the two. docs/estimators.md has the equations.
"""
