"""The roles of the variables, and the check that the formulas can hold together."""
